//! Adaptive regularization with cubics.

use super::descent::{Descent, Method, descend};
use super::regularized::{Policy, Subproblem, begin_regularized};
use super::scaled::Scaled;
use crate::problem::{Minimize, Point, Problem};
use crate::run::{Bounded, Ending, Settings, Solver, Stop};
use crate::step::linalg::norm;
use crate::step::radius::Trial;
use crate::step::subproblem::Regularization;

/// Adaptive regularization with cubics (ARC): Newton's method with the best known bound on its
/// iterations.
///
/// Each step minimizes gᵀs + ½sᵀHs + σ‖s‖³/3. The weight σ moves towards the value at which that
/// model would have predicted the last trial exactly. The [`Subproblem`] is solved exactly, or in a
/// Lanczos basis. With bounds the model is minimized on each face of the box that the step meets,
/// for which the bound on iterations is not proved. An iteration is one accepted step.
///
/// Cartis, Gould and Toint, "Adaptive cubic regularisation methods for unconstrained optimization"
/// (2011). Unlike there, the gain is compared with the prediction of the quadratic part alone,
/// and there are the correction, the search and the pattern move of
/// [`TrustRegion`](crate::TrustRegion).
///
/// ```
/// use thalweg::prelude::*;
///
/// let f = |x: &[Var]| x[0].powi(4) / 4.0 - x[0].powi(2) / 2.0;
/// let solution = CubicRegularization::new().minimize_autodiff(f, &[0.1])?;
/// assert!(solution.converged() && (solution.x[0] - 1.0).abs() < 1e-8);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CubicRegularization {
    settings: Settings,
    subproblem: Subproblem,
}

impl CubicRegularization {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// How the model is minimized; by default, according to the Hessian's size and sparsity.
    pub fn subproblem(self, subproblem: Subproblem) -> Self {
        Self { subproblem, ..self }
    }
}

impl Solver for CubicRegularization {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for CubicRegularization {}

impl Minimize for CubicRegularization {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        descend(problem, x0, self)
    }
}

impl Method for CubicRegularization {
    fn begin(&self, problem: &mut Scaled, point: &Point) -> Result<Box<dyn Descent + '_>, Stop> {
        let mut weight = Weight(0.0);
        weight.reset(problem.blind_distance(&point.x), norm(&point.gradient));
        begin_regularized(problem, point, self.subproblem, Box::new(weight))
    }
}

/// σ.
struct Weight(f64);

impl Policy for Weight {
    fn reset(&mut self, distance: f64, slope: f64) {
        self.0 = slope / (distance * distance);
    }

    fn regularization(&self) -> Regularization {
        Regularization::Cubic(self.0.max(f64::MIN_POSITIVE))
    }

    fn adapt(&mut self, trial: Trial) {
        let fitted = 3.0 * (trial.actual - trial.predicted) / trial.length.powi(3);
        if trial.agreement() < 0.25 {
            // A weight at which the penalty's slope matches the gain. One far below it does nothing.
            let felt = -trial.predicted / trial.length.powi(3);
            self.0 = fitted.min(100.0 * felt.max(self.0)).max(2.0 * self.0);
        } else if trial.agreement() > 0.75 {
            self.0 *= 0.1;
        }
    }
}
