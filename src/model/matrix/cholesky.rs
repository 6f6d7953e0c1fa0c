//! What a Cholesky factorization gives.

use std::fmt;

use super::Matrix;
use super::factor::{Factored, Shared};
use super::lower::{Lower, times, unrolled_cholesky};
use super::solve::solve;
use super::structure::{Structure, packed};
use crate::autodiff::{Block, Error, Scalar};

/// Up to this order L is recorded, so that each of many solves, as in a table's rows, costs n².
/// Beyond it, derivatives that go straight to A take a quarter of the operations.
const LARGEST_RECORDED: usize = 100;

/// A = LLᵀ, from [`Matrix::cholesky`].
///
/// Every result is NaN unless A is positive definite, which shortens a solver's step.
#[derive(Clone)]
pub struct Cholesky<S = f64> {
    n: usize,
    /// The lower triangle of L if that is recorded, and otherwise of A.
    triangle: Vec<S>,
    shared: Shared,
}

impl<S: Scalar> Matrix<S> {
    /// The factorization A = LLᵀ of a symmetric matrix, of which only the lower triangle is read.
    ///
    /// Its results are NaN unless A is positive definite to working precision.
    #[must_use]
    #[track_caller]
    pub fn cholesky(&self) -> Cholesky<S> {
        if self.is_square("a Cholesky factor") {
            Cholesky::new(self)
        } else {
            Cholesky::new(&Self::undefined(self.columns, self.columns))
        }
    }
}

impl<S: Scalar> Cholesky<S> {
    #[track_caller]
    pub(super) fn new(a: &Matrix<S>) -> Self {
        let n = a.rows;
        let mut triangle = Vec::with_capacity(packed(n, 0));
        (0..n).for_each(|i| triangle.extend(&a.entries[i * n..][..=i]));
        let mut new = Self { n, triangle, shared: Shared::default() };
        if new.is_recorded() {
            new.triangle = Lower(new.factored()).apply(&new.triangle);
        }
        new
    }

    fn is_recorded(&self) -> bool {
        self.n <= LARGEST_RECORDED
    }

    fn factored(&self) -> Factored {
        Factored::new(Structure::Symmetric, self.n, &self.shared)
    }

    #[track_caller]
    fn entries_of_lower(&self) -> Vec<S> {
        if self.is_recorded() {
            self.triangle.clone()
        } else {
            Lower(self.factored()).apply(&self.triangle)
        }
    }

    /// The x with Ax = b.
    #[must_use]
    #[track_caller]
    pub fn solve(&self, b: &[S]) -> Vec<S> {
        if self.is_recorded() {
            solve(
                Structure::Upper,
                self.n,
                &self.triangle,
                &Shared::default(),
                &self.solve_lower(b),
            )
        } else {
            solve(Structure::Symmetric, self.n, &self.triangle, &self.shared, b)
        }
    }

    /// L⁻¹b, whose squared length is bᵀA⁻¹b.
    #[must_use]
    #[track_caller]
    pub fn solve_lower(&self, b: &[S]) -> Vec<S> {
        solve(Structure::Lower, self.n, &self.entries_of_lower(), &Shared::default(), b)
    }

    /// ln det A.
    #[must_use]
    #[track_caller]
    pub fn ln_det(&self) -> S {
        if self.is_recorded() {
            ln_det(self.n, &self.triangle)
        } else {
            LnDet(self.factored()).apply(&self.triangle)[0]
        }
    }

    /// L.
    #[must_use]
    #[track_caller]
    pub fn lower(&self) -> Matrix<S> {
        let l = self.entries_of_lower();
        Matrix::from_fn(self.n, self.n, |i, j| if j <= i { l[packed(i, j)] } else { S::zero() })
    }
}

fn ln_det<S: Scalar>(n: usize, lower: &[S]) -> S {
    (0..n).map(|i| lower[packed(i, i)].ln()).sum::<S>() * 2.0
}

/// ln det A, whose gradient is A⁻¹, with the tangent −A⁻¹ȦA⁻¹.
#[derive(Clone)]
struct LnDet(Factored);

impl Block for LnDet {
    fn name(&self) -> &'static str {
        "ln_det"
    }

    fn inputs(&self) -> usize {
        self.0.entries()
    }

    fn outputs(&self) -> usize {
        1
    }

    fn cost(&self) -> usize {
        self.0.n.pow(3) / 3
    }

    fn may_have_kinks(&self) -> bool {
        false
    }

    fn value(&mut self, a: &[f64], y: &mut [f64]) -> Result<(), Error> {
        let l = self.0.update(a)?.lower();
        y[0] = 2.0 * (0..l.nrows()).map(|i| l[(i, i)].ln()).sum::<f64>();
        Ok(())
    }

    fn jvp(&mut self, _: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let inverse = self.0.get()?.inverse();
        Structure::Symmetric.visit(self.0.n, |_, _, at| out[0] += inverse[at] * v[at]);
        Ok(())
    }

    fn vjp(&mut self, _: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let inverse = self.0.get()?.inverse();
        Structure::Symmetric.visit(self.0.n, |_, _, at| out[at] += w[0] * inverse[at]);
        Ok(())
    }

    fn hvp(&mut self, _: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let [inverse, tangent] = [self.0.get()?.inverse(), v]
            .map(|entries| Structure::Symmetric.unpack(self.0.n, entries));
        let product = times(times(inverse.as_ref(), tangent.as_ref()).as_ref(), inverse.as_ref());
        Structure::Symmetric.fold(product.as_ref(), -w[0], out);
        Ok(())
    }

    fn unroll<S: Scalar>(&self, a: &[S]) -> Option<Vec<S>> {
        Some(vec![ln_det(self.0.n, &unrolled_cholesky(self.0.n, a))])
    }
}

impl<S> fmt::Debug for Cholesky<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cholesky").field("order", &self.n).finish_non_exhaustive()
    }
}
