//! Kinks that lie on a bound.
//!
//! Projection lands exactly on a bound, and `abs` or `max` often has its tie just there. The slope
//! at a tie is that of neither side, and can make a variable look active when it is not.

use super::{Problem, Smoothness};
use crate::run::Stop;

/// Slopes that differ by more than this share are from two sides of a kink.
const JUMP: f64 = 1e-6;

impl Problem<'_> {
    /// Whether the gradient hides a way into the box. If so it is corrected, as later ones will be.
    pub(crate) fn finds_kink_on_bound(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
    ) -> Result<bool, Stop> {
        let is_on_bound = |(&x, (lower, upper)): (&f64, (f64, f64))| (x == lower) != (x == upper);
        let is_open = self.supplies.gradient
            && !self.looks_inside
            && x.iter().zip(self.run.bounds.pairs()).any(is_on_bound);
        if !is_open || self.objective.smoothness() < Smoothness::Kinked {
            return Ok(false);
        }
        let mut corrected = gradient.to_vec();
        self.looks_inside = self.take_slopes_from_inside(x, &mut corrected)?;
        if self.looks_inside {
            gradient.copy_from_slice(&corrected);
        }
        Ok(self.looks_inside)
    }

    /// Corrects the slopes of the variables on a bound, and says whether any now leads further in.
    pub(super) fn take_slopes_from_inside(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
    ) -> Result<bool, Stop> {
        let (inside, mut slopes) = (self.run.bounds.just_inside(x), vec![0.0; x.len()]);
        if inside == x {
            return Ok(false);
        }
        self.unranked_gradient(&inside, &mut slopes)?;
        let mut leads_in = false;
        for i in (0..x.len()).filter(|&i| inside[i] != x[i] && slopes[i].is_finite()) {
            let gain = (gradient[i] - slopes[i]) * (inside[i] - x[i]).signum();
            let descends = slopes[i] * (inside[i] - x[i]) < 0.0;
            leads_in |= descends && gain > JUMP * gradient[i].abs();
            gradient[i] = slopes[i];
        }
        Ok(leads_in)
    }

    fn unranked_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<(), Stop> {
        self.run.charge()?;
        self.run.solution.gradient_evaluations += 1;
        self.objective.gradient(x, gradient).map(drop)
    }
}
