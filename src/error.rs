//! What makes a question malformed.

use crate::autodiff::{self, NonFinite};

/// Why a run could not start. One that did start returns a
/// [`Status`](crate::Status) instead, however it ends.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A slice has the wrong length.
    #[error("`{argument}` has length {found}, but {expected} entries are needed; resize it")]
    #[non_exhaustive]
    Length {
        /// The argument's name.
        argument: &'static str,
        /// The length that fits the other arguments.
        expected: usize,
        /// The length that it has.
        found: usize,
    },
    /// An entry of a slice is out of range.
    #[error("`{argument}[{index}]` is {value}; make it {requirement}")]
    #[non_exhaustive]
    Entry {
        /// The argument's name.
        argument: &'static str,
        /// The entry's index.
        index: usize,
        /// The entry.
        value: f64,
        /// What it must be.
        requirement: &'static str,
    },
    /// A lower limit is above its upper limit.
    #[error(
        "in `{argument}`, the lower limit {lower} at index {index} is above the upper limit {upper}; swap or widen them"
    )]
    #[non_exhaustive]
    CrossedLimits {
        /// The argument's name.
        argument: &'static str,
        /// The index of the two limits.
        index: usize,
        /// The lower limit.
        lower: f64,
        /// The upper limit.
        upper: f64,
    },
    /// A setting is out of range.
    #[error("`{name}` is {value}; make it {requirement}")]
    #[non_exhaustive]
    Setting {
        /// The setting's name.
        name: &'static str,
        /// Its value.
        value: f64,
        /// What it must be.
        requirement: &'static str,
    },
    /// A function or its derivative is infinite or NaN at the start.
    #[error("{what} is not finite at the start{}; check the data, or start where it is defined", because(.cause))]
    #[non_exhaustive]
    NotFinite {
        /// Which function.
        what: String,
        /// The operation that caused it, where the function was recorded.
        cause: Option<Box<NonFinite>>,
    },
    /// The question cannot be answered as it was put.
    #[error("{problem}; {remedy}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong.
        problem: String,
        /// What to do about it.
        remedy: &'static str,
    },
    /// A function could not be recorded.
    #[error(transparent)]
    Autodiff(#[from] autodiff::Error),
}

fn because(cause: &Option<Box<NonFinite>>) -> String {
    cause.as_ref().map_or_else(String::new, |cause| format!(": {cause}"))
}

impl Error {
    pub(crate) fn invalid(problem: impl Into<String>, remedy: &'static str) -> Self {
        Self::Invalid { problem: problem.into(), remedy }
    }

    pub(crate) fn not_finite(what: impl Into<String>, cause: Option<NonFinite>) -> Self {
        Self::NotFinite { what: what.into(), cause: cause.map(Box::new) }
    }

    pub(crate) fn is_missing_rule(&self) -> bool {
        matches!(self, Self::Autodiff(autodiff::Error::NoRule { .. }))
    }

    pub(crate) fn is_memory_limit(&self) -> bool {
        matches!(self, Self::Autodiff(autodiff::Error::MemoryLimit { .. }))
    }
}

pub(crate) fn check_length(
    argument: &'static str,
    found: usize,
    expected: usize,
) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Length { argument, expected, found }) }
}

pub(crate) fn check_setting(
    name: &'static str,
    value: f64,
    valid: bool,
    requirement: &'static str,
) -> Result<(), Error> {
    if valid { Ok(()) } else { Err(Error::Setting { name, value, requirement }) }
}

pub(crate) fn check_positive(name: &'static str, value: f64) -> Result<(), Error> {
    check_setting(name, value, value > 0.0 && value.is_finite(), "positive and finite")
}

pub(crate) fn check_non_negative(name: &'static str, value: f64) -> Result<(), Error> {
    check_setting(name, value, value >= 0.0 && value.is_finite(), "finite and at least 0")
}

pub(crate) fn check_entries(
    argument: &'static str,
    entries: &[f64],
    valid: impl Fn(f64) -> bool,
    requirement: &'static str,
) -> Result<(), Error> {
    match entries.iter().position(|&entry| !valid(entry)) {
        Some(index) => Err(Error::Entry { argument, index, value: entries[index], requirement }),
        None => Ok(()),
    }
}

pub(crate) fn check_finite(argument: &'static str, entries: &[f64]) -> Result<(), Error> {
    check_entries(argument, entries, f64::is_finite, "a finite number")
}

/// Checks `length` pairs of limits, of which any may be infinite on its own side.
pub(crate) fn check_limits(
    argument: &'static str,
    lower: &[f64],
    upper: &[f64],
    length: usize,
) -> Result<(), Error> {
    check_length("lower", lower.len(), length)?;
    check_length("upper", upper.len(), length)?;
    check_entries("lower", lower, |limit| limit < f64::INFINITY, "a number, or -∞ for no limit")?;
    check_entries(
        "upper",
        upper,
        |limit| limit > f64::NEG_INFINITY,
        "a number, or +∞ for no limit",
    )?;
    match lower.iter().zip(upper).position(|(lower, upper)| lower > upper) {
        Some(index) => {
            Err(Error::CrossedLimits { argument, index, lower: lower[index], upper: upper[index] })
        }
        None => Ok(()),
    }
}
