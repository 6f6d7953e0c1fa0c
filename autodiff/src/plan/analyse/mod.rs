//! From a recording to a plan.
//!
//! 1. `fragments` cuts the recording at the terms of long sums, at the outputs,
//!    and at every value that two fragments share.
//! 2. `groups` collects the fragments that have the same shape and are equally
//!    far from the outputs. None of them can depend on another.
//! 3. `schedule` makes each large group a kernel. In what is left, `period`
//!    looks for a loop, which becomes a `recurrence`.
//!
//! A loop that was rolled up in recording passes through as one operation, and `rolled` makes
//! its stages. So does a long chain of `max` or `min`, which `extrema` finds.
//!
//! Each step is a pass or two over the recording, so the time is linear.

mod body;
mod builder;
mod extrema;
mod fragments;
mod groups;
mod period;
mod recurrence;
mod rolled;
mod schedule;
mod usage;

pub(crate) use usage::Usage;

/// Marks a node that has no fragment, or no slot.
const NONE: u32 = u32::MAX;
