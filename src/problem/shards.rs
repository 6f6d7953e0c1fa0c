//! The losses of this process's shards.

use std::cell::RefCell;

use super::recorded::Closure;
use super::{Objective, Smoothness, Supplies};
use crate::Error;
use crate::autodiff::{Function, NonFinite};
use crate::run::{Stop, Verdict};
use crate::step::linalg::axpy;

/// One function for each shard. As an [`Objective`], their sum.
pub(crate) struct Shards<'f>(pub RefCell<Vec<Function<Closure<'f>>>>);

impl Shards<'_> {
    /// Adds up what each function returns, and what it writes.
    fn add_up(
        &self,
        out: &mut [f64],
        mut term: impl FnMut(&mut Function<Closure>, &mut [f64]) -> Result<f64, Stop>,
    ) -> Result<f64, Stop> {
        let mut part = vec![0.0; out.len()];
        out.fill(0.0);
        self.0.borrow_mut().iter_mut().try_fold(0.0, |sum, function| {
            let value = term(function, &mut part)?;
            axpy(1.0, &part, out);
            Ok(sum + value)
        })
    }
}

impl Objective for &Shards<'_> {
    fn supplies(&self) -> Supplies {
        Supplies { gradient: true, hvp: true, hessian: false }
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, Stop> {
        self.add_up(&mut [], |function, _| Ok(function.value(x)?))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Stop> {
        self.add_up(gradient, |function, part| Ok(function.gradient(x, part)?))
    }

    fn hvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        self.add_up(out, |function, part| Ok(function.hvp(x, v, part).map(|()| 0.0)?)).map(drop)
    }

    fn recordings(&self) -> usize {
        self.0.borrow().iter().map(Objective::recordings).max().unwrap_or(0)
    }

    fn smoothness(&self) -> Smoothness {
        self.0.borrow().iter().map(Objective::smoothness).max().unwrap_or(Smoothness::Analytic)
    }

    fn rounding_error(&mut self, x: &[f64]) -> Result<Option<f64>, Stop> {
        self.add_up(&mut [], |function, _| Ok(function.rounding_error(x)?)).map(Some)
    }

    fn verify(&mut self, x: &[f64]) -> Result<Option<Verdict>, Error> {
        let mut all = Verdict { value: 0.0, replay_agrees: true };
        for function in self.0.borrow_mut().iter_mut() {
            let (value, agrees) = function.verify(x)?;
            all = Verdict { value: all.value + value, replay_agrees: all.replay_agrees && agrees };
        }
        Ok(Some(all))
    }

    fn find_non_finite(&self, x: &[f64]) -> Option<NonFinite> {
        self.0.borrow().iter().find_map(|function| Objective::find_non_finite(function, x))
    }
}
