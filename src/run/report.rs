//! What a solver tells the loop of a point.

use super::Test;

/// What the loop needs to know of a solver's state.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Iterate<'a> {
    pub(super) x: &'a [f64],
    pub(super) value: f64,
    pub(super) optimality: Option<f64>,
    pub(super) violation: f64,
    pub(super) passed: Option<Test>,
    pub(super) is_ranked: bool,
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

/// The outcome of calling the user's closures at the point about to be returned.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub value: f64,
    /// Whether they are still the functions that were being replayed.
    pub replay_agrees: bool,
}
