//! Penalties on the size of each variable.

use super::penalty::{Prox, Separable, apply_terms, shrink, sum_terms};
use crate::Error;
use crate::error::{check_entries, check_length, check_non_negative};

/// One weight for all, or one for each.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Weights {
    Same(f64),
    Each(Vec<f64>),
}

impl Weights {
    #[inline]
    pub fn of(&self, index: usize) -> f64 {
        match self {
            Self::Same(weight) => *weight,
            Self::Each(weights) => weights.get(index).copied().unwrap_or(f64::NAN),
        }
    }

    pub fn check(&self, count: usize) -> Result<(), Error> {
        match self {
            Self::Same(weight) => check_non_negative("weight", *weight),
            Self::Each(weights) => {
                check_length("weights", weights.len(), count)?;
                let valid = |weight: f64| weight >= 0.0 && weight.is_finite();
                check_entries("weights", weights, valid, "finite and at least 0")
            }
        }
    }
}

/// No penalty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Zero;

impl Prox for Zero {
    fn value(&self, _x: &[f64]) -> f64 {
        0.0
    }

    fn apply(&self, _x: &mut [f64], _step: f64) -> f64 {
        0.0
    }
}

impl Separable for Zero {
    fn value_at(&self, _index: usize, _x: f64) -> f64 {
        0.0
    }

    fn prox_at(&self, _index: usize, x: f64, _step: f64) -> f64 {
        x
    }

    fn elastic_weights(&self, _index: usize) -> Option<[f64; 2]> {
        Some([0.0; 2])
    }
}

/// The lasso's penalty Σ wᵢ|xᵢ|, which sets variables to exactly zero.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
#[doc(alias = "lasso")]
pub struct L1(Weights);

impl L1 {
    /// `weight`·‖x‖₁.
    pub fn new(weight: f64) -> Self {
        Self(Weights::Same(weight))
    }

    /// With a weight for each variable. A weight of 0 leaves one free, as an intercept should be.
    pub fn weighted(weights: &[f64]) -> Self {
        Self(Weights::Each(weights.to_vec()))
    }
}

impl Prox for L1 {
    fn value(&self, x: &[f64]) -> f64 {
        sum_terms(self, x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        apply_terms(self, x, step)
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        self.0.check(n)
    }
}

impl Separable for L1 {
    fn value_at(&self, index: usize, x: f64) -> f64 {
        self.0.of(index) * x.abs()
    }

    fn prox_at(&self, index: usize, x: f64, step: f64) -> f64 {
        shrink(x, step * self.0.of(index))
    }

    fn elastic_weights(&self, index: usize) -> Option<[f64; 2]> {
        Some([self.0.of(index), 0.0])
    }
}

/// The ridge penalty ½w‖x‖₂².
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
#[doc(alias = "ridge")]
pub struct SquaredL2(f64);

impl SquaredL2 {
    /// ½·`weight`·‖x‖₂².
    pub fn new(weight: f64) -> Self {
        Self(weight)
    }
}

impl Prox for SquaredL2 {
    fn value(&self, x: &[f64]) -> f64 {
        sum_terms(self, x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        apply_terms(self, x, step)
    }

    fn check(&self, _n: usize) -> Result<(), Error> {
        check_non_negative("weight", self.0)
    }
}

impl Separable for SquaredL2 {
    fn value_at(&self, _index: usize, x: f64) -> f64 {
        0.5 * self.0 * x * x
    }

    fn prox_at(&self, _index: usize, x: f64, step: f64) -> f64 {
        x / (1.0 + step * self.0)
    }

    fn elastic_weights(&self, _index: usize) -> Option<[f64; 2]> {
        Some([0.0, self.0])
    }
}

/// The elastic net w₁‖x‖₁ + ½w₂‖x‖₂²: sparse like the lasso, but correlated variables enter together.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct ElasticNet {
    l1: f64,
    l2: f64,
    weights: Weights,
}

impl ElasticNet {
    /// `l1`·‖x‖₁ + ½·`l2`·‖x‖₂².
    pub fn new(l1: f64, l2: f64) -> Self {
        Self { l1, l2, weights: Weights::Same(1.0) }
    }

    /// Multiplies each variable's term by its weight. A weight of 0 leaves the variable free.
    pub fn weights(self, weights: &[f64]) -> Self {
        Self { weights: Weights::Each(weights.to_vec()), ..self }
    }
}

impl Prox for ElasticNet {
    fn value(&self, x: &[f64]) -> f64 {
        sum_terms(self, x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        apply_terms(self, x, step)
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        check_non_negative("l1", self.l1)?;
        check_non_negative("l2", self.l2)?;
        self.weights.check(n)
    }
}

impl Separable for ElasticNet {
    fn value_at(&self, index: usize, x: f64) -> f64 {
        self.weights.of(index) * (self.l1 * x.abs() + 0.5 * self.l2 * x * x)
    }

    fn prox_at(&self, index: usize, x: f64, step: f64) -> f64 {
        let step = step * self.weights.of(index);
        shrink(x, step * self.l1) / (1.0 + step * self.l2)
    }

    fn elastic_weights(&self, index: usize) -> Option<[f64; 2]> {
        Some([self.l1, self.l2].map(|weight| weight * self.weights.of(index)))
    }
}
