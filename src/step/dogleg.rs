//! Powell's dogleg path, and where a line leaves a trust region.

use super::linalg::{axpy, dot, norm};

/// Follows the path from 0 through the `cauchy` step to the `newton` step, until it leaves a region
/// (Powell, "A hybrid method for nonlinear equations", 1970). `to_edge(s, d)` is the greatest τ for
/// which s + τd is in that region.
pub(crate) fn dogleg(
    cauchy: &[f64],
    newton: &[f64],
    to_edge: impl Fn(&[f64], &[f64]) -> f64,
) -> Vec<f64> {
    let mut step = vec![0.0; cauchy.len()];
    for corner in [cauchy, newton] {
        let leg: Vec<f64> = corner.iter().zip(&step).map(|(corner, s)| corner - s).collect();
        let share = to_edge(&step, &leg);
        if share < 1.0 {
            axpy(share, &leg, &mut step);
            break;
        }
        step.copy_from_slice(corner);
    }
    step
}

/// The τ ≥ 0 for which ‖s + τd‖ = `radius`, from an s inside.
pub(crate) fn distance_to_sphere(s: &[f64], d: &[f64], radius: f64) -> f64 {
    // In units of the radius and of ‖d‖, where nothing overflows.
    let length = norm(d);
    let along = dot(s, d) / length / radius;
    let depth = (1.0 - (norm(s) / radius).powi(2)).max(0.0);
    let root = (along * along + depth).sqrt();
    radius / length * if along > 0.0 { depth / (along + root) } else { root - along }
}
