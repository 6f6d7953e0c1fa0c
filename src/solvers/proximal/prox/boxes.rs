//! Limits on each variable.

use super::penalty::{Compact, Prox, Separable, apply_terms, indicator, sum_terms};
use crate::Error;
use crate::error::{check_entries, check_limits};

/// The box `lower` ≤ x ≤ `upper`.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
#[doc(alias = "Box")]
pub struct BoxSet {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl BoxSet {
    /// Limits may be infinite, and equal ones fix a variable.
    pub fn new(lower: &[f64], upper: &[f64]) -> Self {
        Self { lower: lower.to_vec(), upper: upper.to_vec() }
    }

    fn limits(&self, index: usize) -> [f64; 2] {
        [&self.lower, &self.upper].map(|limits| limits.get(index).copied().unwrap_or(f64::NAN))
    }
}

impl Prox for BoxSet {
    fn value(&self, x: &[f64]) -> f64 {
        sum_terms(self, x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        apply_terms(self, x, step)
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        check_limits("BoxSet", &self.lower, &self.upper, n)
    }
}

impl Separable for BoxSet {
    fn value_at(&self, index: usize, x: f64) -> f64 {
        let [lower, upper] = self.limits(index);
        indicator((lower..=upper).contains(&x))
    }

    fn prox_at(&self, index: usize, x: f64, _step: f64) -> f64 {
        let [lower, upper] = self.limits(index);
        x.max(lower).min(upper)
    }
}

impl Compact for BoxSet {
    fn contains(&self, x: &[f64]) -> bool {
        self.value(x) == 0.0
    }

    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]) {
        for (i, (out, &slope)) in out.iter_mut().zip(gradient).enumerate() {
            *out = self.limits(i)[usize::from(slope < 0.0)];
        }
    }

    fn check_compact(&self, n: usize) -> Result<(), Error> {
        const REQUIREMENT: &str = "finite, or use `ProjectedGradient`";
        self.check(n)?;
        check_entries("lower", &self.lower, f64::is_finite, REQUIREMENT)?;
        check_entries("upper", &self.upper, f64::is_finite, REQUIREMENT)
    }
}

/// The non-negative orthant, x ≥ 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NonNegative;

impl Prox for NonNegative {
    fn value(&self, x: &[f64]) -> f64 {
        sum_terms(self, x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        apply_terms(self, x, step)
    }
}

impl Separable for NonNegative {
    fn value_at(&self, _index: usize, x: f64) -> f64 {
        indicator(x >= 0.0)
    }

    fn prox_at(&self, _index: usize, x: f64, _step: f64) -> f64 {
        if x <= 0.0 { 0.0 } else { x }
    }
}
