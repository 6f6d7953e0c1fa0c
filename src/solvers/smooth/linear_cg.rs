//! Conjugate gradients for linear systems.

use std::convert::Infallible;

use crate::Error;
use crate::error::{check_finite, check_non_negative};
use crate::run::{Stall, Status};
use crate::step::linalg::{axpy, norm, subtract};
use crate::step::subproblem::{CgEnding, CgLimits, Preconditioner, TruncatedCg};
use crate::termination::certificates;

/// Solves Ax = b for a symmetric positive definite A, given only products with it.
///
/// The residual that the iteration updates drifts from the true one. So the true one is computed
/// before success is claimed, and the iteration restarts from it if need be.
///
/// Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems" (1952).
///
/// ```
/// use thalweg::prelude::*;
///
/// let multiply = |v: &[f64], out: &mut [f64]| {
///     out.copy_from_slice(&[4.0 * v[0] + v[1], v[0] + 3.0 * v[1]]);
/// };
/// let solution = LinearCg::new().solve(multiply, &[6.0, 7.0])?;
/// assert!(solution.converged() && (solution.x[1] - 2.0).abs() < 1e-10);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct LinearCg {
    tolerance: f64,
    max_iterations: Option<usize>,
}

/// What [`LinearCg`] returns.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use = "a solve can end without converging; look at `status`"]
pub struct LinearSolution {
    /// The last iterate.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub x: Vec<f64>,
    /// ‖b − Ax‖ / ‖b‖.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub residual: f64,
    /// Why the solve ended. It is `Unbounded`, as ½xᵀAx − bᵀx then is, if A proved not to be positive
    /// definite, and `Failed` if a product was not finite or the preconditioner not positive definite.
    pub status: Status,
    /// The iterations done.
    pub iterations: usize,
}

impl LinearSolution {
    /// Whether the residual is within the tolerance.
    #[must_use]
    pub fn converged(&self) -> bool {
        matches!(self.status, Status::Converged(_))
    }
}

impl Default for LinearCg {
    fn default() -> Self {
        Self { tolerance: 1e-10, max_iterations: None }
    }
}

impl LinearCg {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The residual to reach, relative to ‖b‖; 10⁻¹⁰ by default.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most iterations; 10n + 100 by default.
    pub fn max_iterations(self, iterations: usize) -> Self {
        Self { max_iterations: Some(iterations), ..self }
    }

    /// Solves from x = 0. `multiply(v, out)` writes Av.
    ///
    /// # Errors
    ///
    /// If `b` is not finite, or the tolerance is negative or not finite.
    pub fn solve(
        &self,
        mut multiply: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
    ) -> Result<LinearSolution, Error> {
        self.run(&mut multiply, None, b)
    }

    /// The same, where `precondition(r, out)` writes M⁻¹r for a symmetric positive definite M like A.
    ///
    /// # Errors
    ///
    /// As for [`solve`](Self::solve).
    pub fn solve_preconditioned(
        &self,
        mut multiply: impl FnMut(&[f64], &mut [f64]),
        mut precondition: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
    ) -> Result<LinearSolution, Error> {
        self.run(&mut multiply, Some(&mut precondition), b)
    }

    fn run(
        &self,
        multiply: &mut dyn FnMut(&[f64], &mut [f64]),
        mut precondition: Option<Preconditioner>,
        b: &[f64],
    ) -> Result<LinearSolution, Error> {
        check_non_negative("tolerance", self.tolerance)?;
        check_finite("b", b)?;
        let (n, size) = (b.len(), norm(b));
        let budget = self.max_iterations.unwrap_or(10 * n + 100);
        let (mut x, mut residual, mut work) = (vec![0.0; n], b.to_vec(), vec![0.0; n]);
        let (mut cg, mut iterations) = (TruncatedCg::default(), 0);
        let mut relative = if size > 0.0 { 1.0 } else { 0.0 };
        let status = loop {
            if let Some(status) = certificates::linear_system(relative, self.tolerance) {
                break status;
            }
            let tolerance = (self.tolerance / relative).max(f64::EPSILON);
            let limits =
                CgLimits { tolerance, iterations: budget - iterations, radius: f64::INFINITY };
            let product = |v: &[f64], out: &mut [f64]| {
                multiply(v, out);
                Ok::<_, Infallible>(())
            };
            let precondition = precondition.as_mut().map(|apply| apply as Preconditioner);
            let Ok(outcome) = cg.solve(product, precondition, &residual, limits, &mut work);
            iterations += outcome.iterations;
            axpy(1.0, &work, &mut x);
            multiply(&x, &mut work);
            subtract(b, &work, &mut residual);
            let before = std::mem::replace(&mut relative, norm(&residual) / size);
            match outcome.ending {
                _ if relative <= self.tolerance => {}
                CgEnding::Converged if relative <= 0.9 * before => {}
                CgEnding::Converged => break Status::Stalled(Stall::NoDescent),
                CgEnding::IterationLimit => break Status::MaxIterations,
                CgEnding::NotPositive | CgEnding::Boundary => break Status::Unbounded,
                CgEnding::Breakdown => break Status::Failed,
            }
        };
        Ok(LinearSolution { x, residual: relative, status, iterations })
    }
}
