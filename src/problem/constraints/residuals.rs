//! The residuals of the Karush-Kuhn-Tucker conditions.

use super::Sample;
use crate::run::{Bounds, KktResiduals};
use crate::step::limits::{Limits, room};

/// The multiplier of a variable's bounds, given this entry of ∇f + Jᵀy. It takes up the whole
/// entry if that leaves the smaller residual, and is zero otherwise.
pub(crate) fn bound_multiplier(bounds: (f64, f64), x: f64, slope: f64) -> f64 {
    if room(bounds, x, -slope) < 1.0 { -slope } else { 0.0 }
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
        let (lower, upper) = bounds.of(i);
        raise(&mut kkt.primal_feasibility, x - x.clamp(lower, upper));
        let multiplier = bound_multiplier((lower, upper), x, slope);
        raise(&mut kkt.stationarity, slope + multiplier);
        if multiplier != 0.0 {
            raise(&mut kkt.complementarity, multiplier * room((lower, upper), x, multiplier));
        }
    }
    for (j, (&value, &multiplier)) in sample.constraints.iter().zip(multipliers).enumerate() {
        match limits.room(j, value, multiplier) {
            f64::INFINITY => raise(&mut kkt.dual_feasibility, multiplier),
            room => raise(&mut kkt.complementarity, multiplier * room),
        }
    }
    kkt
}
