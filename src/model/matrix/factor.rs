//! Factors of plain numbers, shared by the operations on one matrix.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place,
    solve_unit_upper_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

use super::structure::{Structure, packed};
use crate::autodiff::Error;

/// A pivot is what is left of a sum of n terms. Below this share of them it is rounding, and the
/// matrix is singular for all that can be known. The test holds in any units.
pub(super) fn least_pivot(n: usize) -> f64 {
    4.0 * (n as f64).sqrt() * f64::EPSILON
}

/// The power of two that brings a row's largest entry near 1. Pivots are chosen by size, which means
/// nothing among rows in different units.
pub(in crate::model) fn row_scale(row: &[f64]) -> f64 {
    let largest = row.iter().fold(f64::MIN_POSITIVE, |largest, a| a.abs().max(largest));
    libm::scalbn(1.0, -libm::ilogb(largest))
}

#[derive(Debug)]
pub(in crate::model) struct Factor {
    structure: Structure,
    /// L, or L and U in one.
    triangles: Mat<f64>,
    /// For each row of LU: the row of the matrix, and the power of two that it was multiplied by.
    rows: Vec<(usize, f64)>,
    inverse: OnceLock<Vec<f64>>,
}

impl Factor {
    /// The error is [`Error::Undefined`].
    pub fn new(structure: Structure, n: usize, entries: &[f64]) -> Result<Self, Error> {
        if !entries.iter().all(|entry| entry.is_finite()) {
            return Err(Error::undefined("the matrix has an entry that is not finite"));
        }
        let listed = if structure == Structure::General { structure } else { Structure::Lower };
        let triangles = listed.unpack(n, entries);
        let mut factor = Self { structure, triangles, rows: Vec::new(), inverse: OnceLock::new() };
        let (is_regular, fault) = match structure {
            Structure::General => (factor.lu(entries), "the matrix is singular"),
            Structure::Symmetric => {
                (factor.cholesky(entries), "the matrix is not positive definite")
            }
            _ => ((0..n).all(|i| entries[packed(i, i)] != 0.0), "the matrix is singular"),
        };
        if is_regular { Ok(factor) } else { Err(Error::undefined(fault)) }
    }

    fn lu(&mut self, entries: &[f64]) -> bool {
        let (n, a) = (self.triangles.nrows(), &mut self.triangles);
        let scales: Vec<f64> = entries.chunks(n.max(1)).map(row_scale).collect();
        for j in 0..n {
            a.col_as_slice_mut(j)
                .iter_mut()
                .zip(&scales)
                .for_each(|(entry, scale)| *entry *= scale);
        }
        let (mut order, mut inverse_order) = (vec![0_usize; n], vec![0; n]);
        let mut scratch =
            MemBuffer::new(lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        lu_in_place(
            a.as_mut(),
            &mut order,
            &mut inverse_order,
            Par::Seq,
            stack,
            Default::default(),
        );
        self.rows = order.into_iter().map(|row| (row, scales[row])).collect();
        let terms = |k: usize| (0..k).map(|j| (a[(k, j)] * a[(j, k)]).abs()).sum::<f64>();
        (0..n).all(|k| a[(k, k)].abs() > least_pivot(n) * terms(k))
    }

    fn cholesky(&mut self, entries: &[f64]) -> bool {
        let (n, a) = (self.triangles.nrows(), &mut self.triangles);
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

    /// L, for any structure but the general.
    pub(super) fn lower(&self) -> MatRef<'_, f64> {
        self.triangles.as_ref()
    }

    /// x ← A⁻¹x, or A⁻ᵀx.
    pub fn solve(&self, x: &mut [f64], transposed: bool) {
        fn column(x: &mut [f64]) -> MatMut<'_, f64> {
            MatMut::from_column_major_slice_mut(x, x.len(), 1)
        }
        let factors = self.triangles.as_ref();
        match (self.structure, transposed) {
            (Structure::General, false) => {
                let b: Vec<f64> = self.rows.iter().map(|&(row, scale)| x[row] * scale).collect();
                x.copy_from_slice(&b);
                solve_unit_lower_triangular_in_place(factors, column(x), Par::Seq);
                solve_upper_triangular_in_place(factors, column(x), Par::Seq);
            }
            (Structure::General, true) => {
                let mut y = x.to_vec();
                solve_lower_triangular_in_place(factors.transpose(), column(&mut y), Par::Seq);
                solve_unit_upper_triangular_in_place(factors.transpose(), column(&mut y), Par::Seq);
                self.rows.iter().zip(y).for_each(|(&(row, scale), y)| x[row] = y * scale);
            }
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
            let n = self.triangles.nrows();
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
