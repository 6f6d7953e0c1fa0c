//! The minima that a global search has found, and how it ends at the best of them.

use super::reduced::{Minimum, Outcome, ReducedObjective, has_budget};
use super::space::{Sample, Space};
use crate::run::{Settings, Stall, Status, Stop};
use crate::termination::polling::{Poll, poll};

/// The most restarts by default: without a budget of evaluations or time, and with one.
const RESTARTS: [usize; 2] = [4, 30];
/// Restarts end once this many searches have reached the best minimum. One that has only its value
/// counts half, since a symmetry makes many copies of a poor minimum too.
const AGREEMENT: f64 = 3.0;
/// How often the last point may give way to a better neighbour.
const MOST_CORRECTIONS: usize = 30;
/// Minima whose variables differ by less than this share are the same one.
const SAME_PLACE: f64 = 1e-3;
/// So are those whose values differ by fewer roundings than this.
const SAME_VALUE: f64 = 16.0;

/// Whether two searches have found the same minimum, or copies of it under a symmetry.
pub(super) fn is_same_minimum(space: &Space, a: &Sample, b: &Sample) -> bool {
    let rounding = a.rounding().min(b.rounding());
    (a.value - b.value).abs() <= SAME_VALUE * rounding || space.separation(&a.x, &b.x) <= SAME_PLACE
}

/// The restarts that are left.
#[derive(Debug)]
pub(super) struct Restarts(usize);

impl Restarts {
    pub fn new(given: Option<usize>, settings: &Settings) -> Self {
        Self(given.unwrap_or(RESTARTS[usize::from(has_budget(settings))]))
    }

    /// Takes one, unless there is none or the searches keep ending at the best minimum.
    pub fn take(&mut self, minima: &Minima) -> bool {
        let granted = self.0 > 0 && minima.visits < AGREEMENT;
        self.0 -= usize::from(granted);
        granted
    }
}

/// The best minimum so far.
#[derive(Clone, Debug, Default)]
pub(super) struct Minima {
    best: Option<Minimum>,
    /// How many searches have ended there.
    visits: f64,
}

impl Minima {
    pub fn value(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.sample.value)
    }

    /// Counts a search that has ended, and says whether it found a new best minimum.
    pub fn record(&mut self, space: &Space, found: Minimum) -> bool {
        let lower = found.sample.value < self.value();
        match &mut self.best {
            Some(best) if is_same_minimum(space, &best.sample, &found.sample) => {
                let returned = space.separation(&best.sample.x, &found.sample.x) <= SAME_PLACE;
                self.visits += if returned { 1.0 } else { 0.5 };
                if lower || (found.test.is_some() && best.test.is_none() && ties(&found, best)) {
                    *best = found;
                }
                false
            }
            best if lower => {
                (*best, self.visits) = (Some(found), 1.0);
                true
            }
            _ => false,
        }
    }

    /// Ends the run at the lowest point, once that has passed a test.
    pub fn conclude(
        &mut self,
        reduced: &mut ReducedObjective,
        refine: impl FnOnce(&mut ReducedObjective, Sample) -> Result<Minimum, Stop>,
    ) -> Result<Outcome, Stop> {
        let lowest = reduced.lowest();
        if let Some(status) = reduced.constrained {
            let Status::Converged(test) = status else { return Err(status.into()) };
            let optimality = reduced.problem.run.solution.optimality;
            return Ok(Outcome::Converged(Minimum {
                sample: lowest,
                test: Some(test),
                optimality,
            }));
        }
        let start_value = reduced.problem.run.solution.start_value;
        // A point on the way, such as a trial of a line search, may be lower than every minimum.
        let known = self.best.take().filter(|best| {
            best.test.is_some()
                && best.sample.value <= start_value
                && is_same_minimum(reduced.space, &best.sample, &lowest)
        });
        let mut best = known.map_or_else(|| refine(reduced, lowest), Ok)?;
        for _ in 0..MOST_CORRECTIONS {
            if best.test.is_none() {
                match poll(reduced, &best.sample)? {
                    Poll::Better(better) => best = better.into(),
                    Poll::Passed(test) => best.test = Some(test),
                }
            }
            if best.test.is_some() {
                return Ok(Outcome::Converged(best));
            }
        }
        reduced.as_mut().note("The search ended short of a minimum; run a local solver from here.");
        Err(Stall::NoDescent.into())
    }
}

fn ties(a: &Minimum, b: &Minimum) -> bool {
    a.sample.value <= b.sample.value + SAME_VALUE * b.sample.rounding()
}
