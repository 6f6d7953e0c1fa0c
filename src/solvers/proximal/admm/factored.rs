//! The exact x-step for a quadratic.

use std::borrow::Cow;

use faer::linalg::matmul::matmul;
use faer::{Accum, ColMut, ColRef, MatRef, Par};

use super::iteration::Blocks;
use crate::problem::Problem;
use crate::run::{Stall, Stop};
use crate::solvers::proximal::quadratic::{Form, Quadratic, gram};
use crate::step::linalg::{Cholesky, Matrix, axpy, dot};

/// The rows of the factor that one product with a vector covers.
const PANEL: usize = 32;

/// Solves with P + ρI or, where A has fewer rows than columns, with AAᵀ + ρI.
pub(super) struct Factored<'q> {
    quadratic: &'q Quadratic<'q>,
    matrix: Cow<'q, Matrix>,
    trace: f64,
    factors: Cholesky,
    /// The ρ that the factors belong to.
    rho: f64,
}

impl<'q> Factored<'q> {
    pub fn new(quadratic: &'q Quadratic<'q>) -> Self {
        let matrix = match &quadratic.form {
            Form::Hessian { p, .. } => Cow::Borrowed(p),
            Form::Squares { a, b } => Cow::Owned(gram(a, b.len())),
        };
        let trace = quadratic.diagonal.iter().sum();
        Self { quadratic, matrix, trace, factors: Cholesky::default(), rho: f64::NAN }
    }
}

impl Blocks for Factored<'_> {
    fn trace(&self) -> f64 {
        self.trace
    }

    fn minimize(
        &mut self,
        problem: &mut Problem,
        centre: &[f64],
        rho: f64,
        x: &mut [f64],
    ) -> Result<(), Stop> {
        if std::mem::replace(&mut self.rho, rho) != rho && !self.factors.factor(&self.matrix, rho) {
            problem.run.note("The quadratic's matrix plus ρI could not be factored; raise `rho`.");
            return Err(Stall::NoDescent.into());
        }
        match &self.quadratic.form {
            Form::Hessian { q, .. } => {
                x.iter_mut().zip(centre).zip(q).for_each(|((x, centre), q)| *x = rho * centre - q);
                solve(&self.factors, x);
            }
            // By the matrix inversion lemma, x = centre + Aᵀ(AAᵀ + ρI)⁻¹(b − A·centre).
            Form::Squares { a, b } => {
                let rows = || a.chunks_exact(centre.len());
                let mut r: Vec<f64> = rows().zip(*b).map(|(row, b)| b - dot(row, centre)).collect();
                solve(&self.factors, &mut r);
                x.copy_from_slice(centre);
                rows().zip(r).for_each(|(row, r)| axpy(r, row, x));
            }
        }
        Ok(())
    }
}

/// x ← (UᵀU)⁻¹x. Long runs spend half their time here, so all but the triangles along the diagonal
/// goes through faer's vector kernels.
fn solve(factors: &Cholesky, x: &mut [f64]) {
    let (upper, n) = (factors.upper(), x.len());
    let whole = MatRef::from_row_major_slice(upper.as_slice(), n, n);
    let panels = || (0..n).step_by(PANEL).map(|first| (first, n.min(first + PANEL)));
    let subtract = |matrix: MatRef<f64>, known: &[f64], from: &mut [f64]| {
        let (known, from) = (ColRef::from_slice(known), ColMut::from_slice_mut(from));
        matmul(from.as_mat_mut(), Accum::Add, matrix, known.as_mat(), -1.0, Par::Seq);
    };
    for (first, end) in panels() {
        let (head, tail) = x.split_at_mut(end);
        for i in first..end {
            head[i] /= upper[(i, i)];
            axpy(-head[i], &upper.row(i)[i + 1..end], &mut head[i + 1..]);
        }
        subtract(whole.get(first..end, end..).transpose(), &head[first..], tail);
    }
    for (first, end) in panels().rev() {
        let (head, tail) = x.split_at_mut(end);
        subtract(whole.get(first..end, end..), tail, &mut head[first..]);
        for i in (first..end).rev() {
            head[i] = (head[i] - dot(&upper.row(i)[i + 1..end], &head[i + 1..])) / upper[(i, i)];
        }
    }
}
