//! The method of multipliers, over a matrix-free solver for bounds.

mod iterate;
mod subproblem;

use super::driver::{self, Matrices, Method};
use super::program::{Phase, Program, Start};
use super::scaling::Scaling;
use super::{Constrained, Constraints, SubjectTo};
use crate::error::check_positive;
use crate::problem::{Minimize, Problem};
use crate::run::{Bounded, Ending, Settings, Solver};
use iterate::Iterate;

const DEFAULT_PENALTY: f64 = 10.0;

/// The method of multipliers, for problems whose Jacobian or Hessian is too large to store.
///
/// Each iteration minimizes the augmented Lagrangian of Powell, Hestenes and
/// Rockafellar within the bounds, by [`TrustRegion`](crate::TrustRegion), and then updates the
/// multipliers or raises the penalty, as in Birgin and Martínez, *Practical Augmented
/// Lagrangian Methods for Constrained Optimization* (2014). Only products with the
/// derivatives are used. Up to 300 variables the inner solver assembles its Hessian
/// from them; beyond that, memory is linear in the size of the recordings.
///
/// An iteration is one such minimization, of at most 500 steps. Limit the work by
/// [`max_evaluations`](Solver::max_evaluations) or [`max_time`](Solver::max_time).
///
///
/// ```
/// use thalweg::prelude::*;
///
/// // The distribution on 0, …, 9 with the most entropy and a mean of 3.
/// let moments = Constraints::new()
///     .equal(|p| p.iter().copied().sum(), 1.0)
///     .equal(|p| p.iter().zip(0..).map(|(&p, k)| p * f64::from(k)).sum(), 3.0);
/// let solution = AugmentedLagrangian::new()
///     .bounds(&[1e-12; 10], &[1.0; 10])
///     .subject_to(moments)
///     .minimize_autodiff(|p| p.iter().map(|&p| p * p.ln()).sum(), &[0.1; 10])?;
/// let p = &solution.x;
/// assert!(solution.converged() && (p[1] / p[0] - p[9] / p[8]).abs() < 1e-6);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct AugmentedLagrangian {
    settings: Settings,
    initial_penalty: Option<f64>,
}

impl AugmentedLagrangian {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The first penalty ρ, for the problem scaled to gradients of size 1. By default it is 10.
    pub fn initial_penalty(self, penalty: f64) -> Self {
        Self { initial_penalty: Some(penalty), ..self }
    }
}

impl Constrained<'_, AugmentedLagrangian> {
    /// See [`AugmentedLagrangian::initial_penalty`].
    pub fn initial_penalty(self, penalty: f64) -> Self {
        self.map(|solver| solver.initial_penalty(penalty))
    }
}

impl Method for AugmentedLagrangian {
    fn matrices(&self) -> Matrices {
        Matrices::None
    }

    fn descend(&self, program: &mut Program, start: Start) -> Phase {
        let scaling = Scaling::new(program, &start.sample, 1.0)?;
        let y = start
            .multipliers
            .map_or(vec![0.0; scaling.rows.len()], |y| scaling.scaled_multipliers(&y));
        let penalty = self.initial_penalty.unwrap_or(DEFAULT_PENALTY);
        let mut iterate = Iterate::new(scaling.point(start.sample), y, penalty);
        program.pursue(
            &mut iterate,
            |iterate| (&iterate.point.sample, scaling.user_multipliers(&iterate.y)),
            |program, iterate| iterate.step(program, &scaling),
        )
    }
}

impl Solver for AugmentedLagrangian {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for AugmentedLagrangian {}

impl Minimize for AugmentedLagrangian {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        self.solve_subject_to(&Constraints::new(), problem, x0)
    }
}

impl SubjectTo for AugmentedLagrangian {
    fn solve_subject_to(
        &self,
        constraints: &Constraints,
        problem: &mut Problem,
        x0: &[f64],
    ) -> Ending {
        check_positive("initial_penalty", self.initial_penalty.unwrap_or(DEFAULT_PENALTY))?;
        driver::solve(self, constraints, problem, x0)
    }
}
