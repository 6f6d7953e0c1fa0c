//! What the judge needs to know of a family's problem.

use super::newton::NewtonModel;
use super::step_test::{self, ACCURACY, ACCURACY_BY_DIFFERENCES};
use super::survey::Survey;
use crate::problem::{Point, Problem, Smoothness};
use crate::run::{Stop, Test};

/// What the judge finds at a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Converged(Test),
    /// The judge has replaced the point by a lower one, or its gradient by a truer one.
    Moved,
    /// The run should go on, if it can.
    Refused,
    /// It should end, as no minimum is near.
    Diverging,
}

impl Verdict {
    pub fn passed(self) -> Option<Test> {
        if let Self::Converged(test) = self { Some(test) } else { None }
    }

    /// Leaves a note that names the variables.
    pub(super) fn diverging(subject: &mut dyn Subject, variables: &[usize]) -> Self {
        subject.problem_mut().run.objection = Some(step_test::levels_off(variables));
        Self::Diverging
    }
}

/// A problem with derivatives. The gradient of its [`Point`]s is what is left of the objective's
/// once a penalty or the constraints have taken their part. The defaults suit a smooth objective.
pub(crate) trait Subject<'a> {
    fn problem(&self) -> &Problem<'a>;

    fn problem_mut(&mut self) -> &mut Problem<'a>;

    /// Builds and solves the local model.
    fn model(
        &mut self,
        point: &Point,
        survey: &Survey,
        model: &mut NewtonModel,
    ) -> Result<(), Stop>;

    /// The same for less work, if it can. `spare` is memory for a point.
    fn quick_model(
        &mut self,
        _point: &Point,
        _survey: &Survey,
        _model: &mut NewtonModel,
        _spare: &mut Vec<f64>,
    ) -> Result<bool, Stop> {
        Ok(false)
    }

    /// The model's [`NewtonModel::diagonal`] at another point.
    fn diagonal(&mut self, x: &[f64], survey: &Survey) -> Result<Vec<f64>, Stop> {
        let mut model = NewtonModel::default();
        survey.measure(self.problem_mut(), x, &mut model)?;
        Ok(model.diagonal)
    }

    /// The value at `x`, which may first be moved to where it is allowed; NaN if it is not.
    fn value(&mut self, x: &mut [f64]) -> Result<f64, Stop> {
        self.problem_mut().value(x)
    }

    /// The same for a step along the model's negative curvature.
    fn value_on_tangent(&mut self, x: &mut [f64]) -> Result<f64, Stop> {
        self.value(x)
    }

    /// Replaces the point by `x`, unless something is not finite there. Says whether it did.
    fn move_to(&mut self, point: &mut Point, x: &[f64]) -> Result<bool, Stop>;

    /// Whether the family's measure of optimality is within the user's tolerance.
    fn meets(&self, point: &Point, tolerance: f64) -> bool;

    /// Whether the point meets the constraints.
    fn is_admissible(&self) -> bool {
        true
    }

    /// Whether the solver accepts steps by their values, so that noise in those can stop it.
    fn compares_values(&self) -> bool {
        true
    }

    /// The iterations for which the acceptable level must last.
    fn persistence(&self) -> usize {
        10
    }

    /// The name of a pass.
    fn test(&self) -> Test {
        Test::Gradient
    }

    /// τ, the relative accuracy that is asked of a step.
    fn accuracy(&self) -> f64 {
        let Problem { run, supplies, .. } = self.problem();
        step_test::accuracy(run, if supplies.gradient { ACCURACY } else { ACCURACY_BY_DIFFERENCES })
    }

    /// How far the value has fallen from the start.
    fn gain(&self, point: &Point) -> f64 {
        (self.problem().run.solution.start_value - point.value).max(0.0)
    }

    /// Whether a point that passes is improved by the model's step before it is returned.
    fn takes_step(&self) -> bool {
        false
    }

    /// Takes that step, which about doubles the digits, unless noise makes it no gain.
    fn take_step(
        &mut self,
        _point: &mut Point,
        _model: &NewtonModel,
        _spare: &mut Point,
    ) -> Result<(), Stop> {
        Ok(())
    }

    fn smoothness(&self) -> Smoothness {
        self.problem().objective.smoothness()
    }

    /// The most that rounding can change the value, as far as is known without measuring.
    fn rounding_error(&mut self, point: &Point) -> Result<f64, Stop> {
        Ok(self.problem_mut().rounding_error(&point.x)?.unwrap_or(0.0))
    }

    /// Whether a kink on the edge of the feasible set hides a way in. If so the point is corrected.
    fn finds_kink_on_edge(&mut self, point: &mut Point, survey: &Survey) -> Result<bool, Stop>;
}
