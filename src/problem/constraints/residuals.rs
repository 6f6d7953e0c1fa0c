//! The residuals of the Karush-Kuhn-Tucker conditions.

use super::Sample;
use crate::run::{Bounds, KktResiduals, Limits};

/// The multiplier of a variable's bounds, given this entry of ∇f + Jᵀy. It takes up the whole
/// entry if that leaves the smaller residual, and is zero otherwise.
pub(crate) fn bound_multiplier(bounds: Bounds, i: usize, x: f64, slope: f64) -> f64 {
    if bounds.distance_to_limit(i, x, -slope) < 1.0 { -slope } else { 0.0 }
}

/// The four residuals. `slopes` is ∇f + Jᵀy.
pub(crate) fn residuals(
    (bounds, limits): (Bounds, &Limits),
    sample: &Sample,
    multipliers: &[f64],
    slopes: &[f64],
) -> KktResiduals {
    let raise = |most: &mut f64, residual: f64| *most = most.max(residual.abs());
    let primal_feasibility = limits.violation(&sample.constraints);
    let mut kkt = KktResiduals { primal_feasibility, ..KktResiduals::default() };
    for (i, (&x, &slope)) in sample.x.iter().zip(slopes).enumerate() {
        raise(&mut kkt.primal_feasibility, bounds.excess(i, x));
        let multiplier = bound_multiplier(bounds, i, x, slope);
        raise(&mut kkt.stationarity, slope + multiplier);
        if multiplier != 0.0 {
            raise(
                &mut kkt.complementarity,
                multiplier * bounds.distance_to_limit(i, x, multiplier),
            );
        }
    }
    for (j, (&value, &multiplier)) in sample.constraints.iter().zip(multipliers).enumerate() {
        match limits.distance_to_limit(j, value, multiplier) {
            f64::INFINITY => raise(&mut kkt.dual_feasibility, multiplier),
            distance => raise(&mut kkt.complementarity, multiplier * distance),
        }
    }
    kkt
}
