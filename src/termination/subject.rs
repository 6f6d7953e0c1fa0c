//! What the judge needs to know of a family's problem.

use super::newton::{Curvature, NewtonStep};
use super::scales::{Travel, Units};
use super::step_test::{self, ACCURACY, ACCURACY_BY_DIFFERENCES};
use crate::problem::{Point, Problem, Smoothness};
use crate::run::{Stop, Test};

/// What the judge knows of the run, and how much it will spend on a model.
pub(crate) struct Survey<'s> {
    pub units: &'s Units,
    pub travel: &'s Travel,
    /// Whether the Hessian is affordable. If not, a solve may take about this many `products`.
    pub forms_hessian: bool,
    pub products: usize,
}

impl Survey<'_> {
    /// The objective's curvature at `x`.
    pub(super) fn curvature(&self, problem: &mut Problem, x: &[f64]) -> Result<Curvature, Stop> {
        if self.forms_hessian {
            return Curvature::formed(problem, x);
        }
        let bounds = problem.run.bounds;
        let scale = |i: usize| if bounds.width(i) > 0.0 { self.units.of(i) } else { 0.0 };
        Curvature::probed(problem, x, (0..x.len()).map(scale).collect())
    }
}

/// A problem with derivatives. The gradient of its [`Point`]s is what is left of the objective's
/// once a penalty or the constraints have taken their part. The defaults suit a smooth objective.
pub(crate) trait Subject<'a> {
    fn problem(&self) -> &Problem<'a>;

    fn problem_mut(&mut self) -> &mut Problem<'a>;

    /// The step to the minimum of the local model.
    fn model(&mut self, point: &Point, survey: &Survey) -> Result<NewtonStep, Stop>;

    /// The model's [`NewtonStep::diagonal`] at another point.
    fn diagonal(&mut self, x: &[f64], survey: &Survey) -> Result<Vec<f64>, Stop> {
        Ok(survey.curvature(self.problem_mut(), x)?.diagonal)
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
    fn take_step(&mut self, _point: &mut Point, _model: &NewtonStep) -> Result<(), Stop> {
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
