//! Products with the Hessian for one gradient each, from the gradient that is already in hand.

use super::newton::{Hessian, refill};
use super::scales::Travel;
use crate::problem::Problem;
use crate::run::Stop;

/// The longest move as a share of a variable's size, with an exact gradient and with one from
/// differences. A product's relative error is about as large.
fn relative_step(problem: &Problem) -> f64 {
    if problem.supplies.gradient { 1e-6 } else { 1e-4 }
}

/// The least scaled eigenvalue that such products measure to two digits.
pub(super) fn resolved_curvature(problem: &Problem) -> f64 {
    100.0 * relative_step(problem)
}

/// Hv = (g(x + hv) − g(x))/h.
pub(super) struct ForwardDifferences<'f, 'a> {
    pub problem: &'f mut Problem<'a>,
    pub travel: &'f Travel,
    pub gradient: &'f [f64],
    /// Memory for x + hv.
    pub end: &'f mut Vec<f64>,
}

impl Hessian for ForwardDifferences<'_, '_> {
    fn times(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        let Self { problem, travel, gradient, end } = self;
        let size = |i: usize| {
            travel.size(&problem.run, i, x[i]).unwrap_or_else(|| problem.typical_size(i, x[i]))
        };
        let moving = (0..x.len()).filter(|&i| v[i] != 0.0 && problem.run.bounds.width(i) > 0.0);
        let h = moving
            .map(|i| relative_step(problem) * size(i) / v[i].abs())
            .fold(f64::INFINITY, f64::min);
        for h in [h, -h].into_iter().filter(|h| h.is_finite()) {
            refill(end, x.iter().zip(v).map(|(x, v)| x + h * v));
            if problem.run.bounds.violation(end) == 0.0 && problem.gradient(end, out)?.is_finite() {
                problem.run.solution.hvp_evaluations += 1;
                out.iter_mut().zip(*gradient).for_each(|(out, g)| *out = (*out - g) / h);
                return Ok(());
            }
        }
        // Bounds or the domain block both senses.
        problem.finite_hvp(x, v, out)
    }
}
