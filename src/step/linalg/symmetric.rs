//! A symmetric matrix that is dense or sparse, and its shifted Cholesky factorization.

use super::{Cholesky, Matrix, Sparse, SparseCholesky, dot};

/// A symmetric matrix with both triangles stored.
#[derive(Debug, Clone)]
pub(crate) enum Symmetric {
    Dense(Matrix),
    Sparse(Sparse),
}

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
        match self {
            Self::Dense(matrix) => matrix.rows(),
            Self::Sparse(matrix) => matrix.rows(),
        }
    }

    /// The stored entries, row after row.
    pub(crate) fn values_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Dense(matrix) => matrix.as_mut_slice(),
            Self::Sparse(matrix) => &mut matrix.values,
        }
    }

    /// The column and value of each entry stored in row `i`.
    pub(crate) fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let (columns, values) = match self {
            Self::Dense(matrix) => (None, matrix.row(i)),
            Self::Sparse(matrix) => {
                let span = matrix.row_starts[i]..matrix.row_starts[i + 1];
                (Some(&matrix.indices[span.clone()]), &matrix.values[span])
            }
        };
        values.iter().enumerate().map(move |(k, &value)| (columns.map_or(k, |c| c[k]), value))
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

    /// out ← Ax.
    pub(crate) fn apply(&self, x: &[f64], out: &mut [f64]) {
        if let Self::Dense(matrix) = self {
            return matrix.apply(x, out);
        }
        for (i, out) in out.iter_mut().enumerate() {
            *out = self.row(i).map(|(j, value)| value * x[j]).sum();
        }
    }

    /// xᵀAx.
    pub(crate) fn quadratic_form(&self, x: &[f64]) -> f64 {
        let mut product = vec![0.0; x.len()];
        self.apply(x, &mut product);
        dot(x, &product)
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
        match self {
            Self::Dense(matrix) => scales.iter().enumerate().for_each(|(i, row_scale)| {
                matrix.row_mut(i).iter_mut().zip(scales).for_each(|(a, s)| *a = *a * row_scale * s);
            }),
            Self::Sparse(_) if scales.is_empty() => {}
            Self::Sparse(matrix) => {
                *matrix = std::mem::take(matrix).map(|i, j, a| a * scales[i] * scales[j]);
            }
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
    /// With the pattern that was analysed.
    sparse: Option<(Sparse, SparseCholesky)>,
}

impl ShiftedCholesky {
    /// Factors A + shift·I, and says whether it is positive definite.
    #[must_use]
    pub(crate) fn factor(&mut self, a: &Symmetric, shift: f64) -> bool {
        match a {
            Symmetric::Dense(matrix) => {
                self.sparse = None;
                self.dense.factor(matrix, shift)
            }
            Symmetric::Sparse(matrix) => {
                self.analyzed(matrix).is_some_and(|sparse| sparse.factor(&matrix.values, |_| shift))
            }
        }
    }

    /// How many numbers a factor of A holds, or `None` if they would not fit in memory.
    pub(crate) fn factor_len(&mut self, a: &Symmetric) -> Option<usize> {
        match a {
            Symmetric::Dense(matrix) => Some(matrix.as_slice().len() / 2),
            Symmetric::Sparse(matrix) => Some(self.analyzed(matrix)?.factor_len()),
        }
    }

    /// x ← (A + shift·I)⁻¹x, after a factorization that succeeded.
    pub(crate) fn solve(&mut self, x: &mut [f64]) {
        match &mut self.sparse {
            Some((_, sparse)) => sparse.solve(x),
            None => self.dense.solve(x),
        }
    }

    fn analyzed(&mut self, matrix: &Sparse) -> Option<&mut SparseCholesky> {
        let Sparse { row_starts, indices, .. } = matrix;
        let fits =
            |(known, _): &(Sparse, _)| known.row_starts == *row_starts && known.indices == *indices;
        if !self.sparse.as_ref().is_some_and(fits) {
            self.sparse = Some((matrix.clone(), SparseCholesky::analyze(row_starts, indices)?));
        }
        self.sparse.as_mut().map(|(_, sparse)| sparse)
    }
}
