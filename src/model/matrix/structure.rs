//! How a list of entries stands for a square matrix.

use faer::{Mat, MatRef};

use crate::autodiff::{Scalar, as_constant};

/// Entries are listed row by row: all of them, or those of a lower triangle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Structure {
    General,
    /// Positive definite, by its lower triangle.
    Symmetric,
    Lower,
    /// The transpose of the triangle that is listed.
    Upper,
}

/// The plain numbers, if none depends on a variable.
pub(super) fn constants<S: Scalar>(numbers: &[S]) -> Option<Vec<f64>> {
    numbers.iter().map(|&number| as_constant(number)).collect()
}

/// Where (i, j) is listed in a lower triangle.
pub(super) fn packed(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

impl Structure {
    pub fn entries(self, n: usize) -> usize {
        if self == Self::General { n * n } else { packed(n, 0) }
    }

    /// Visits each place (i, j) in the matrix, with the index of the entry that stands there.
    #[inline(always)]
    pub fn visit(self, n: usize, mut visit: impl FnMut(usize, usize, usize)) {
        for i in 0..n {
            let first = packed(i, 0);
            match self {
                Self::General => (0..n).for_each(|j| visit(i, j, i * n + j)),
                Self::Lower | Self::Symmetric => (0..i + 1).for_each(|j| visit(i, j, first + j)),
                Self::Upper => visit(i, i, first + i),
            }
            if matches!(self, Self::Upper | Self::Symmetric) {
                (0..i).for_each(|j| visit(j, i, first + j));
            }
        }
    }

    pub(super) fn unpack(self, n: usize, entries: &[f64]) -> Mat<f64> {
        let mut matrix = Mat::zeros(n, n);
        self.visit(n, |i, j, at| matrix[(i, j)] = entries[at]);
        matrix
    }

    /// Adds `factor` times each place's number to its entry, which is the adjoint of `unpack`.
    pub(super) fn fold(self, matrix: MatRef<f64>, factor: f64, entries: &mut [f64]) {
        self.visit(matrix.nrows(), |i, j, at| entries[at] += factor * matrix[(i, j)]);
    }
}
