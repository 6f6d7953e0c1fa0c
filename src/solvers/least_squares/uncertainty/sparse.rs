//! Parts of the inverse of a sparse JᵀJ, without forming it.
//!
//! JᵀJ may be singular, so it is factored with a tiny shift δ, and again with 2δ.
//! A variance that the data determine is the same for both. Any part of it that
//! comes from the null space is halved.

use faer::sparse::SparseColMatRef;

use crate::problem::residuals::Jacobian;
use crate::solvers::least_squares::system::gram;
use crate::step::linalg::{SparseCholesky, dot};

/// δ, against a diagonal of ones.
const SHIFT: f64 = 1e-13;

/// A variance that changes by more than this share with the shift is not determined.
const DRIFT: f64 = 0.01;

/// The factors of JᵀJ + δI and of JᵀJ + 2δI.
#[derive(Clone, Debug)]
pub(super) struct SparseInverse([SparseCholesky; 2]);

impl SparseInverse {
    pub fn new(jacobian: &Jacobian, normalizers: &[f64]) -> Option<Self> {
        let (gram, mut first) = (gram(jacobian, normalizers, &[]), SparseCholesky::simplicial());
        first.analyze(&gram)?;
        let mut second = first.clone();
        let factored = first.factor(&gram, |_| SHIFT) && second.factor(&gram, |_| 2.0 * SHIFT);
        factored.then_some(Self([first, second]))
    }

    pub fn rank_and_variances(&self) -> Option<(usize, Vec<f64>)> {
        let ((first, places), (second, _)) = (self.0[0].lower()?, self.0[1].lower()?);
        let [first, second] = [first, second].map(inverse_diagonal);
        // Each null vector adds 1/δ to the first trace, and half as much to the second.
        let nullity: f64 = first.iter().zip(&second).map(|(a, b)| 2.0 * SHIFT * (a - b)).sum();
        let variances = places.iter().map(|&k| unshifted([first[k], second[k]])).collect();
        Some((places.len().saturating_sub(nullity.round() as usize), variances))
    }

    pub fn variance(&self, g: &[f64]) -> f64 {
        unshifted(self.0.each_ref().map(|factor| {
            let mut solved = g.to_vec();
            factor.solve(&mut solved);
            dot(g, &solved)
        }))
    }

    /// Column j of the inverse, which has order n.
    pub fn column(&self, j: usize, n: usize) -> Vec<f64> {
        let mut column: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
        self.0[0].solve(&mut column);
        column
    }
}

/// The diagonal of Z = (LLᵀ)⁻¹, by Takahashi's recurrence. Since ZL = L⁻ᵀ is
/// upper triangular, the entries of Z on L's pattern depend only on later such entries.
fn inverse_diagonal(lower: SparseColMatRef<usize, f64>) -> Vec<f64> {
    let (starts, rows, factor) = (lower.col_ptr(), lower.row_idx(), lower.val());
    let mut z = vec![0.0; factor.len()];
    for k in (0..lower.ncols()).rev() {
        let below = starts[k] + 1..starts[k + 1];
        for a in below.clone() {
            // The later rows of this column are all in the column of row a.
            let mut at = starts[rows[a]];
            z[a] += z[at] * factor[a];
            for b in a + 1..below.end {
                while rows[at] != rows[b] {
                    at += 1;
                }
                z[a] += z[at] * factor[b];
                z[b] += z[at] * factor[a];
            }
        }
        let pivot = factor[starts[k]];
        z[below.clone()].iter_mut().for_each(|z| *z /= -pivot);
        z[starts[k]] = (pivot.recip() - dot(&z[below.clone()], &factor[below])) / pivot;
    }
    starts[..lower.ncols()].iter().map(|&at| z[at]).collect()
}

/// A variance extrapolated to no shift, or ∞ if it depends on the shift.
fn unshifted([first, second]: [f64; 2]) -> f64 {
    if first - second > DRIFT * first { f64::INFINITY } else { 2.0 * first - second }
}
