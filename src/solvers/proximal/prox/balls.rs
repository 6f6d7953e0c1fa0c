//! Balls and the simplex.

use super::penalty::{Compact, MARGIN, Prox, indicator};
use crate::Error;
use crate::error::check_non_negative;
use crate::step::linalg::norm;

/// The ball ‖x‖₂ ≤ r.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct L2Ball(f64);

impl L2Ball {
    /// The ball of this radius about the origin.
    pub fn new(radius: f64) -> Self {
        Self(radius)
    }
}

impl Prox for L2Ball {
    fn value(&self, x: &[f64]) -> f64 {
        indicator(self.contains(x))
    }

    fn apply(&self, x: &mut [f64], _step: f64) -> f64 {
        let length = norm(x);
        if length > self.0 {
            x.iter_mut().for_each(|x| *x = *x / length * self.0);
        }
        0.0
    }

    fn check(&self, _n: usize) -> Result<(), Error> {
        check_non_negative("radius", self.0)
    }
}

impl Compact for L2Ball {
    fn contains(&self, x: &[f64]) -> bool {
        norm(x) <= self.0 * (1.0 + MARGIN)
    }

    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]) {
        let length = norm(gradient).max(f64::MIN_POSITIVE);
        out.iter_mut().zip(gradient).for_each(|(out, slope)| *out = -slope / length * self.0);
    }

    fn check_compact(&self, n: usize) -> Result<(), Error> {
        self.check(n)
    }
}

/// The ball ‖x‖₁ ≤ r. Projection takes a sort.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct L1Ball(f64);

impl L1Ball {
    /// The ball of this radius about the origin.
    pub fn new(radius: f64) -> Self {
        Self(radius)
    }
}

fn absolute_sum(x: &[f64]) -> f64 {
    x.iter().map(|x| x.abs()).sum()
}

impl Prox for L1Ball {
    fn value(&self, x: &[f64]) -> f64 {
        indicator(self.contains(x))
    }

    fn apply(&self, x: &mut [f64], _step: f64) -> f64 {
        if absolute_sum(x) > self.0 {
            let lower = threshold(x.iter().map(|x| x.abs()).collect(), self.0);
            // Adding 0 turns −0 into 0.
            x.iter_mut().for_each(|x| *x = lower(x.abs()).copysign(*x) + 0.0);
        }
        0.0
    }

    fn check(&self, _n: usize) -> Result<(), Error> {
        check_non_negative("radius", self.0)
    }
}

impl Compact for L1Ball {
    fn contains(&self, x: &[f64]) -> bool {
        absolute_sum(x) <= self.0 * (1.0 + MARGIN)
    }

    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        let steepest = out.iter_mut().zip(gradient).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        if let Some((out, &slope)) = steepest {
            *out = -self.0.copysign(slope);
        }
    }

    fn check_compact(&self, n: usize) -> Result<(), Error> {
        self.check(n)
    }
}

/// The simplex x ≥ 0, Σ xᵢ = s. Projection takes a sort. The default has s = 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Simplex(f64);

impl Simplex {
    /// The simplex whose entries add up to `total`: 1 for probabilities.
    pub fn new(total: f64) -> Self {
        Self(total)
    }
}

impl Default for Simplex {
    fn default() -> Self {
        Self(1.0)
    }
}

impl Prox for Simplex {
    fn value(&self, x: &[f64]) -> f64 {
        indicator(self.contains(x))
    }

    fn apply(&self, x: &mut [f64], _step: f64) -> f64 {
        let lower = threshold(x.to_vec(), self.0);
        x.iter_mut().for_each(|x| *x = lower(*x));
        0.0
    }

    fn check(&self, _n: usize) -> Result<(), Error> {
        check_non_negative("total", self.0)
    }
}

impl Compact for Simplex {
    fn contains(&self, x: &[f64]) -> bool {
        x.iter().all(|&x| x >= 0.0) && (absolute_sum(x) - self.0).abs() <= MARGIN * self.0
    }

    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        if let Some((out, _)) = out.iter_mut().zip(gradient).min_by(|a, b| a.1.total_cmp(b.1)) {
            *out = self.0;
        }
    }

    fn check_compact(&self, n: usize) -> Result<(), Error> {
        self.check(n)
    }
}

/// The map h ↦ max(h − level, 0), at the level that leaves `total` of the heights above it.
fn threshold(mut heights: Vec<f64>, total: f64) -> impl Fn(f64) -> f64 {
    heights.sort_unstable_by(|a, b| b.total_cmp(a));
    // Measuring from the peak keeps `total` from being lost beside heights far above it.
    let peak = heights.first().copied().unwrap_or(0.0);
    let (mut sum, mut level) = (0.0, -total);
    for (k, height) in heights.iter().enumerate().skip(1) {
        if height - peak <= level {
            break;
        }
        sum += height - peak;
        level = (sum - total) / (k + 1) as f64;
    }
    move |height| (height - peak - level).max(0.0)
}
