//! The one loop, and all that it keeps: budgets, the best point, observers and history.
//!
//! A solver supplies a step, and [`iterate`] repeats it. Anything may end the
//! run by returning a [`Stop`], which `?` carries out through the solver.

mod bounds;
mod ledger;
mod observer;
mod settings;
mod solution;
mod status;

use std::convert::Infallible;
use std::ops::ControlFlow;

pub(crate) use bounds::{Bounds, Limits};
pub use ledger::Run;
pub use observer::{Observed, Progress};
pub use settings::{Bounded, Seeded, Settings, Solver};
pub(crate) use solution::Digits;
pub use solution::{KktResiduals, Record, Solution};
pub use status::{Stall, Status, Stop, Test};

use crate::Error;

/// What an algorithm returns: it runs until something stops it.
pub type Ending = Result<Infallible, Stop>;

/// What the loop needs to know of a solver's state.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Iterate<'a> {
    x: &'a [f64],
    value: f64,
    optimality: Option<f64>,
    violation: f64,
    passed: Option<Test>,
    is_ranked: bool,
}

impl<'a> Iterate<'a> {
    /// A feasible point and the objective's value there.
    pub fn new(x: &'a [f64], value: f64) -> Self {
        Self { x, value, optimality: None, violation: 0.0, passed: None, is_ranked: false }
    }

    /// Adds the solver's measure of the distance from optimality.
    pub fn optimality(self, optimality: f64) -> Self {
        Self { optimality: Some(optimality), ..self }
    }

    /// Adds the largest violation of a constraint.
    pub fn violation(self, violation: f64) -> Self {
        Self { violation, ..self }
    }

    /// Ends the run as converged if `test` holds at this point.
    pub fn converged_if(self, holds: bool, test: Test) -> Self {
        self.judged(self.passed.or(holds.then_some(test)))
    }

    /// Adds the judge's finding.
    pub(crate) fn judged(self, passed: Option<Test>) -> Self {
        Self { passed, ..self }
    }

    /// Keeps the loop from comparing this point with the best, as the solver has done so.
    pub(crate) fn ranked(self) -> Self {
        Self { is_ranked: true, ..self }
    }
}

/// The loop: assesses the state, applies the stopping tests and budgets, tells
/// the observer, and takes a step.
pub fn iterate<'a, P: AsMut<Run<'a>>, S>(
    problem: &mut P,
    state: &mut S,
    assess: impl for<'s> FnMut(&mut P, &'s S) -> Result<Iterate<'s>, Stop>,
    mut step: impl FnMut(&mut P, &mut S) -> Result<(), Stop>,
) -> Ending {
    iterate_until(problem, state, assess, |problem, state| {
        step(problem, state).map(ControlFlow::Continue)
    })
}

/// The loop, for one phase of a run. The step that breaks it off is not counted.
pub(crate) fn iterate_until<'a, P: AsMut<Run<'a>>, S, B>(
    problem: &mut P,
    state: &mut S,
    mut assess: impl for<'s> FnMut(&mut P, &'s S) -> Result<Iterate<'s>, Stop>,
    mut step: impl FnMut(&mut P, &mut S) -> Result<ControlFlow<B>, Stop>,
) -> Result<B, Stop> {
    let first = assess(problem, state)?;
    problem.as_mut().checkpoint(first, false)?;
    loop {
        if let ControlFlow::Break(reason) = step(problem, state)? {
            return Ok(reason);
        }
        let next = assess(problem, state)?;
        problem.as_mut().checkpoint(next, true)?;
    }
}

/// The outcome of calling the user's closures at the point about to be returned.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub value: f64,
    /// Whether they are still the functions that were being replayed.
    pub replay_agrees: bool,
}

/// A closure that is never the same twice must not restart the run for ever.
const MOST_RESTARTS: usize = 3;

/// Runs an algorithm from the start, and checks its answer against the real
/// closures. If they have changed, it goes on from that answer.
///
/// `verify` returns `None` if every value already came from the closures.
pub(crate) fn solve<'a, P: AsMut<Run<'a>>>(
    problem: &mut P,
    mut algorithm: impl FnMut(&mut P, &[f64]) -> Ending,
    mut verify: impl FnMut(&mut P, &[f64]) -> Result<Option<Verdict>, Error>,
) -> Result<Solution, Error> {
    let mut x = problem.as_mut().solution.x.clone();
    let mut restarts = 0;
    loop {
        let Err(stop) = algorithm(problem, &x);
        let mut status = problem.as_mut().status_of(stop)?;
        x.clone_from(&problem.as_mut().solution.x);
        let changed = match verify(problem, &x) {
            Ok(verdict) => verdict.is_some_and(|verdict| problem.as_mut().accept(verdict)),
            Err(error) => {
                status = problem.as_mut().status_of(error.into())?;
                false
            }
        };
        let run = problem.as_mut();
        if changed && status.rests_on_values() {
            if restarts < MOST_RESTARTS && run.solution.value.is_finite() {
                restarts += 1;
                run.note("The objective changed during the run, which went on from there.");
                continue;
            }
            status = Status::Stalled(Stall::ChangingObjective);
        }
        return Ok(run.finish(status));
    }
}
