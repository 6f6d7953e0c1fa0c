//! Rolling a long loop up while it is recorded, so that its operations never all exist.
//!
//! - `period` finds what repeats at the end of the recording so far.
//! - `rolled` keeps one row of such a loop, and what differs in the others.
//! - `carried` tells its running sums from the state of a recurrence.
//! - `close` makes each loop one operation for the planner, or writes it out again.
//!
//! Slots are numbered as if nothing had been rolled up, until the recording is closed.

mod carried;
mod close;
mod period;
mod rolled;

pub(crate) use carried::LARGEST_STATE;
pub(crate) use close::{Loop, Reader};
pub(crate) use period::narrowest_cut;
pub(crate) use rolled::{Rolled, Rule};

use super::fingerprint::Fingerprint;
use super::{NODE_BYTES, Tape};

/// A recording is first searched for a loop at this length, and again each time that it doubles.
pub(super) const FIRST_SEARCH: usize = 1 << 13;
/// While a loop goes on, this many operations wait in the cache to be compared with it.
const BATCH: usize = 1 << 10;
/// A loop with fewer rows is likely to be part of a longer one's row.
const FEWEST_ROWS: usize = 256;
/// A loop whose rows another reads is written out again. After this many, as in a grid's time
/// steps, the search ends.
const MOST_CHAINED: usize = 3;
/// More recurrences than this, as for many time series, are better off side by side in lanes.
const MOST_RECURRENCES: usize = 7;

#[derive(Default)]
pub(super) struct Roller {
    /// Each with the index among the tape's nodes at which it is missing.
    loops: Vec<(usize, Rolled)>,
    /// Whether the last may have more rows.
    is_open: bool,
    /// The operations in the loops, and the bytes of all but an open one.
    pub missing: usize,
    closed_bytes: usize,
    /// How many loops have read the rows of another.
    chained: usize,
    /// How many recurrences have been found.
    recurrences: usize,
    /// Of the operations up to the last that was rolled up.
    fingerprint: Fingerprint,
}

impl Roller {
    pub fn bytes(&self) -> usize {
        self.closed_bytes
            + self.loops.last().filter(|_| self.is_open).map_or(0, |open| open.1.bytes())
    }

    /// Takes what it can off the tape, within `room` bytes. Returns the tape's length at which to
    /// come back.
    pub fn advance(&mut self, tape: &mut Tape, room: usize) -> usize {
        if !self.is_open {
            let first = self.loops.last().map_or(tape.inputs, |last| last.0);
            let found = period::find_loop(&tape.nodes[first..], first + self.missing, &tape.tables);
            let is_recurrence = found.as_ref().is_some_and(|rolled| !rolled.state.is_empty());
            self.recurrences += usize::from(is_recurrence);
            if is_recurrence && self.recurrences > MOST_RECURRENCES {
                let mut nodes = room / NODE_BYTES;
                let mut fits = |last: &Rolled| {
                    let left = nodes.checked_sub(last.len()).filter(|_| !last.state.is_empty());
                    left.map(|left| nodes = left).is_some()
                };
                while self.write_out(tape, &mut fits) {}
            } else if let Some(rolled) = found {
                let at = rolled.start - self.missing;
                self.chained +=
                    usize::from(rolled.first_reads().any(|slot| self.is_in_a_row(slot)));
                if self.chained > MOST_CHAINED {
                    return usize::MAX;
                }
                self.take(tape, at, rolled.len());
                self.loops.push((at, rolled));
                self.is_open = true;
            }
        } else if !self.extend(tape, room) {
            self.end_loop(tape, room);
        }
        match self.loops.last() {
            Some((at, open)) if self.is_open => at + BATCH.next_multiple_of(open.step.len()),
            last => {
                let searched = tape.nodes.len() - last.map_or(tape.inputs, |last| last.0);
                tape.nodes.len() + searched.max(FIRST_SEARCH)
            }
        }
    }

    /// Whether this slot is in a loop, and is not one of its sums.
    fn is_in_a_row(&self, slot: usize) -> bool {
        let before = self.loops.partition_point(|(_, rolled)| rolled.start <= slot);
        self.loops[..before].last().is_some_and(|(_, rolled)| {
            let index = slot - rolled.start;
            index < rolled.len() && rolled.sum_ends[index % rolled.step.len()].is_none()
        })
    }

    /// Adds the rows that have arrived to the open loop, and says whether all of them fit.
    fn extend(&mut self, tape: &mut Tape, room: usize) -> bool {
        let Some((at, open)) = self.loops.last_mut() else { return false };
        let (at, before, most_bytes) = (*at, open.len(), open.bytes().saturating_add(room));
        let goes_on =
            tape.nodes[at..].chunks_exact(open.step.len()).all(|row| open.push(row, most_bytes));
        let length = open.len() - before;
        self.take(tape, at, length);
        goes_on
    }

    fn take(&mut self, tape: &mut Tape, at: usize, length: usize) {
        self.update_fingerprint(tape);
        tape.nodes.drain(at..at + length);
        tape.values.drain(at..at + length);
        self.missing += length;
    }

    fn update_fingerprint(&mut self, tape: &Tape) {
        self.fingerprint.absorb(&tape.nodes[self.fingerprint.nodes - self.missing..], &[]);
    }

    fn end_loop(&mut self, tape: &mut Tape, room: usize) {
        self.is_open = false;
        self.closed_bytes += self.loops.last().map_or(0, |last| last.1.bytes());
        self.write_out(tape, |last| {
            last.rows < FEWEST_ROWS && last.state.is_empty() && last.len() <= room / NODE_BYTES
        });
    }

    /// Puts the last loop back on the tape if it passes the test, and says whether it did.
    fn write_out(&mut self, tape: &mut Tape, test: impl FnOnce(&Rolled) -> bool) -> bool {
        let Some((at, last)) = self.loops.pop_if(|last| test(&last.1)) else { return false };
        tape.nodes.splice(at..at, last.nodes());
        // Closing the recording computes these.
        tape.values.splice(at..at, std::iter::repeat_n(0.0, last.len()));
        self.missing -= last.len();
        self.closed_bytes -= last.bytes();
        true
    }
}
