//! A source of values and derivatives.

use crate::Error;
use crate::autodiff::NonFinite;
use crate::run::{Stop, Verdict};
use crate::step::linalg::Sparse;

/// The derivatives that an objective has of its own. [`Problem`](super::Problem)
/// builds the rest from those.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Supplies {
    pub gradient: bool,
    pub hvp: bool,
    pub hessian: bool,
}

/// How far an objective's derivatives can be believed. A sum is as bad as its worst term.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Smoothness {
    /// It has no branch, and no operation with a kink.
    Analytic,
    /// It was not recorded.
    Unknown,
    /// The gradient may be that of one side of a kink, or of neither.
    Kinked,
    /// It read a value or found two equal, so the recording may miss some dependence.
    Opaque,
}

impl Smoothness {
    pub fn recorded(may_hide_dependence: bool, may_have_kinks: bool) -> Self {
        match (may_hide_dependence, may_have_kinks) {
            (true, _) => Self::Opaque,
            (false, true) => Self::Kinked,
            (false, false) => Self::Analytic,
        }
    }
}

/// A function to minimize. Only the derivatives that it [`Supplies`] are called.
pub(crate) trait Objective {
    fn supplies(&self) -> Supplies {
        Supplies::default()
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, Stop>;

    /// The value at each of the points, which lie end to end.
    fn values(&mut self, points: &[f64], values: &mut [f64]) -> Result<(), Stop> {
        for (x, value) in points.chunks_exact(points.len() / values.len()).zip(values) {
            *value = self.value(x)?;
        }
        Ok(())
    }

    fn gradient(&mut self, _x: &[f64], _gradient: &mut [f64]) -> Result<f64, Stop> {
        Err(missing("gradient"))
    }

    fn hvp(&mut self, _x: &[f64], _v: &[f64], _out: &mut [f64]) -> Result<(), Stop> {
        Err(missing("Hessian-vector product"))
    }

    fn hessian(&mut self, _x: &[f64], _out: &mut [f64]) -> Result<(), Stop> {
        Err(missing("Hessian"))
    }

    /// The size of the sparse Hessian, if there is one with at most this many entries.
    fn hessian_entries(&mut self, _x: &[f64], _at_most: usize) -> Result<Option<usize>, Stop> {
        Ok(None)
    }

    fn sparse_hessian(&mut self, _x: &[f64]) -> Result<Option<Sparse>, Stop> {
        Ok(None)
    }

    /// How often the user's closure was called to record it. Second derivatives can add to that.
    fn recordings(&self) -> usize {
        0
    }

    /// What the last recording shows. All ranks of a distributed run must ask together.
    fn smoothness(&self) -> Smoothness {
        Smoothness::Unknown
    }

    /// The most that rounding can change the value, if a recording shows it.
    fn rounding_error(&mut self, _x: &[f64]) -> Result<Option<f64>, Stop> {
        Ok(None)
    }

    /// Calls the user's closure, if values may have come from replay instead.
    fn verify(&mut self, _x: &[f64]) -> Result<Option<Verdict>, Error> {
        Ok(None)
    }

    fn find_non_finite(&self, _x: &[f64]) -> Option<NonFinite> {
        None
    }
}

fn missing(what: &str) -> Stop {
    Error::invalid(format!("the objective has no {what}"), "use `minimize_autodiff`").into()
}

/// A closure of which only values are known.
pub(crate) struct BlackBox<F>(pub F);

impl<F: FnMut(&[f64]) -> f64> Objective for BlackBox<F> {
    fn value(&mut self, x: &[f64]) -> Result<f64, Stop> {
        Ok((self.0)(x))
    }
}
