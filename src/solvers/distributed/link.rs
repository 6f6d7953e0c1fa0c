//! The exchanges of one run, arranged so that no rank ever waits for one that has gone.
//!
//! Every exchange opens with a header of one fixed length, which says what the rank is about to do.
//! A rank that fails sends one last header to say so, and that meets whichever header the others
//! send next. All see the same sum, so all stop exchanging at once.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::Group;
use crate::Error;
use crate::run::{Solution, Status, Stop};

/// The bits in each of a header's two tags. Sums of their squares are exact up to 2¹⁷ ranks.
const TAG_BITS: u32 = 18;

/// Why ranks meet.
#[derive(Clone, Copy, Debug, Hash)]
pub(super) enum Purpose {
    Value,
    Gradient,
    Product,
    Hessian,
    Rounding,
    Verify,
    Vote,
    Count,
    Consensus,
    Finish(Status),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Open,
    /// This rank has finished, or told the others that it failed.
    Left,
    /// Others failed: this one, if it was only one.
    Abandoned(Option<usize>),
    OutOfStep,
}

pub(super) struct Link<'g> {
    group: &'g dyn Group,
    state: Cell<State>,
}

impl<'g> Link<'g> {
    /// Runs `solve` with a link, and makes its outcome agree with that of the other ranks.
    pub fn with(
        group: &'g dyn Group,
        solve: impl FnOnce(&Self) -> Result<Solution, Error>,
    ) -> Result<Solution, Error> {
        if group.rank() >= group.size() {
            let problem = format!("the group has rank {} of {}", group.rank(), group.size());
            return Err(Error::invalid(problem, "number the ranks from 0"));
        }
        let link = Self { group, state: Cell::new(State::Open) };
        let outcome = solve(&link);
        if let Ok(solution) = &outcome
            && link.meet(Purpose::Finish(solution.status), &[&solution.x], [0.0; 2]).is_ok()
        {
            link.state.set(State::Left);
        }
        let Some(breach) = link.breach() else { return outcome };
        let mut solution = outcome.map_err(|_| breach.clone())?;
        solution.status = Status::Failed;
        solution.notes.insert(0, breach.to_string());
        Ok(solution)
    }

    fn breach(&self) -> Option<Error> {
        const REMEDY: &str = "see the error there";
        match self.state.get() {
            State::Open | State::Left => None,
            State::Abandoned(Some(rank)) => {
                Some(Error::invalid(format!("rank {rank} failed"), REMEDY))
            }
            State::Abandoned(None) => Some(Error::invalid("several other ranks failed", REMEDY)),
            State::OutOfStep => Some(Error::invalid(
                "the ranks are out of step",
                "give each the same solver, settings and start",
            )),
        }
    }

    /// Checks that all ranks have come for the same purpose with the same vectors, and adds up
    /// their `numbers`.
    pub fn meet(
        &self,
        purpose: Purpose,
        vectors: &[&[f64]],
        numbers: [f64; 2],
    ) -> Result<[f64; 2], Stop> {
        if self.state.get() != State::Open {
            return Err(Status::Failed.into());
        }
        if self.group.size() == 1 {
            return Ok(numbers);
        }
        let [a, b] = tags(purpose, vectors);
        let mut header = [0.0, 0.0, a, a * a, b, b * b, numbers[0], numbers[1]];
        self.group.sum(&mut header);
        let [failures, culprit, a, aa, b, bb, first, second] = header;
        // Numbers are all equal exactly when the mean of their squares is the square of their mean.
        let equal = |sum: f64, squares: f64| {
            squares as u128 * self.group.size() as u128 == (sum as u128).saturating_pow(2)
        };
        self.state.set(if failures > 0.0 {
            State::Abandoned((failures == 1.0).then_some(culprit as usize))
        } else if equal(a, aa) && equal(b, bb) {
            return Ok([first, second]);
        } else {
            State::OutOfStep
        });
        Err(Status::Failed.into())
    }

    /// Adds up a vector, whose length the last meeting has settled.
    pub fn follow_with(&self, numbers: &mut [f64]) {
        self.group.sum(numbers);
    }

    /// Meets, and adds up a vector.
    pub fn sum(&self, purpose: Purpose, numbers: &mut [f64]) -> Result<(), Stop> {
        self.meet(purpose, &[&[numbers.len() as f64]], [0.0; 2])?;
        self.follow_with(numbers);
        Ok(())
    }

    /// The greatest of the ranks' counts.
    pub fn most(&self, count: usize) -> Result<usize, Stop> {
        let mut counts = vec![0.0; self.group.size()];
        counts[self.group.rank()] = count as f64;
        self.sum(Purpose::Count, &mut counts)?;
        Ok(counts.into_iter().fold(0.0, f64::max) as usize)
    }

    /// Whether any rank wants to stop, or has.
    pub fn any(&self, wish: bool) -> bool {
        !self.meet(Purpose::Vote, &[], [f64::from(wish), 0.0]).is_ok_and(|votes| votes[0] == 0.0)
    }

    /// Passes on the outcome of this rank's own work, and tells the others if that failed.
    pub fn report<T, E>(&self, outcome: Result<T, E>) -> Result<T, E> {
        outcome.inspect_err(|_| self.leave())
    }

    fn leave(&self) {
        if self.state.get() == State::Open {
            self.state.set(State::Left);
            self.group.sum(&mut [1.0, self.group.rank() as f64, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        }
    }
}

/// Covers every way out that the others do not know of: an early error, or a panic.
impl Drop for Link<'_> {
    fn drop(&mut self) {
        self.leave();
    }
}

fn tags(purpose: Purpose, vectors: &[&[f64]]) -> [f64; 2] {
    let mut hasher = DefaultHasher::new();
    purpose.hash(&mut hasher);
    vectors.iter().copied().flatten().for_each(|entry| entry.to_bits().hash(&mut hasher));
    let hash = hasher.finish();
    [hash, hash >> TAG_BITS].map(|bits| (bits % (1 << TAG_BITS)) as f64)
}
