//! Factors of ∂F/∂z: LU for a root and Cholesky's for a minimum, dense or sparse.

use super::equations::{Equations, Kind};
use crate::autodiff::SparseMatrix;
use crate::step::linalg::{Cholesky, Lu, Matrix, Sparse, SparseCholesky, least_pivot};

pub(super) enum Factors {
    Lu(Lu),
    Cholesky(Cholesky),
    SparseCholesky(SparseCholesky),
}

/// Whether sparse factors are likely to be the faster.
pub(super) fn is_sparse(matrix: &SparseMatrix) -> bool {
    matrix.rows() > 64 && matrix.values().len() < matrix.rows().saturating_pow(2) / 10
}

impl Factors {
    /// `None` if the matrix is singular, or for a minimum not positive definite. A sparse matrix may
    /// show that only by a solution that is not finite.
    pub fn new(equations: &mut Equations, matrix: &SparseMatrix) -> Option<Self> {
        let n = matrix.rows();
        let dense = || Matrix::from_fn(n, n, |i, j| matrix.get(i, j));
        match (equations.kind, is_sparse(matrix)) {
            (Kind::Root, false) => Lu::dense(n, dense().as_slice()).map(Self::Lu),
            (Kind::Root, true) => Lu::sparse(&matrix.into()).map(Self::Lu),
            (Kind::Minimum, false) => {
                let cholesky = Cholesky::new(&dense())?;
                let is_definite =
                    |k: usize| cholesky.upper()[(k, k)].powi(2) > least_pivot(n) * matrix.get(k, k);
                (0..n).all(is_definite).then_some(Self::Cholesky(cholesky))
            }
            (Kind::Minimum, true) => {
                let matrix = Sparse::from(matrix);
                equations.analyzed.analyze(&matrix)?;
                let mut cholesky = equations.analyzed.clone();
                cholesky.factor(&matrix, |_| 0.0).then_some(Self::SparseCholesky(cholesky))
            }
        }
    }

    /// −A⁻¹b, or −A⁻ᵀb.
    pub fn solve_negated(&self, b: &[f64], transposed: bool) -> Vec<f64> {
        let mut x: Vec<f64> = b.iter().map(|b| -b).collect();
        match self {
            Self::Lu(lu) if transposed => lu.solve_transposed(&mut x),
            Self::Lu(lu) => lu.solve(&mut x),
            Self::Cholesky(cholesky) => cholesky.solve(&mut x),
            Self::SparseCholesky(cholesky) => cholesky.solve(&mut x),
        }
        x
    }
}
