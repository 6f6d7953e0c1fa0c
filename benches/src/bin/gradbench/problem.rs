//! What a problem offers, and the seeded numbers that it is made of.

use std::f64::consts::TAU;

use thalweg::Scalar;

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) >> 11) as f64 / (1_u64 << 53) as f64
    }

    pub fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.uniform()).ln()).sqrt() * (TAU * self.uniform()).cos()
    }

    pub fn below(&mut self, n: usize) -> usize {
        (self.uniform() * n as f64) as usize
    }

    pub fn uniforms(&mut self, n: usize) -> Vec<f64> {
        (0..n).map(|_| self.uniform()).collect()
    }

    pub fn normals(&mut self, n: usize) -> Vec<f64> {
        (0..n).map(|_| self.normal()).collect()
    }
}

/// A function with one output.
pub trait Objective {
    fn start(&self) -> Vec<f64>;
    fn value<S: Scalar>(&self, x: &[S]) -> S;

    /// The value as one would compute it without derivatives.
    fn plain(&self, x: &[f64]) -> f64 {
        self.value(x)
    }
}

/// A function with many outputs.
pub trait Residuals {
    fn start(&self) -> Vec<f64>;
    fn values<S: Scalar>(&self, x: &[S]) -> Vec<S>;
}
