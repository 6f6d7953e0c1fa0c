//! The outer iteration: minimize, then update the multipliers and the penalty.

use std::ops::ControlFlow;

use super::subproblem::{Subproblem, Terms};
use crate::problem::solve_inner;
use crate::run::{Bounded, Solver, Stall, Status, Stop};
use crate::smooth::TrustRegion;
use crate::solvers::constrained::program::Program;
use crate::solvers::constrained::scaling::{Point, Scaling};

use crate::step::linalg::{norm, norm_inf};

const STRONG_PENALTY: f64 = 1e4;
const LARGEST_PENALTY: f64 = 1e16;

/// The penalty grows tenfold unless the infeasibility falls to this share.
const SUFFICIENT_PROGRESS: f64 = 0.25;

/// A feasible iterate does not by itself call for a more accurate minimization than this.
const FINEST: f64 = 1e-11;

const INNER_ITERATIONS: usize = 500;

/// A minimization that runs out of steps is taken up again this often, before the method moves on.
const MOST_REPEATS: usize = 3;

pub(super) struct Iterate {
    pub point: Point,
    pub y: Vec<f64>,
    /// ρ.
    pub penalty: f64,
    /// The largest of the violations and of the slack that constraints with a multiplier have.
    infeasibility: f64,
    /// The projected gradient at which the next minimization ends.
    accuracy: f64,
    /// The least infeasible point so far, until it has been retreated to.
    refuge: Option<Point>,
    /// How many minimizations in a row have run out of steps.
    repeats: usize,
}

impl Iterate {
    pub fn new(point: Point, y: Vec<f64>, penalty: f64) -> Self {
        Self {
            refuge: Some(point.clone()),
            point,
            y,
            penalty,
            infeasibility: f64::INFINITY,
            accuracy: 1e-3,
            repeats: 0,
        }
    }

    fn terms(&self) -> Terms<'_> {
        Terms { y: &self.y, penalty: self.penalty }
    }

    pub fn step(&mut self, program: &mut Program, scaling: &Scaling) -> Result<(), Stop> {
        if self.penalty > LARGEST_PENALTY || self.point.w.is_empty() {
            let infeasible = is_stuck_outside(program, scaling, &self.point, 1e-3)?;
            return Err(if infeasible {
                Status::Infeasible.into()
            } else {
                Stall::NoDescent.into()
            });
        }
        let (point, finished) = self.minimize(program, scaling)?;
        let violation = scaling.limits.violation(&point.constraints);
        let before = scaling.limits.violation(&self.point.constraints);
        if violation > 10.0 * before.max(1.0) && program.is_clearly_infeasible(&point.sample)? {
            // The objective has outrun the penalty.
            self.penalty *= 10.0;
            return Ok(());
        }
        let (gaps, y) = self.terms().shifted(&scaling.limits, &point.constraints);
        let infeasibility = norm_inf(&gaps);
        self.point = point;
        self.repeats = if finished || self.repeats == MOST_REPEATS { 0 } else { self.repeats + 1 };
        if self.repeats > 0 && violation >= 0.5 * before {
            // A larger penalty would only make the unfinished subproblem harder.
            return Ok(());
        }
        self.y = y;
        if violation > 0.9 * before
            && self.penalty >= 1e6
            && is_stuck_outside(program, scaling, &self.point, 1e-6)?
        {
            return self.retreat(scaling);
        }
        if self
            .refuge
            .as_ref()
            .is_some_and(|refuge| violation < scaling.limits.violation(&refuge.constraints))
        {
            self.refuge = Some(self.point.clone());
        }
        // Below the rounding error of the constraints, a larger penalty only makes more noise.
        let rounding = 1e-14 * norm_inf(&self.point.w).max(1.0);
        if infeasibility > (SUFFICIENT_PROGRESS * self.infeasibility).max(rounding.min(1e-6)) {
            self.penalty *= 10.0;
        }
        self.infeasibility = infeasibility;
        self.accuracy =
            (0.1 * self.accuracy).min(0.1 * infeasibility).max(FINEST.min(0.1 * self.accuracy));
        Ok(())
    }

    /// A weak penalty can let the objective lead into a local minimum of the violation. Before the
    /// problem is called infeasible, a strong one is tried once from the most feasible point.
    fn retreat(&mut self, scaling: &Scaling) -> Result<(), Stop> {
        let violation = |point: &Point| scaling.limits.violation(&point.constraints);
        let refuge =
            self.refuge.take().filter(|refuge| violation(refuge) < 0.9 * violation(&self.point));
        *self = Self {
            refuge: None,
            ..Self::new(refuge.ok_or(Status::Infeasible)?, vec![0.0; self.y.len()], STRONG_PENALTY)
        };
        Ok(())
    }

    /// The differentiated minimum of the augmented Lagrangian, and whether the steps sufficed to find it.
    fn minimize(&self, program: &mut Program, scaling: &Scaling) -> Result<(Point, bool), Stop> {
        let solver = TrustRegion::new()
            .bounds(&scaling.bounds.lower, &scaling.bounds.upper)
            .tolerance(0.0)
            .max_iterations(INNER_ITERATIONS)
            .observer(|progress| match progress.optimality {
                Some(slope) if slope <= self.accuracy => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            });
        let mut subproblem =
            Subproblem { program, scaling, terms: self.terms(), point: Some(self.point.clone()) };
        let solution = solve_inner(&solver, &mut subproblem, &self.point.w)?;
        subproblem.visit(&solution.x)?;
        let mut point = subproblem.point.ok_or(Stall::NoDescent)?;
        if program.differentiate(&mut point.sample)? {
            Ok((point, solution.status != Status::MaxIterations))
        } else {
            Err(Stall::NoDescent.into())
        }
    }
}

/// Whether the point is infeasible, and stationary for the sum of squared violations.
fn is_stuck_outside(
    program: &mut Program,
    scaling: &Scaling,
    point: &Point,
    tolerance: f64,
) -> Result<bool, Stop> {
    let Point { w, constraints, sample, .. } = point;
    let mut excess: Vec<f64> =
        constraints.iter().enumerate().map(|(j, &c)| scaling.limits.excess(j, c)).collect();
    let size = norm(&excess);
    excess.iter_mut().for_each(|entry| *entry /= size.max(f64::MIN_POSITIVE));
    let slopes = scaling.covector(&program.vjp(&sample.x, &scaling.weights(&excess))?, 1.0);
    let projected = |i: usize| scaling.bounds.projected_slope(i, w[i], slopes[i]).abs();
    let stationary = (0..w.len()).all(|i| projected(i) <= tolerance * size.min(1.0));
    Ok(stationary && program.is_clearly_infeasible(sample)?)
}
