//! The Householder QR factorization.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::{householder, solvers};
use faer::{Conj, Mat, MatMut, MatRef, Par};

use super::matrix::as_column;
use super::{Matrix, all_finite, norm};

/// AP = QR for an m × n matrix A. Q is m × m and kept as reflections; R is min(m, n) × n.
#[derive(Debug, Clone)]
pub(crate) struct Qr {
    reflections: Mat<f64>,
    coefficients: Mat<f64>,
    r: Matrix,
    permutation: Vec<usize>,
}

impl Qr {
    /// Without pivoting: P = I. faer skips a column of which less than 16mε is new, so this is
    /// for a matrix that is known to have full rank.
    pub(crate) fn new(a: &Matrix) -> Option<Self> {
        if a.as_slice().is_empty() {
            return Some(Self::empty(a));
        }
        let qr = all_finite(a.as_slice()).then(|| solvers::Qr::new(a.view()))?;
        Self::from_parts(qr.Q_basis(), qr.Q_coeff(), qr.thin_R(), (0..a.columns()).collect())
    }

    /// With column pivoting, so that R's diagonal falls in magnitude and reveals the rank.
    pub(crate) fn pivoted(a: &Matrix) -> Option<Self> {
        if a.as_slice().iter().all(|&entry| entry == 0.0) {
            return Some(Self::empty(a));
        }
        let qr = all_finite(a.as_slice()).then(|| solvers::ColPivQr::new(a.view()))?;
        Self::from_parts(qr.Q_basis(), qr.Q_coeff(), qr.thin_R(), qr.P().arrays().0.to_vec())
    }

    /// Q, and the min(m, n) leading rows of QᵀA, for a matrix of any rank. These form a triangle
    /// unless A is so near to singular that it takes pivoting.
    pub(crate) fn reduce(a: &Matrix) -> Option<(Self, Matrix)> {
        let plain = Self::new(a)?;
        let (r, least) = (&plain.r, 32.0 * f64::EPSILON * a.rows() as f64);
        if r.diagonal().enumerate().all(|(j, entry)| entry.abs() > least * norm(&r.column(j))) {
            let r = r.clone();
            return Some((plain, r));
        }
        let pivoted = Self::pivoted(a)?;
        let mut rows = Matrix::zeros(r.rows(), r.columns());
        for (k, &j) in pivoted.permutation.iter().enumerate() {
            (0..r.rows()).for_each(|i| rows[(i, j)] = pivoted.r[(i, k)]);
        }
        Some((pivoted, rows))
    }

    /// Q = I and R = 0.
    fn empty(a: &Matrix) -> Self {
        Self {
            reflections: Mat::zeros(a.rows(), 0),
            coefficients: Mat::zeros(1, 0),
            r: Matrix::zeros(a.rows().min(a.columns()), a.columns()),
            permutation: (0..a.columns()).collect(),
        }
    }

    fn from_parts(
        reflections: MatRef<'_, f64>,
        coefficients: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
        permutation: Vec<usize>,
    ) -> Option<Self> {
        let r = Matrix::from_faer(r);
        all_finite(r.as_slice()).then(|| Self {
            reflections: reflections.to_owned(),
            coefficients: coefficients.to_owned(),
            r,
            permutation,
        })
    }

    /// The upper-triangular factor. See [`Matrix::solve_upper`].
    pub(crate) fn r(&self) -> &Matrix {
        &self.r
    }

    /// Column k of AP is column `permutation()[k]` of A.
    pub(crate) fn permutation(&self) -> &[usize] {
        &self.permutation
    }

    /// How many leading diagonal entries of R exceed `tolerance` times the largest.
    pub(crate) fn rank(&self, tolerance: f64) -> usize {
        let largest = self.r.diagonal().fold(0.0, |most, entry| entry.abs().max(most));
        self.r.diagonal().take_while(|entry| entry.abs() > tolerance * largest).count()
    }

    /// x ← Qx.
    pub(crate) fn apply_q(&self, x: &mut [f64]) {
        self.reflect(as_column(x), false);
    }

    /// x ← Qᵀx.
    pub(crate) fn apply_q_transposed(&self, x: &mut [f64]) {
        self.reflect(as_column(x), true);
    }

    /// The first `count` columns of Q, as the rows of the result.
    pub(crate) fn q_transposed(&self, count: usize) -> Matrix {
        let mut q = Matrix::zeros(count, self.reflections.nrows());
        q.add_to_diagonal(1.0);
        self.reflect(q.transposed_view_mut(), false);
        q
    }

    /// The x that minimises ‖Ax − b‖ using only the first `rank` columns of AP.
    pub(crate) fn least_squares(&self, b: &[f64], rank: usize) -> Vec<f64> {
        let mut rotated = b.to_vec();
        self.apply_q_transposed(&mut rotated);
        self.r.solve_upper(&mut rotated[..rank]);
        let mut x = vec![0.0; self.permutation.len()];
        for (&column, &entry) in self.permutation.iter().zip(&rotated[..rank]) {
            x[column] = entry;
        }
        x
    }

    fn reflect(&self, x: MatMut<'_, f64>, transposed: bool) {
        if self.reflections.ncols() == 0 || x.ncols() == 0 {
            return;
        }
        let (basis, factor) = (self.reflections.as_ref(), self.coefficients.as_ref());
        let mut buffer = MemBuffer::new(
            householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(
                basis.nrows(),
                factor.nrows(),
                x.ncols(),
            ),
        );
        let apply = if transposed {
            householder::apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj
        } else {
            householder::apply_block_householder_sequence_on_the_left_in_place_with_conj
        };
        apply(basis, factor, Conj::No, x, Par::Seq, MemStack::new(&mut buffer));
    }
}
