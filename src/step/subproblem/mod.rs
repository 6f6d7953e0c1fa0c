//! Minimising the quadratic model m(s) = gᵀs + ½sᵀHs, regularized so that the step stays where the
//! model can be trusted.

mod exact;
mod faces;
mod lanczos;
#[cfg(test)]
mod tests;
mod truncated_cg;

pub(crate) use exact::{condition_number, solve_exactly};
pub(crate) use faces::{Faces, Model, complement};
pub(crate) use lanczos::solve_by_lanczos;
pub(crate) use truncated_cg::{CgEnding, CgLimits, Forcing, Preconditioner, TruncatedCg};

use super::linalg::{add_scaled, dot, norm, subtract};

/// What keeps a step short.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Regularization {
    /// The constraint ‖s‖ ≤ Δ.
    Radius(f64),
    /// The penalty σ‖s‖³/3.
    Cubic(f64),
}

/// Sets `step` to where the path from 0 through the `cauchy` step to the longer `newton` step is
/// `radius` long (Powell, 1970).
pub(crate) fn dogleg(cauchy: &[f64], newton: &[f64], radius: f64, step: &mut [f64]) {
    let first_leg = norm(cauchy);
    if first_leg >= radius {
        return step.iter_mut().zip(cauchy).for_each(|(s, c)| *s = c * radius / first_leg);
    }
    let mut second_leg = vec![0.0; step.len()];
    subtract(newton, cauchy, &mut second_leg);
    add_scaled(cauchy, distance_to_sphere(cauchy, &second_leg, radius), &second_leg, step);
}

/// The τ ≥ 0 for which ‖s + τd‖ = `radius`, from an s inside.
pub(crate) fn distance_to_sphere(s: &[f64], d: &[f64], radius: f64) -> f64 {
    // In units of the radius and of ‖d‖, where nothing overflows.
    let length = norm(d);
    let along = dot(s, d) / length / radius;
    let room = (1.0 - (norm(s) / radius).powi(2)).max(0.0);
    let root = (along * along + room).sqrt();
    radius / length * if along > 0.0 { room / (along + root) } else { root - along }
}
