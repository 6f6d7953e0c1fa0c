//! Second derivatives as matrices and products that a method can rely on.

use super::Problem;
use crate::Error;
use crate::run::Stop;
use crate::step::linalg::{Matrix, ShiftedCholesky, Symmetric};

/// Up to this order a dense factorization is as quick as a sparse one.
const SMALL: usize = 40;
/// A Hessian counts as sparse if at most one entry in this many is stored.
const SPARSITY: usize = 8;
/// A factor counts as sparse if it holds at most this many numbers a variable.
const SPARSE_FILL: usize = 60;
/// The most variables for which n × n matrices are formed; one then takes 800 MB.
const LARGEST_DENSE: usize = 10_000;

/// Refuses a problem too large for n × n matrices.
pub(crate) fn check_dense(n: usize) -> Result<(), Error> {
    if n <= LARGEST_DENSE {
        return Ok(());
    }
    let problem = format!("{n} variables are too many for a dense {n} × {n} matrix");
    Err(Error::invalid(problem, "use `Lbfgs`, `NewtonCg` or `Auto`, which form none"))
}

impl Problem<'_> {
    /// The Hessian, if it is worth storing sparsely and has at most `at_most` entries.
    fn if_sparse(&mut self, x: &[f64], at_most: usize) -> Result<Option<Symmetric>, Stop> {
        if x.len() <= SMALL {
            return Ok(None);
        }
        let at_most = at_most.min(x.len().saturating_mul(x.len()) / SPARSITY);
        Ok(self.sparse_hessian(x, at_most)?.map(Symmetric::Sparse))
    }

    /// Whether the Hessian's factor takes memory in proportion to n. Its analysis is left in `cholesky`.
    pub(crate) fn has_sparse_factor(
        &mut self,
        x: &[f64],
        cholesky: &mut ShiftedCholesky,
    ) -> Result<bool, Stop> {
        let most = SPARSE_FILL * x.len();
        let factor_len = self.if_sparse(x, most)?.and_then(|hessian| cholesky.factor_len(&hessian));
        Ok(factor_len.is_some_and(|len| len <= most))
    }

    /// The Hessian, sparse where that pays. An entry that is not finite, like the curvature of x^1.5
    /// at 0, is left out of the model: the search copes with what the model lacks.
    pub(crate) fn hessian_matrix(&mut self, x: &[f64]) -> Result<Symmetric, Stop> {
        let mut hessian = if let Some(sparse) = self.if_sparse(x, usize::MAX)? {
            sparse
        } else {
            check_dense(x.len())?;
            let mut dense = Matrix::zeros(x.len(), x.len());
            self.hessian(x, dense.as_mut_slice())?;
            Symmetric::Dense(dense)
        };
        zero_non_finite(hessian.values_mut());
        Ok(hessian)
    }

    /// out ← Hv, without entries that are not finite.
    pub(crate) fn finite_hvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        self.hvp(x, v, out)?;
        zero_non_finite(out);
        Ok(())
    }
}

fn zero_non_finite(values: &mut [f64]) {
    values.iter_mut().for_each(|value| *value = if value.is_finite() { *value } else { 0.0 });
}
