//! Penalties on the singular values of a matrix.

use super::balls::L1Ball;
use super::entrywise::L1;
use super::penalty::{Compact, Prox, check_dimension, indicator};
use crate::Error;
use crate::step::linalg::{Matrix, Svd, axpy};

#[derive(Clone, Copy, Debug, PartialEq)]
struct Shape {
    rows: usize,
    columns: usize,
}

impl Shape {
    fn entries(self) -> Option<usize> {
        Some(self.rows.saturating_mul(self.columns))
    }

    fn decompose(self, x: &[f64]) -> Option<Svd> {
        let fits = self.entries() == Some(x.len()) && !x.is_empty();
        fits.then(|| Svd::new(&Matrix::from_vec(self.rows, self.columns, x.to_vec())))?
    }

    /// out ← Σ `values[k]` uₖvₖᵀ.
    fn compose(self, svd: &Svd, values: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (k, &value) in values.iter().enumerate().filter(|(_, value)| **value != 0.0) {
            for (row, u) in out.chunks_exact_mut(self.columns).zip(svd.left.row(k)) {
                axpy(value * u, svd.right.row(k), row);
            }
        }
    }

    /// The operator of a symmetric penalty on the singular values acts on those alone.
    fn apply(self, penalty: &impl Prox, x: &mut [f64], step: f64) -> f64 {
        let Some(svd) = self.decompose(x) else { return f64::NAN };
        let mut values = svd.values.clone();
        let value = penalty.apply(&mut values, step);
        if values != svd.values {
            self.compose(&svd, &values, x);
        }
        value
    }
}

/// The nuclear norm w Σ σᵢ(X), which lowers the rank of a matrix. Each use takes an SVD.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct NuclearNorm(L1, Shape);

impl NuclearNorm {
    /// The variables are a `rows` × `columns` matrix, row by row.
    pub fn new(weight: f64, rows: usize, columns: usize) -> Self {
        Self(L1::new(weight), Shape { rows, columns })
    }
}

impl Prox for NuclearNorm {
    fn value(&self, x: &[f64]) -> f64 {
        self.1.decompose(x).map_or(f64::NAN, |svd| self.0.value(&svd.values))
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        self.1.apply(&self.0, x, step)
    }

    fn dimension(&self) -> Option<usize> {
        self.1.entries()
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        self.0.check(n).and(check_dimension(self.dimension(), n))
    }
}

/// The matrices with Σ σᵢ(X) ≤ r. Each use takes an SVD.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct NuclearBall {
    radius: f64,
    shape: Shape,
}

impl NuclearBall {
    /// The variables are a `rows` × `columns` matrix, row by row.
    pub fn new(radius: f64, rows: usize, columns: usize) -> Self {
        Self { radius, shape: Shape { rows, columns } }
    }
}

impl Prox for NuclearBall {
    fn value(&self, x: &[f64]) -> f64 {
        indicator(self.contains(x))
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        self.shape.apply(&L1Ball::new(self.radius), x, step)
    }

    fn dimension(&self) -> Option<usize> {
        self.shape.entries()
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        L1Ball::new(self.radius).check(n)?;
        check_dimension(self.dimension(), n)
    }
}

impl Compact for NuclearBall {
    fn contains(&self, x: &[f64]) -> bool {
        self.shape.decompose(x).is_some_and(|svd| L1Ball::new(self.radius).contains(&svd.values))
    }

    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]) {
        match self.shape.decompose(gradient) {
            Some(svd) => self.shape.compose(&svd, &[-self.radius], out),
            None => out.fill(f64::NAN),
        }
    }

    fn check_compact(&self, n: usize) -> Result<(), Error> {
        self.check(n)
    }
}
