//! A way out of narrow valleys of ‖F‖.
//!
//! Equations of very different scales make ‖F‖ a poor guide, but they do not
//! affect Newton's step. So damped Newton steps are tried, each judged by the length of
//! the next (the natural monotonicity test of Deuflhard, *Newton Methods for
//! Nonlinear Problems*, 2004). They are kept only if they converge.

use super::newton::Newton;
use crate::problem::residuals::{Linearization, Residuals};
use crate::run::Stop;
use crate::step::linalg::norm_inf;

const MOST_STEPS: usize = 30;
const MOST_HALVINGS: i32 = 10;

/// One more step after a relative change this small leaves only rounding.
const ARRIVED: f64 = 1e-8;

/// The model where Newton's method comes to rest from `start`, if it does. A step p is damped by the
/// first λ = 1, ½, ¼, … with ‖J⁻¹F(x + λp)‖ < (1 − λ/4)‖p‖, in a norm relative to each variable.
/// `sizes` has 0 for a variable whose size is not known.
pub(super) fn damped_newton(
    start: &Linearization,
    sizes: &[f64],
    problem: &mut Residuals,
) -> Result<Option<Linearization>, Stop> {
    let mut model = start.clone();
    for count in 0..MOST_STEPS {
        let Some(newton) = Newton::new(&model) else { break };
        let step = newton.step(model.residuals());
        let size =
            |j: usize| model.x()[j].abs().max(step[j].abs()).max(sizes[j]).max(f64::MIN_POSITIVE);
        let length =
            |p: &[f64]| norm_inf(&(0..p.len()).map(|j| p[j] / size(j)).collect::<Vec<_>>());
        let arrived = length(&step) <= ARRIVED;

        let mut next = None;
        for damping in
            (0..=if arrived { 0 } else { MOST_HALVINGS }).map(|halvings| 0.5_f64.powi(halvings))
        {
            let damped: Vec<f64> = step.iter().map(|p| damping * p).collect();
            if let Some(sample) = problem.sample(problem.moved(model.x(), &damped))?
                && (arrived && count > 0
                    || length(&newton.step(&sample.residuals))
                        < (1.0 - 0.25 * damping) * length(&step))
            {
                next = problem.linearize(sample, 1.0)?;
                break;
            }
        }
        match next {
            Some(next) if !arrived => model = next,
            _ => return Ok(next),
        }
    }
    Ok(None)
}
