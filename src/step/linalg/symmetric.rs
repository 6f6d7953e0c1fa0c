//! A symmetric matrix that is dense or sparse, and its shifted Cholesky factorization.

use super::{Cholesky, Matrix, Rows, Sparse, SparseCholesky, dot};

/// A symmetric matrix with both triangles stored.
pub(crate) type Symmetric = Rows;

/// Writes an n × n matrix from its product with each unit vector, made symmetric.
pub(crate) fn symmetric_from_products<E>(
    n: usize,
    out: &mut [f64],
    mut multiply: impl FnMut(&[f64], &mut [f64]) -> Result<(), E>,
) -> Result<(), E> {
    let mut unit = vec![0.0; n];
    for (i, row) in out.chunks_exact_mut(n).enumerate() {
        unit[i] = 1.0;
        multiply(&unit, row)?;
        unit[i] = 0.0;
    }
    for (i, j) in (0..n).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let mean = out[i * n + j].midpoint(out[j * n + i]);
        (out[i * n + j], out[j * n + i]) = (mean, mean);
    }
    Ok(())
}

impl Symmetric {
    pub(crate) fn order(&self) -> usize {
        self.rows()
    }

    pub(crate) fn diagonal(&self) -> impl Iterator<Item = f64> {
        (0..self.order()).map(|i| match self {
            Self::Dense(matrix) => matrix[(i, i)],
            Self::Sparse(matrix) => matrix.diagonal_entry(i),
        })
    }

    /// The largest absolute row sum, which bounds every eigenvalue's magnitude.
    pub(crate) fn norm(&self) -> f64 {
        let row_sum = |i| self.row(i).map(|(_, value)| value.abs()).sum();
        (0..self.order()).map(row_sum).fold(0.0, f64::max)
    }

    /// xᵀAx.
    pub(crate) fn quadratic_form(&self, x: &[f64]) -> f64 {
        dot(x, &self.times(x))
    }

    /// The rows and columns `kept`, which are in increasing order.
    pub(crate) fn restricted(&self, kept: &[usize]) -> Self {
        if let Self::Dense(matrix) = self {
            let entry = |i: usize, j: usize| matrix[(kept[i], kept[j])];
            return Self::Dense(Matrix::from_fn(kept.len(), kept.len(), entry));
        }
        let mut places = vec![None; self.order()];
        kept.iter().enumerate().for_each(|(place, &i)| places[i] = Some(place));
        let mut restricted = Sparse::zeros(0, kept.len());
        for &i in kept {
            restricted.push_row(self.row(i).filter_map(|(j, value)| Some((places[j]?, value))));
        }
        Self::Sparse(restricted)
    }

    /// A ← SAS, for S = diag(`scales`). Without scales it stays.
    pub(crate) fn scale(&mut self, scales: &[f64]) {
        if !scales.is_empty() {
            self.update(|i, j, a| a * scales[i] * scales[j]);
        }
    }

    /// Adds `entry(i)` to each Aᵢᵢ.
    pub(crate) fn add_diagonal(&mut self, entry: impl Fn(usize) -> f64) {
        let rows = 0..self.order();
        match self {
            Self::Dense(matrix) => rows.for_each(|i| matrix[(i, i)] += entry(i)),
            Self::Sparse(matrix) => *matrix = Sparse::diagonal(rows.map(entry)).plus(matrix),
        }
    }
}

/// The factorization of A + shift·I. A sparse analysis is kept while the pattern stays the same.
#[derive(Debug, Default)]
pub(crate) struct ShiftedCholesky {
    dense: Cholesky,
    sparse: SparseCholesky,
    is_sparse: bool,
}

impl ShiftedCholesky {
    /// Factors A + shift·I, and says whether it is positive definite.
    #[must_use]
    pub(crate) fn factor(&mut self, a: &Symmetric, shift: f64) -> bool {
        self.is_sparse = a.is_sparse();
        match a {
            Symmetric::Dense(matrix) => self.dense.factor(matrix, shift),
            Symmetric::Sparse(matrix) => self.sparse.factor(matrix, |_| shift),
        }
    }

    /// How many numbers a factor of A holds, or `None` if they would not fit in memory.
    pub(crate) fn factor_len(&mut self, a: &Symmetric) -> Option<usize> {
        match a {
            Symmetric::Dense(matrix) => Some(matrix.as_slice().len() / 2),
            Symmetric::Sparse(matrix) => self.sparse.analyze(matrix),
        }
    }

    /// x ← (A + shift·I)⁻¹x, after a factorization that succeeded.
    pub(crate) fn solve(&self, x: &mut [f64]) {
        if self.is_sparse { self.sparse.solve(x) } else { self.dense.solve(x) }
    }
}
