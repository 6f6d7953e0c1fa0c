//! Factors of plain numbers, shared by the operations on one matrix.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

use super::structure::{Structure, packed};
use crate::autodiff::Error;
use crate::step::linalg::{Lu, least_pivot};

#[derive(Debug)]
pub(super) struct Factor {
    structure: Structure,
    /// L, for any structure but the general.
    triangle: Mat<f64>,
    lu: Option<Lu>,
    inverse: OnceLock<Vec<f64>>,
}

impl Factor {
    /// The error is [`Error::Undefined`].
    pub fn new(structure: Structure, n: usize, entries: &[f64]) -> Result<Self, Error> {
        if !entries.iter().all(|entry| entry.is_finite()) {
            return Err(Error::undefined("the matrix has an entry that is not finite"));
        }
        let (triangle, lu) = match structure {
            Structure::General => (Mat::new(), Lu::dense(n, entries)),
            _ => (Structure::Lower.unpack(n, entries), None),
        };
        let mut factor = Self { structure, triangle, lu, inverse: OnceLock::new() };
        let (is_regular, fault) = match structure {
            Structure::General => (factor.lu.is_some(), "the matrix is singular"),
            Structure::Symmetric => {
                (factor.cholesky(entries), "the matrix is not positive definite")
            }
            _ => ((0..n).all(|i| entries[packed(i, i)] != 0.0), "the matrix is singular"),
        };
        if is_regular { Ok(factor) } else { Err(Error::undefined(fault)) }
    }

    fn cholesky(&mut self, entries: &[f64]) -> bool {
        let (n, a) = (self.triangle.nrows(), &mut self.triangle);
        let needed = llt::factor::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default());
        let mut scratch = MemBuffer::new(needed);
        let stack = MemStack::new(&mut scratch);
        let outcome = llt::factor::cholesky_in_place(
            a.as_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        );
        // faer may use the other triangle as scratch.
        (0..n).for_each(|j| a.col_as_slice_mut(j)[..j].fill(0.0));
        outcome.is_ok()
            && (0..n).all(|k| a[(k, k)].powi(2) > least_pivot(n) * entries[packed(k, k)])
    }

    pub(super) fn lower(&self) -> MatRef<'_, f64> {
        self.triangle.as_ref()
    }

    /// x ← A⁻¹x, or A⁻ᵀx.
    pub fn solve(&self, x: &mut [f64], transposed: bool) {
        fn column(x: &mut [f64]) -> MatMut<'_, f64> {
            MatMut::from_column_major_slice_mut(x, x.len(), 1)
        }
        let factors = self.triangle.as_ref();
        match (self.structure, transposed) {
            (Structure::General, false) => self.lu.iter().for_each(|lu| lu.solve(x)),
            (Structure::General, true) => self.lu.iter().for_each(|lu| lu.solve_transposed(x)),
            (Structure::Symmetric, _) => {
                solve_lower_triangular_in_place(factors, column(x), Par::Seq);
                solve_upper_triangular_in_place(factors.transpose(), column(x), Par::Seq);
            }
            (Structure::Lower, false) | (Structure::Upper, true) => {
                solve_lower_triangular_in_place(factors, column(x), Par::Seq);
            }
            _ => solve_upper_triangular_in_place(factors.transpose(), column(x), Par::Seq),
        }
    }

    /// The lower triangle of (LLᵀ)⁻¹, row by row.
    pub(super) fn inverse(&self) -> &[f64] {
        self.inverse.get_or_init(|| {
            let n = self.triangle.nrows();
            let mut scratch = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(n, Par::Seq));
            let (mut inverse, mut entries) = (Mat::zeros(n, n), vec![0.0; packed(n, 0)]);
            llt::inverse::inverse(
                inverse.as_mut(),
                self.lower(),
                Par::Seq,
                MemStack::new(&mut scratch),
            );
            Structure::Lower.fold(inverse.as_ref(), 1.0, &mut entries);
            entries
        })
    }
}

/// The last factor of one matrix, so that its solves and its determinant need one between them.
#[derive(Clone, Debug, Default)]
pub(super) struct Shared(Arc<Mutex<Option<Known>>>);

#[derive(Debug)]
struct Known {
    entries: Vec<f64>,
    factor: Result<Arc<Factor>, Error>,
}

impl Shared {
    pub fn factor(
        &self,
        structure: Structure,
        n: usize,
        entries: &[f64],
    ) -> Result<Arc<Factor>, Error> {
        let last = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match &mut *last() {
            Some(known) if known.entries == entries => return known.factor.clone(),
            outdated => *outdated = None,
        }
        let factor = Factor::new(structure, n, entries).map(Arc::new);
        *last() = Some(Known { entries: entries.to_vec(), factor: factor.clone() });
        factor
    }
}

/// A block's hold on the factor at its last point.
#[derive(Clone, Debug)]
pub(super) struct Factored {
    pub structure: Structure,
    pub n: usize,
    shared: Shared,
    last: Option<Arc<Factor>>,
}

impl Factored {
    pub fn new(structure: Structure, n: usize, shared: &Shared) -> Self {
        Self { structure, n, shared: shared.clone(), last: None }
    }

    pub fn entries(&self) -> usize {
        self.structure.entries(self.n)
    }

    pub fn update(&mut self, entries: &[f64]) -> Result<&Factor, Error> {
        self.last = None;
        Ok(self.last.insert(self.shared.factor(self.structure, self.n, entries)?))
    }

    pub fn get(&self) -> Result<&Factor, Error> {
        self.last.as_deref().ok_or_else(|| Error::undefined("the matrix has no factor"))
    }
}
