//! How a function is being evaluated, and why.

use std::fmt;

use super::{Policy, Replay};
use crate::plan::{Census, Plan};
use crate::simd;

/// How a function is being evaluated. Print it to see why.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// How often the function itself was called.
    pub calls: usize,
    /// How many requests were answered by replay.
    pub replays: usize,
    /// How often a plan was dropped because the function took another path.
    pub guard_failures: usize,
    /// Whether a plan stands.
    pub replaying: bool,
    /// The batched kernels in that plan.
    pub kernels: usize,
    /// The loops in that plan whose steps depend on each other.
    pub recurrences: usize,
    /// The blocks in that plan, such as tables and factorizations.
    pub blocks: usize,
    guards: usize,
    mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Replaying(Census, &'static str),
    Off,
    Changed,
    Wandering { detours: usize },
    Waiting,
}

impl Diagnostics {
    pub(super) fn new(policy: &Policy, plan: Option<&Plan>) -> Self {
        let Policy { calls, replays, guard_failures, detours, guards, .. } = *policy;
        let Census { kernels, recurrences, blocks, .. } =
            plan.map_or_else(Census::default, |plan| plan.census);
        let mode = match plan {
            Some(plan) => Mode::Replaying(plan.census, simd::name(plan.level)),
            None if policy.replay == Replay::Never => Mode::Off,
            None if policy.changed => Mode::Changed,
            None if detours > 0 => Mode::Wandering { detours },
            None => Mode::Waiting,
        };
        Self {
            calls,
            replays,
            guard_failures,
            replaying: plan.is_some(),
            kernels,
            recurrences,
            blocks,
            guards,
            mode,
        }
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mode {
            Mode::Replaying(census, instructions) => {
                let total = census.in_kernels + census.in_recurrences + census.one_by_one;
                let share = |part: usize| 100.0 * part as f64 / total.max(1) as f64;
                write!(f, "replaying {total} operations ({instructions}): ")?;
                write!(f, "{:.0}% in {} kernels, ", share(census.in_kernels), self.kernels)?;
                write!(
                    f,
                    "{:.0}% in {} recurrences, ",
                    share(census.in_recurrences),
                    self.recurrences
                )?;
                write!(f, "{:.0}% one by one", share(census.one_by_one))?;
                if self.blocks > 0 { write!(f, "; and {} blocks", self.blocks) } else { Ok(()) }
            }
            Mode::Off => write!(f, "plain tape: replay is switched off"),
            Mode::Changed => {
                write!(f, "plain tape: the function changed while it was being replayed")
            }
            Mode::Wandering { detours } => write!(
                f,
                "plain tape: {detours} calls took a new path; `select`, `abs`, `min` and `max` \
                 need no guard, unlike `if` and `value()`"
            ),
            Mode::Waiting => write!(f, "plain tape: too few evaluations yet to repay planning"),
        }?;
        let Self { calls, replays, guards, guard_failures, .. } = self;
        write!(
            f,
            "\n{calls} calls, {replays} replays; {guards} guards, failed {guard_failures} times"
        )
    }
}
