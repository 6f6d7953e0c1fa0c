//! Factors of ∂F/∂z: LU for a root and Cholesky's for a minimum, dense or sparse.

use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::{Llt, Lu};
use faer::sparse::{SparseRowMatRef, SymbolicSparseRowMatRef};
use faer::{MatMut, Side};

use super::equations::Kind;
use crate::autodiff::SparseMatrix;
use crate::model::matrix::{Factor, Structure, row_scale};
use crate::step::linalg::all_finite;

pub(super) enum Factors {
    Dense(Factor),
    /// With what each row was multiplied by.
    SparseLu(Box<Lu<usize, f64>>, Vec<f64>),
    SparseCholesky(Llt<usize, f64>),
}

/// Whether sparse factors are likely to be the faster.
pub(super) fn is_sparse(matrix: &SparseMatrix) -> bool {
    matrix.rows() > 64 && matrix.values().len() < matrix.rows().saturating_pow(2) / 10
}

impl Factors {
    /// `None` if the matrix is singular, or for a minimum not positive definite. A sparse matrix may
    /// show that only by a solution that is not finite.
    pub fn new(kind: Kind, matrix: &SparseMatrix) -> Option<Self> {
        let (n, starts, values) = (matrix.rows(), matrix.row_starts(), matrix.values());
        if !is_sparse(matrix) {
            let structure =
                if kind == Kind::Root { Structure::General } else { Structure::Symmetric };
            let mut entries = vec![0.0; structure.entries(n)];
            structure.visit(n, |i, j, at| entries[at] = matrix.get(i, j));
            return Factor::new(structure, n, &entries).ok().map(Self::Dense);
        } else if !all_finite(values) {
            return None;
        }
        let pattern =
            SymbolicSparseRowMatRef::new_checked(n, n, starts, None, matrix.column_indices());
        if kind == Kind::Minimum {
            return SparseRowMatRef::new(pattern, values)
                .sp_cholesky(Side::Lower)
                .ok()
                .map(Self::SparseCholesky);
        }
        let scales: Vec<f64> =
            starts.windows(2).map(|row| row_scale(&values[row[0]..row[1]])).collect();
        let scaled: Vec<f64> = matrix.entries().map(|(i, _, value)| value * scales[i]).collect();
        Some(Self::SparseLu(Box::new(SparseRowMatRef::new(pattern, &scaled).sp_lu().ok()?), scales))
    }

    /// −A⁻¹b, or −A⁻ᵀb.
    pub fn solve_negated(&self, b: &[f64], transposed: bool) -> Vec<f64> {
        fn column(x: &mut [f64]) -> MatMut<'_, f64> {
            MatMut::from_column_major_slice_mut(x, x.len(), 1)
        }
        let scale =
            |x: &mut [f64], scales: &[f64]| x.iter_mut().zip(scales).for_each(|(x, s)| *x *= s);
        let mut x: Vec<f64> = b.iter().map(|b| -b).collect();
        match self {
            Self::Dense(factor) => factor.solve(&mut x, transposed),
            Self::SparseCholesky(factor) => factor.solve_in_place(column(&mut x)),
            Self::SparseLu(factors, scales) if transposed => {
                factors.solve_transpose_in_place(column(&mut x));
                scale(&mut x, scales);
            }
            Self::SparseLu(factors, scales) => {
                scale(&mut x, scales);
                factors.solve_in_place(column(&mut x));
            }
        }
        x
    }
}
