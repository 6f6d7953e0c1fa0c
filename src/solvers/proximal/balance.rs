//! Choosing the weight ρ of a splitting method by balancing its two residuals.
//!
//! Residuals are compared relative to their own terms, so the choice is free of units: Wohlberg,
//! "ADMM penalty parameter selection by residual balancing" (2017). Here that weighting is capped,
//! since terms that vanish at the solution would drive ρ to an extreme.

use crate::termination::certificates::Residual;

/// ρ stays while the balanced value is within this factor, since a change may cost a factorization.
const DEAD_ZONE: f64 = 2.0;
const LARGEST_CHANGE: f64 = 10.0;
/// The most that the terms of one residual count as larger than those of the other.
const MOST_WEIGHT: f64 = 30.0;
/// Convergence is proved for a ρ that settles.
const MOST_CHANGES: usize = 100;

/// Decides when ρ changes.
#[derive(Debug, Default)]
pub(super) struct Balance {
    changes: usize,
    /// How often ρ has turned round. Each time doubles the wait, which damps a cycle.
    reversals: u32,
    last_factor: Option<f64>,
    waited: usize,
}

impl Balance {
    pub fn has_just_changed(&self) -> bool {
        self.changes > 0 && self.waited == 0
    }

    /// The factor by which to change ρ after a step with these residuals, if any. The dual
    /// one comes divided by ρ, so that both are in the units of the constraint.
    ///
    /// The factor is √(w‖r‖/‖s‖), with w the ratio of the dual terms to the primal ones. The root
    /// balances them if ‖r‖ falls as 1/ρ and ‖s‖ rises as ρ.
    pub fn factor(&mut self, primal: Residual, dual: Residual) -> Option<f64> {
        self.waited += 1;
        let weight = if dual.terms < MOST_WEIGHT * primal.terms {
            dual.terms / primal.terms
        } else {
            MOST_WEIGHT
        };
        let factor = (weight.max(1.0 / MOST_WEIGHT) * primal.size / dual.size).sqrt();
        let is_due = self.changes < MOST_CHANGES && self.waited >= 2 << self.reversals.min(20);
        if !is_due || factor.is_nan() || (1.0 / DEAD_ZONE..=DEAD_ZONE).contains(&factor) {
            return None;
        }
        let last = self.last_factor.replace(factor);
        self.reversals += u32::from(last.is_some_and(|last| (last > 1.0) != (factor > 1.0)));
        (self.changes, self.waited) = (self.changes + 1, 0);
        Some(factor.clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE))
    }
}
