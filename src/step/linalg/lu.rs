//! The LU factorization with partial pivoting, dense or sparse.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::solvers::Solve;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place,
    solve_unit_upper_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::sparse::linalg::solvers::Lu as SparseLu;
use faer::sparse::{SparseRowMatRef, SymbolicSparseRowMatRef};
use faer::{Mat, Par};

use super::matrix::as_column;
use super::{Sparse, all_finite, norm_inf};

/// A pivot is what is left of a sum of n terms. Below this share of them it is rounding, and the
/// matrix is singular for all that can be known. The test holds in any units.
pub(crate) fn least_pivot(n: usize) -> f64 {
    4.0 * (n as f64).sqrt() * f64::EPSILON
}

/// PSA = LU for a square A. Pivots are chosen by size, which means nothing among rows in different
/// units, so S holds the powers of two that bring each row's largest entry near 1.
#[derive(Debug)]
pub(crate) struct Lu {
    scales: Vec<f64>,
    factors: Factors,
}

#[derive(Debug)]
enum Factors {
    /// L and U in one, and the row of A that each of their rows comes from.
    Dense(Mat<f64>, Vec<usize>),
    Sparse(Box<SparseLu<usize, f64>>),
}

fn row_scale(row: &[f64]) -> f64 {
    libm::scalbn(1.0, -libm::ilogb(norm_inf(row).max(f64::MIN_POSITIVE)))
}

impl Lu {
    /// From n rows that lie end to end. `None` if a pivot is below [`least_pivot`].
    pub fn dense(n: usize, entries: &[f64]) -> Option<Self> {
        all_finite(entries).then_some(())?;
        let scales: Vec<f64> = entries.chunks(n.max(1)).map(row_scale).collect();
        let mut a = Mat::from_fn(n, n, |i, j| entries[i * n + j] * scales[i]);
        let (mut order, mut inverse) = (vec![0_usize; n], vec![0; n]);
        let mut scratch =
            MemBuffer::new(lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        lu_in_place(a.as_mut(), &mut order, &mut inverse, Par::Seq, stack, Default::default());
        let terms = |k: usize| (0..k).map(|j| (a[(k, j)] * a[(j, k)]).abs()).sum::<f64>();
        let is_regular = (0..n).all(|k| a[(k, k)].abs() > least_pivot(n) * terms(k));
        is_regular.then_some(Self { scales, factors: Factors::Dense(a, order) })
    }

    /// A singular matrix gives `None`, or else solutions that are not finite.
    pub fn sparse(a: &Sparse) -> Option<Self> {
        all_finite(&a.values).then_some(())?;
        let scales: Vec<f64> = (0..a.rows()).map(|i| row_scale(&[a.row_norm(i)])).collect();
        let Sparse { columns: n, row_starts, indices, values } =
            a.clone().map(|i, _, entry| entry * scales[i]);
        let pattern = SymbolicSparseRowMatRef::new_checked(n, n, &row_starts, None, &indices);
        let lu = SparseRowMatRef::new(pattern, &values).sp_lu().ok()?;
        Some(Self { scales, factors: Factors::Sparse(Box::new(lu)) })
    }

    /// x ← A⁻¹x.
    pub fn solve(&self, x: &mut [f64]) {
        self.scale(x);
        match &self.factors {
            Factors::Dense(lu, order) => {
                x.copy_from_slice(&order.iter().map(|&row| x[row]).collect::<Vec<f64>>());
                solve_unit_lower_triangular_in_place(lu.as_ref(), as_column(x), Par::Seq);
                solve_upper_triangular_in_place(lu.as_ref(), as_column(x), Par::Seq);
            }
            Factors::Sparse(lu) => lu.solve_in_place(as_column(x)),
        }
    }

    /// x ← A⁻ᵀx.
    pub fn solve_transposed(&self, x: &mut [f64]) {
        match &self.factors {
            Factors::Dense(lu, order) => {
                solve_lower_triangular_in_place(lu.transpose(), as_column(x), Par::Seq);
                solve_unit_upper_triangular_in_place(lu.transpose(), as_column(x), Par::Seq);
                order.iter().zip(x.to_vec()).for_each(|(&row, entry)| x[row] = entry);
            }
            Factors::Sparse(lu) => lu.solve_transpose_in_place(as_column(x)),
        }
        self.scale(x);
    }

    fn scale(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.scales).for_each(|(x, scale)| *x *= scale);
    }
}
