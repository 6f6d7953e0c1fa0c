//! What an integration returns.

use std::fmt;
use std::ops::Index;

use crate::autodiff::Scalar;

/// How an integration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// It reached the last time.
    Complete,
    /// The solution stopped being finite, or no step was short enough to follow it.
    BlewUp,
    /// It used up [`Accuracy::max_steps`](super::Accuracy::max_steps). If the
    /// system is stiff, use [`Ode::auto`](super::Ode::auto).
    MaxSteps,
    /// Both sides of a switch in the rate drive the state back to it.
    Chattering,
    /// An event came ever more often, as when a ball comes to rest.
    EndlessEvents,
    /// The algebraic rows do not determine their states, or have no solution near the guess.
    Singular,
    /// The system does not fit in memory.
    TooLarge,
    /// The problem makes no sense, as with an algebraic row that is not there. Inside an objective,
    /// the error says why.
    Invalid,
}

impl Outcome {
    const ALL: [Self; 8] = [
        Self::Complete,
        Self::BlewUp,
        Self::MaxSteps,
        Self::Chattering,
        Self::EndlessEvents,
        Self::Singular,
        Self::TooLarge,
        Self::Invalid,
    ];

    pub(super) fn code(self) -> f64 {
        f64::from(self as u8)
    }

    pub(super) fn of_code(code: f64) -> Self {
        Self::ALL.into_iter().find(|outcome| outcome.code() == code).unwrap_or(Self::Invalid)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Complete => "it is complete",
            Self::BlewUp => "the solution blew up, or the rate is not finite; check the rate there",
            Self::MaxSteps => "the steps ran out; raise `max_steps`, or use `Ode::auto` if it is stiff",
            Self::Chattering => "the rate chatters at a switch; smooth it, or give it hysteresis",
            Self::EndlessEvents => "an event repeats endlessly; make its jump leave the state at rest",
            Self::Singular => "the algebraic rows are singular; make them determine their states, from a nearer guess",
            Self::TooLarge => "the system does not fit in memory; use fewer states or times, or an explicit method",
            Self::Invalid => "the problem is invalid; `algebraic` needs rows that exist, and an implicit method",
        })
    }
}

/// The state at each time: `trajectory[i]` belongs to `times[i]`. States that the
/// integration did not reach are NaN.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Trajectory<S> {
    /// The states, end to end.
    pub(super) entries: Vec<S>,
    pub(super) dimension: usize,
    pub(super) times: usize,
    // These are scalars, so that reading one leaves a guard. Steps that did not look at the state
    // have no outcome, and their time reached is the last.
    pub(super) outcome: Option<S>,
    pub(super) time_reached: S,
    pub(super) steps: S,
}

impl<S: Scalar> Trajectory<S> {
    pub(super) fn refused(y0: &[S], times: &[f64], outcome: Outcome) -> Self {
        Self {
            entries: y0.iter().copied().chain(vec![f64::NAN.into(); y0.len()]).collect(),
            dimension: y0.len(),
            times: times.len(),
            outcome: Some(outcome.code().into()),
            time_reached: times[0].into(),
            steps: S::zero(),
        }
    }

    /// The states in order, from the initial one.
    pub fn states(&self) -> impl DoubleEndedIterator<Item = &[S]> + ExactSizeIterator {
        (0..self.times).map(|i| &self[i])
    }

    /// The state at the last time.
    #[must_use]
    pub fn last(&self) -> &[S] {
        &self[self.times - 1]
    }

    /// The steps that were tried, rejected ones included.
    #[must_use]
    pub fn steps(&self) -> usize {
        self.steps.value() as usize
    }

    /// How the integration ended.
    #[must_use]
    pub fn outcome(&self) -> Outcome {
        match self.outcome {
            Some(code) => Outcome::of_code(code.value()),
            None if self.last().iter().all(|y| y.is_finite()) => Outcome::Complete,
            None => Outcome::BlewUp,
        }
    }

    /// How far the integration got: the last time, if it is complete.
    #[must_use]
    pub fn time_reached(&self) -> f64 {
        self.time_reached.value()
    }
}

impl<S> Index<usize> for Trajectory<S> {
    type Output = [S];

    fn index(&self, time: usize) -> &[S] {
        assert!(time < self.times, "there are {} times, so none has the index {time}", self.times);
        // A problem that was refused keeps one state of NaN for all times after the first.
        let start = (time * self.dimension).min(self.entries.len() - self.dimension);
        &self.entries[start..][..self.dimension]
    }
}
