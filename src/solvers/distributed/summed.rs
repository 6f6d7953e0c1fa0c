//! The sum of the ranks' objectives.

use std::cell::Cell;

use super::link::{Link, Purpose};
use crate::Error;
use crate::autodiff::NonFinite;
use crate::problem::{Objective, Problem, Smoothness, Supplies};
use crate::run::{self, Ending, Run, Solution, Solver, Stop, Verdict};

/// Runs an algorithm on the sum of each rank's `local` objective.
pub(super) fn solve(
    link: &Link,
    solver: &impl Solver,
    local: &mut dyn Objective,
    x0: &[f64],
    algorithm: impl FnMut(&mut Problem, &[f64]) -> Ending,
) -> Result<Solution, Error> {
    let any_stops = |wish| link.any(wish);
    let mut run = Run::new(solver, x0)?;
    run.any_stops = Some(&any_stops);
    let mut summed = Summed { link, local, recordings: Cell::new(0) };
    run::solve(&mut Problem::new(run, &mut summed), algorithm, Problem::verify)
}

struct Summed<'s, 'g> {
    link: &'s Link<'g>,
    local: &'s mut dyn Objective,
    /// The most on any rank. Budgets depend on it, so all ranks must have the same.
    recordings: Cell<usize>,
}

impl Summed<'_, '_> {
    /// Adds up a value and a vector that belong to the `vectors`.
    fn add_up(
        &self,
        purpose: Purpose,
        vectors: &[&[f64]],
        value: Result<f64, Stop>,
        out: &mut [f64],
    ) -> Result<f64, Stop> {
        let [value, _] = self.link.meet(purpose, vectors, [self.link.report(value)?, 0.0])?;
        if !out.is_empty() {
            self.link.follow_with(out);
        }
        Ok(value)
    }
}

impl Objective for Summed<'_, '_> {
    fn supplies(&self) -> Supplies {
        self.local.supplies()
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, Stop> {
        let value = self.local.value(x);
        self.add_up(Purpose::Value, &[x], value, &mut [])
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Stop> {
        let value = self.local.gradient(x, gradient);
        self.add_up(Purpose::Gradient, &[x], value, gradient)
    }

    fn hvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        let outcome = self.local.hvp(x, v, out).map(|()| 0.0);
        self.add_up(Purpose::Product, &[x, v], outcome, out).map(drop)
    }

    fn hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        let outcome = self.local.hessian(x, out).map(|()| 0.0);
        self.add_up(Purpose::Hessian, &[x], outcome, out).map(drop)
    }

    fn recordings(&self) -> usize {
        let own = self.local.recordings();
        if self.link.any(own > self.recordings.get()) {
            self.recordings.set(self.link.most(own).unwrap_or(own));
        }
        self.recordings.get()
    }

    fn smoothness(&self) -> Smoothness {
        let own = self.local.smoothness();
        let worst_first = [Smoothness::Opaque, Smoothness::Kinked, Smoothness::Unknown];
        let worst = worst_first.into_iter().find(|&level| self.link.any(own == level));
        worst.unwrap_or(Smoothness::Analytic)
    }

    fn rounding_error(&mut self, x: &[f64]) -> Result<Option<f64>, Stop> {
        let own = self.local.rounding_error(x).map(|error| error.unwrap_or(0.0));
        self.add_up(Purpose::Rounding, &[x], own, &mut []).map(Some)
    }

    fn verify(&mut self, x: &[f64]) -> Result<Option<Verdict>, Error> {
        let Some(own) = self.link.report(self.local.verify(x))? else { return Ok(None) };
        let sums =
            self.link.meet(Purpose::Verify, &[x], [own.value, f64::from(!own.replay_agrees)]);
        Ok(sums.ok().map(|[value, changed]| Verdict { value, replay_agrees: changed == 0.0 }))
    }

    fn find_non_finite(&self, x: &[f64]) -> Option<NonFinite> {
        self.local.find_non_finite(x)
    }
}
