//! How far a point can move inside its bounds.

use super::linalg::add_scaled;
use crate::run::Bounds;

/// A move that covers this share of the way to a bound arrives there but for rounding.
const ARRIVAL: f64 = 1.0 - 4.0 * f64::EPSILON;

/// A point in a box.
#[derive(Debug, Clone, Copy)]
pub(crate) struct InBox<'a> {
    pub(crate) x: &'a [f64],
    pub(crate) bounds: Bounds<'a>,
}

impl InBox<'_> {
    /// Whether variable `i` is fixed, or on a bound that the `slope` of f presses it against.
    pub(crate) fn is_active(self, i: usize, slope: f64) -> bool {
        self.bounds.is_active(i, self.x[i], slope)
    }

    /// Whether variable `i` is on a bound.
    pub(crate) fn touches(self, i: usize) -> bool {
        let (lower, upper) = self.bounds.of(i);
        self.x[i] <= lower || self.x[i] >= upper
    }

    /// The move of variable `i` to the bound that `direction` points at.
    pub(crate) fn towards(self, i: usize, direction: f64) -> f64 {
        let (lower, upper) = self.bounds.of(i);
        (if direction > 0.0 { upper } else { lower }) - self.x[i]
    }

    /// The multiple of `direction` that takes variable `i` to a bound; infinite if none does.
    pub(crate) fn step_to_bound(self, i: usize, direction: f64) -> f64 {
        if direction == 0.0 {
            f64::INFINITY
        } else {
            (self.towards(i, direction) / direction).abs()
        }
    }

    /// The feasible move of variable `i` that is nearest to `step`.
    pub(crate) fn clip(self, i: usize, step: f64) -> f64 {
        -self.bounds.projected_slope(i, self.x[i], -step)
    }

    /// The multiples of `direction` at which its projection on the box first bends, and ends.
    pub(crate) fn bends(self, direction: &[f64]) -> (f64, f64) {
        let moving = direction.iter().enumerate().filter(|&(_, &d)| d != 0.0);
        let breakpoints = moving.map(|(i, &d)| self.step_to_bound(i, d));
        breakpoints.fold((f64::INFINITY, 0.0), |(first, last), t| (first.min(t), last.max(t)))
    }

    /// The greatest t for which x + t·`direction` is in the box.
    pub(crate) fn longest_step(self, direction: &[f64]) -> f64 {
        self.bends(direction).0
    }

    /// The slope of f as the projection of x + αd arrives at `alpha`, where f has this `gradient`.
    pub(crate) fn path_slope(self, alpha: f64, direction: &[f64], gradient: &[f64]) -> f64 {
        let moving =
            direction.iter().enumerate().filter(|&(i, &d)| self.step_to_bound(i, d) >= alpha);
        moving.map(|(i, d)| d * gradient[i]).sum()
    }

    /// out ← the projection of x + αd. A move that reaches a bound lands exactly on it.
    pub(crate) fn advance(self, alpha: f64, direction: &[f64], out: &mut [f64]) {
        add_scaled(self.x, alpha, direction, out);
        let entries = out.iter_mut().zip(self.x).zip(direction);
        for (((out, x), d), (lower, upper)) in entries.zip(self.bounds.pairs()) {
            if alpha * d <= ARRIVAL * (lower - x) {
                *out = lower;
            } else if alpha * d >= ARRIVAL * (upper - x) {
                *out = upper;
            }
        }
    }
}
