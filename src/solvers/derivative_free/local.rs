//! What the local searches share: restarts, and the decision that a run has converged.

use super::reduced::{Minimum, Outcome, ReducedObjective};
use super::space::{Sample, Space};
use super::trend::follow_trend;
use crate::problem::Problem;
use crate::run::{Ending, Stop};
use crate::termination::polling::{Poll, poll};

/// Successive restarts scale their steps by these, so that none retraces the last.
const RESTART_SCALES: [f64; 3] = [-0.62, 0.38, -1.0];

/// A search that shrinks onto a point.
pub(super) trait LocalSearch: Sized {
    /// Whether to begin with a look along the whole of each axis. A search that moves along one
    /// line at a time needs that, since any ripple would hold it.
    const SURVEYS: bool;

    /// Starts afresh at `from`, with a signed step for each variable.
    fn begin(reduced: &mut ReducedObjective, from: Sample, steps: &[f64]) -> Result<Self, Stop>;

    fn step(&mut self, reduced: &mut ReducedObjective) -> Result<(), Stop>;

    fn best(&self) -> &Sample;

    /// The relative size of the region that is being searched.
    fn diameter(&self, space: &Space) -> f64;
}

/// Runs a search, again from wherever it collapses, until it comes back to where it began.
pub(super) fn run<S: LocalSearch>(
    problem: &mut Problem,
    space: &Space,
    initial_step: Option<f64>,
) -> Ending {
    let steps = space.local_steps(initial_step)?;
    let (mut reduced, start) = ReducedObjective::open(problem, space)?;
    let mut descent = Descent::<S> { search: None, origin: start, steps, restarts: 0 };
    reduced.repeat(|reduced| descent.advance(reduced))
}

struct Descent<S> {
    search: Option<S>,
    /// Where the current search began.
    origin: Sample,
    steps: Vec<f64>,
    restarts: usize,
}

impl<S: LocalSearch> Descent<S> {
    fn advance(&mut self, reduced: &mut ReducedObjective) -> Result<Outcome, Stop> {
        let search = match &mut self.search {
            Some(search) => search,
            none => {
                if S::SURVEYS {
                    self.origin = follow_trend(reduced, self.origin.x.clone(), &self.steps)?;
                }
                none.insert(S::begin(reduced, self.origin.clone(), &self.steps)?)
            }
        };
        search.step(reduced)?;
        let (best, diameter) = (search.best(), search.diameter(reduced.space));
        if diameter > reduced.tolerance {
            return Ok(Outcome::Searching(Some(diameter)));
        }
        let gained = best.is_clearly_below(&self.origin);
        let steps: Vec<f64> = if gained && !reduced.is_near(best, &self.origin) {
            let scale = RESTART_SCALES[self.restarts % RESTART_SCALES.len()];
            self.origin = best.clone();
            self.steps.iter().map(|step| scale * step).collect()
        } else {
            self.origin = match poll(reduced, best)? {
                Poll::Better(better) => better,
                Poll::Passed(test) => {
                    let (test, optimality) = (Some(test), Some(diameter));
                    return Ok(Outcome::Converged(Minimum {
                        sample: best.clone(),
                        test,
                        optimality,
                    }));
                }
            };
            let distance = reduced.space.separation(&best.x, &self.origin.x);
            let step = |(i, &x): (usize, &f64)| distance * reduced.space.size(i, x);
            best.x.iter().enumerate().map(step).collect()
        };
        self.restarts += 1;
        *search = S::begin(reduced, self.origin.clone(), &steps)?;
        Ok(Outcome::Searching(Some(search.diameter(reduced.space))))
    }
}
