//! The last stretch of a global search, by gradients.

use super::inner::{adopt, descend_or_stay, quasi_newton};
use super::reduced::{Minimum, ReducedObjective};
use super::space::Sample;
use crate::Error;
use crate::run::{Solver, Stop};
use crate::solvers::smooth::Lbfgs;

/// The gradients that a polish may expect to be left of the budget.
const RESERVED_GRADIENTS: usize = 200;
/// The most gradients of one polish, for each variable. A kink could otherwise absorb the budget.
const GRADIENTS_PER_VARIABLE: usize = 100;
/// The share of `max_time` after which the best point is polished.
const LATE: f64 = 0.9;

/// Finishes the points of a global search by L-BFGS, and keeps some of each budget for that.
pub(super) struct Polisher {
    /// `None` if the user wants no polish.
    local: Option<Lbfgs>,
    /// A polish is due when no more evaluations than this are left.
    reserve: usize,
    full_reserve: usize,
    /// Whether the polish before `max_time` is still to come.
    awaits_deadline: bool,
    /// The last point polished, and what came of it.
    last: Option<(Vec<f64>, Minimum)>,
}

impl Polisher {
    pub fn new(reduced: &ReducedObjective, enabled: Option<bool>) -> Result<Self, Error> {
        let (run, n) = (&reduced.problem.run, reduced.space.dimension());
        let gradient_cost = if reduced.problem.supplies.gradient { 1 } else { 2 * n + 1 };
        let most = GRADIENTS_PER_VARIABLE * n.max(10) * gradient_cost;
        let local = adopt(&quasi_newton().max_evaluations(most), run.settings)?;
        // A third of the budget at most, so that the search keeps the larger part.
        let reserve = (run.evaluations_left() / 3).min(RESERVED_GRADIENTS * gradient_cost);
        Ok(Self {
            local: enabled.unwrap_or(true).then_some(local),
            reserve,
            full_reserve: reserve,
            awaits_deadline: true,
            last: None,
        })
    }

    /// Polishes `best` if a budget is about to end, given the evaluations that are to come next.
    pub fn before_spending(
        &mut self,
        reduced: &mut ReducedObjective,
        best: &Sample,
        evaluations: usize,
    ) -> Result<Option<Minimum>, Stop> {
        if best.value.is_infinite() {
            return Ok(None);
        }
        let run = &reduced.problem.run;
        let last_iteration = run.settings.max_iterations.unwrap_or(run.default_iterations);
        let is_late = self.awaits_deadline && run.is_late(LATE);
        self.awaits_deadline &= !is_late;
        if run.evaluations_left() < self.reserve + evaluations
            || run.solution.iterations + 1 == last_iteration
            || is_late
        {
            let found = self.polish(reduced, best.clone())?;
            // The search gets back what the polish left, and may yet find a better basin.
            self.reserve = self.reserve.min(reduced.problem.run.evaluations_left() / 3);
            return Ok(Some(found));
        }
        Ok(None)
    }

    /// Gives the next search's polish first claim on what is left of the budget.
    pub fn renew(&mut self) {
        self.reserve = self.full_reserve;
    }

    pub fn polish(
        &mut self,
        reduced: &mut ReducedObjective,
        from: Sample,
    ) -> Result<Minimum, Stop> {
        let Some(local) = &self.local else { return Ok(from.into()) };
        if let Some((_, minimum)) = self.last.as_ref().filter(|(x, _)| *x == from.x) {
            return Ok(minimum.clone());
        }
        let minimum = descend_or_stay(local, reduced, from.clone())?;
        self.last = Some((from.x, minimum.clone()));
        Ok(minimum)
    }
}
