//! The exact x-step for a quadratic.

use std::borrow::Cow;

use super::iteration::Blocks;
use crate::problem::Problem;
use crate::run::{Stall, Stop};
use crate::solvers::proximal::quadratic::{Form, Quadratic, gram};
use crate::step::linalg::{Cholesky, Matrix, axpy, dot};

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
                self.factors.solve(x);
            }
            // By the matrix inversion lemma, x = centre + Aᵀ(AAᵀ + ρI)⁻¹(b − A·centre).
            Form::Squares { a, b } => {
                let rows = || a.chunks_exact(centre.len());
                let mut r: Vec<f64> = rows().zip(*b).map(|(row, b)| b - dot(row, centre)).collect();
                self.factors.solve(&mut r);
                x.copy_from_slice(centre);
                rows().zip(r).for_each(|(row, r)| axpy(r, row, x));
            }
        }
        Ok(())
    }
}
