//! Damped problems with a sparse Jacobian.
//!
//! A sparse Cholesky factor of the normal equations preconditions conjugate
//! gradients on J itself (CGLS). One or two iterations are usual. More of them win
//! back the digits that JᵀJ loses, and take in rows too long for the factor.

use super::gram::{gram, long_rows};
use crate::problem::residuals::Linearization;
use crate::step::linalg::{self, SparseCholesky, axpy, dot, norm};

/// Added to the diagonal, whose entries are 1, so that a singular JᵀJ has a factor.
/// The later ones are for when rounding defeats the first.
const SHIFTS: [f64; 4] = [1e-14, 1e-12, 1e-9, 1e-5];

/// A shift that cuts a variable off from the rest.
const FIXED: f64 = 1e100;

/// The iterations allowed, before those for long rows.
const ITERATIONS: usize = 50;

#[derive(Debug)]
pub(super) struct Sparse {
    gram: linalg::Sparse,
    pub cholesky: SparseCholesky,
    omitted_rows: usize,
    /// The squared penalties; `FIXED` for an infinite one.
    damping: Vec<f64>,
}

impl Sparse {
    /// With the last Jacobian's `cholesky`, whose analysis may serve again.
    pub fn new(model: &Linearization, cholesky: SparseCholesky) -> Self {
        let omitted = long_rows(&model.jacobian);
        let gram = gram(&model.jacobian, &model.normalizers(), &omitted);
        Self { gram, cholesky, omitted_rows: omitted.len(), damping: Vec::new() }
    }

    pub fn factor(&mut self, penalties: Vec<f64>) -> Option<()> {
        self.damping = penalties.into_iter().map(|penalty| penalty.powi(2).min(FIXED)).collect();
        let Self { gram, cholesky, damping, .. } = self;
        // A column that lies in the omitted rows alone gets its true diagonal back.
        let diagonal = |j: usize| damping[j] + f64::from(gram.diagonal_entry(j) == 0.0);
        SHIFTS.iter().any(|shift| cholesky.factor(gram, |j| diagonal(j) + shift)).then_some(())
    }

    pub fn solve(&self, model: &Linearization, b: &[f64]) -> Vec<f64> {
        let n = self.damping.len();
        let (mut step, mut direction) = (vec![0.0; n], vec![0.0; n]);
        let mut misfit = b.to_vec();
        let (mut gained, mut last_size) = (0.0, f64::INFINITY);
        for iteration in 0..ITERATIONS + 2 * self.omitted_rows {
            let mut slope = model.normalized(&model.jacobian.transposed_times(&misfit));
            for (j, &damping) in self.damping.iter().enumerate() {
                slope[j] = if damping < FIXED { slope[j] + damping * step[j] } else { 0.0 };
            }
            // What is left is rounding, and would only be amplified along a null space.
            if iteration > 0 && norm(&slope) <= 4.0 * f64::EPSILON * norm(&misfit) {
                break;
            }
            let preconditioned = self.precondition(&slope);
            let size = dot(&slope, &preconditioned);
            if size <= 1e-16 * gained {
                break;
            }
            for (direction, new) in direction.iter_mut().zip(preconditioned) {
                *direction = size / last_size * *direction - new;
            }
            let image = model.jacobian.times(&model.normalized(&direction));
            let damped: f64 = direction.iter().zip(&self.damping).map(|(d, w)| w * d * d).sum();
            let descent = -dot(&slope, &direction);
            let length = descent / (dot(&image, &image) + damped);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            axpy(length, &direction, &mut step);
            axpy(length, &image, &mut misfit);
            gained += length * descent;
            last_size = size;
        }
        step
    }

    pub fn inverse_form(&self, q: &[f64]) -> f64 {
        dot(q, &self.precondition(q))
    }

    fn precondition(&self, vector: &[f64]) -> Vec<f64> {
        let mut solved = vector.to_vec();
        self.cholesky.solve(&mut solved);
        let free = |(entry, &damping): (f64, &f64)| if damping < FIXED { entry } else { 0.0 };
        solved.into_iter().zip(&self.damping).map(free).collect()
    }
}
