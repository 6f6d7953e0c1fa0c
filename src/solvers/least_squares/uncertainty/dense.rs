//! The pseudo-inverse of JᵀJ, from the singular values of J.

use crate::step::linalg::{Matrix, Qr, Svd, axpy, dot, norm};

/// A direction is determined if no more than this share of it lies in the null space.
const NULL_SHARE: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(super) struct DenseInverse {
    /// The singular values that stand above the noise.
    values: Vec<f64>,
    /// Their right singular vectors, as rows.
    vectors: Matrix,
}

impl DenseInverse {
    pub fn new(jacobian: &Matrix, rank_tolerance: f64) -> Option<Self> {
        let Svd { mut values, right, .. } = Svd::new(&Qr::reduce(jacobian)?.1)?;
        let noise = rank_tolerance * values.first()?;
        values.retain(|&value| value > noise);
        let vectors = Matrix::from_fn(values.len(), right.columns(), |k, j| right[(k, j)]);
        Some(Self { values, vectors })
    }

    pub fn rank_and_variances(&self) -> (usize, Vec<f64>) {
        let variance = |j: usize| self.variance_from(self.vectors.column(j), 1.0);
        (self.values.len(), (0..self.vectors.columns()).map(variance).collect())
    }

    pub fn variance(&self, g: &[f64]) -> f64 {
        self.variance_from(self.vectors.times_vector(g), norm(g))
    }

    /// From a vector's coordinates along the singular vectors, and its whole length.
    fn variance_from(&self, mut coordinates: Vec<f64>, length: f64) -> f64 {
        if norm(&coordinates) < (1.0 - 0.5 * NULL_SHARE * NULL_SHARE) * length {
            return f64::INFINITY;
        }
        coordinates.iter_mut().zip(&self.values).for_each(|(entry, value)| *entry /= value);
        dot(&coordinates, &coordinates)
    }

    pub fn column(&self, j: usize) -> Vec<f64> {
        let mut column = vec![0.0; self.vectors.columns()];
        for (k, value) in self.values.iter().enumerate() {
            axpy(self.vectors[(k, j)] / value / value, self.vectors.row(k), &mut column);
        }
        column
    }
}
