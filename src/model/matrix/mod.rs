//! Dense matrices, whose products, solves and factors are one operation each.
//!
//! faer computes them, and their derivatives follow Giles (2008), "Collected matrix derivative
//! results for forward and reverse mode algorithmic differentiation".

mod cholesky;
mod factor;
mod lower;
mod product;
mod solve;
mod structure;

use std::any::Any;
use std::fmt;
use std::ops::{Add, Index, IndexMut, Sub};
use std::sync::Arc;

pub use cholesky::Cholesky;
use structure::{Structure, constants};

use crate::autodiff::{Error, Scalar, fail};

/// A dense matrix inside an objective.
///
/// A product, a solve or a factorization is recorded as one operation, and not as its n³ steps.
/// Operands that are constant cost no derivative work.
///
/// ```
/// use thalweg::model::Matrix;
/// use thalweg::prelude::*;
///
/// // ln det of [[p₀, 1], [1, p₁]], whose gradient is the inverse's diagonal.
/// let ln_det = |p: &[Var]| {
///     Matrix::from_fn(2, 2, |i, j| if i == j { p[i] } else { 1.0.into() }).cholesky().ln_det()
/// };
/// let mut gradient = [0.0; 2];
/// Function::new(ln_det).gradient(&[4.0, 0.5], &mut gradient)?;
/// assert!((gradient[0] - 0.5).abs() < 1e-15 && (gradient[1] - 4.0).abs() < 1e-14);
/// # Ok::<(), thalweg::Error>(())
/// ```
///
/// Nothing here panics. Shapes that do not match, or an index out of range, give NaN and make the
/// solver or [`Function`](crate::Function) return an error.
#[derive(Clone)]
pub struct Matrix<S = f64> {
    rows: usize,
    columns: usize,
    /// Row by row. A product shares those of a constant matrix.
    entries: Arc<Vec<S>>,
    /// What an index out of range reads, and what it writes.
    outside: [S; 2],
}

impl<S: Scalar> Matrix<S> {
    fn new(rows: usize, columns: usize, entries: Vec<S>) -> Self {
        Self { rows, columns, entries: Arc::new(entries), outside: [f64::NAN.into(); 2] }
    }

    /// The matrix whose entry in row i and column j is `f(i, j)`.
    pub fn from_fn(rows: usize, columns: usize, mut f: impl FnMut(usize, usize) -> S) -> Self {
        let mut entries = Vec::new();
        if entries.try_reserve_exact(rows.saturating_mul(columns)).is_err() {
            let problem = format!("a {rows} × {columns} matrix does not fit in memory");
            fail(Error::invalid(problem, "check its size"));
            return Self::new(0, 0, entries);
        }
        for i in (0..rows).take_while(|_| columns > 0) {
            entries.extend((0..columns).map(|j| f(i, j)));
        }
        Self::new(rows, columns, entries)
    }

    /// The matrix of these entries, given row by row.
    pub fn from_slice(rows: usize, columns: usize, entries: &[S]) -> Self {
        if rows.checked_mul(columns) == Some(entries.len()) {
            return Self::new(rows, columns, entries.to_vec());
        }
        let problem = format!("{} entries make no {rows} × {columns} matrix", entries.len());
        fail(Error::invalid(problem, "give rows × columns of them"));
        Self::undefined(rows, columns)
    }

    fn undefined(rows: usize, columns: usize) -> Self {
        Self::from_fn(rows, columns, |_, _| f64::NAN.into())
    }

    /// The number of rows.
    #[must_use]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    #[must_use]
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries, row by row.
    #[must_use]
    pub fn as_slice(&self) -> &[S] {
        &self.entries
    }

    /// The transpose.
    #[must_use]
    pub fn transpose(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |i, j| self.entries[j * self.columns + i])
    }

    /// The x with Ax = b, by LU factors with partial pivoting.
    ///
    /// It is NaN if A is singular to working precision, which shortens a solver's step.
    #[must_use]
    #[track_caller]
    pub fn solve(&self, b: &[S]) -> Vec<S> {
        if !self.is_square("a solve") {
            return vec![f64::NAN.into(); self.columns];
        }
        solve::solve(Structure::General, self.rows, &self.entries, &Default::default(), b)
    }

    fn is_square(&self, purpose: &str) -> bool {
        if self.rows != self.columns {
            let problem = format!("{purpose} was asked of a {} matrix", self.shape());
            fail(Error::invalid(problem, "make it square"));
        }
        self.rows == self.columns
    }

    fn shape(&self) -> String {
        format!("{} × {}", self.rows, self.columns)
    }

    fn position(&self, (i, j): (usize, usize)) -> Option<usize> {
        if i < self.rows && j < self.columns {
            return Some(i * self.columns + j);
        }
        let problem = format!("the index ({i}, {j}) is outside a {} matrix", self.shape());
        fail(Error::invalid(problem, "count rows and columns from 0"));
        None
    }

    /// The plain numbers, if no entry depends on a variable.
    fn constant(&self) -> Option<Arc<Vec<f64>>> {
        let shared = (&self.entries as &dyn Any).downcast_ref().cloned();
        shared.or_else(|| constants(&self.entries).map(Arc::new))
    }

    fn zip(&self, other: &Self, verb: &str, f: impl Fn(S, S) -> S) -> Self {
        if (self.rows, self.columns) != (other.rows, other.columns) {
            let problem = format!("a {} and a {} matrix were {verb}", self.shape(), other.shape());
            fail(Error::invalid(problem, "give them one shape"));
            return Self::undefined(self.rows, self.columns);
        }
        let entries = self.entries.iter().zip(other.as_slice()).map(|(&a, &b)| f(a, b));
        Self::new(self.rows, self.columns, entries.collect())
    }
}

impl<S: Scalar> Index<(usize, usize)> for Matrix<S> {
    type Output = S;

    fn index(&self, index: (usize, usize)) -> &S {
        self.position(index).map_or(&self.outside[0], |at| &self.entries[at])
    }
}

impl<S: Scalar> IndexMut<(usize, usize)> for Matrix<S> {
    fn index_mut(&mut self, index: (usize, usize)) -> &mut S {
        match self.position(index) {
            Some(at) => &mut Arc::make_mut(&mut self.entries)[at],
            None => &mut self.outside[1],
        }
    }
}

impl<S: Scalar> Add<&Matrix<S>> for &Matrix<S> {
    type Output = Matrix<S>;

    fn add(self, other: &Matrix<S>) -> Matrix<S> {
        self.zip(other, "added", |a, b| a + b)
    }
}

impl<S: Scalar> Sub<&Matrix<S>> for &Matrix<S> {
    type Output = Matrix<S>;

    fn sub(self, other: &Matrix<S>) -> Matrix<S> {
        self.zip(other, "subtracted", |a, b| a - b)
    }
}

impl<S: fmt::Debug> fmt::Debug for Matrix<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.entries.chunks(self.columns.max(1))).finish()
    }
}
