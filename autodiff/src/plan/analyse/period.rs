//! Finding the loop that wrote a run of operations.

use std::ops::Range;

use super::body::signature;
use crate::tape::{Node, narrowest_cut};

/// Fewer steps than this do not repay compiling them.
const FEWEST_STEPS: usize = 16;
const FEWEST_NODES: usize = 256;
/// Operations may repeat this many times within a step, whose wiring does not.
const MOST_MULTIPLES: usize = 16;

/// Nodes of the recording in order, each known by its rank among them.
pub(super) struct Sequence<'a> {
    pub nodes: &'a [Node],
    pub slots: &'a [u32],
    /// The rank of each slot that is in the sequence, and anything for the rest.
    pub ranks: &'a [u32],
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Loop {
    pub start: usize,
    pub period: usize,
    pub steps: usize,
}

impl Loop {
    pub fn end(&self) -> usize {
        self.start + self.period * self.steps
    }
}

impl Sequence<'_> {
    #[inline]
    pub fn node(&self, rank: usize) -> &Node {
        &self.nodes[self.slots[rank] as usize]
    }

    #[inline]
    pub fn rank(&self, slot: usize) -> Option<usize> {
        let rank = self.ranks[slot] as usize;
        (self.slots.get(rank) == Some(&(slot as u32))).then_some(rank)
    }

    /// The loops in the sequence, in order.
    pub fn loops(&self) -> Vec<Loop> {
        let mut loops = Vec::new();
        if self.slots.len() < FEWEST_NODES {
            return loops;
        }
        let signatures: Vec<u32> =
            self.slots.iter().map(|&slot| signature(&self.nodes[slot as usize]) as u32).collect();
        let mut pending = vec![(0..signatures.len(), 0)];
        while let Some((range, misses)) = pending.pop() {
            // Each miss halves the range. A few suffice for any loop worth having.
            if range.len() < FEWEST_NODES || misses > 6 {
                continue;
            }
            let middle = range.start.midpoint(range.end);
            match repeat_around(&signatures, range.clone(), middle)
                .and_then(|(period, span)| self.loop_in(period, span))
            {
                Some(found) => {
                    pending.extend([
                        (range.start..found.start, misses),
                        (found.end()..range.end, misses),
                    ]);
                    loops.push(found);
                }
                None => pending
                    .extend([(range.start..middle, misses + 1), (middle..range.end, misses + 1)]),
            }
        }
        loops.sort_by_key(|found| found.start);
        loops
    }

    /// How far back a node's operands are, or 0 where that differs from the next step's.
    fn reaches(&self, rank: usize, period: usize) -> [usize; 2] {
        let distances =
            |rank| self.node(rank).operands().map(|operand| Some(rank - self.rank(operand?)?));
        let (here, next) = (distances(rank), distances(rank + period));
        [0, 1].map(|side| here[side].filter(|_| here[side] == next[side]).unwrap_or(0))
    }

    /// The operations may repeat within one step, as over a network's units, or
    /// a step may read several steps back. A multiple of their period serves both.
    fn loop_in(&self, period: usize, span: Range<usize>) -> Option<Loop> {
        let multiples = (1..=MOST_MULTIPLES)
            .map(|multiple| multiple * period)
            .take_while(|period| period * FEWEST_STEPS <= span.len());
        multiples
            .filter_map(|period| self.verified(period, span.clone()))
            .find(|found| found.period * found.steps >= FEWEST_NODES / 2)
    }

    /// The part of a repeating span in which the wiring repeats too.
    fn verified(&self, period: usize, span: Range<usize>) -> Option<Loop> {
        let sample = span.start + span.len() / period / 2 * period;
        let sample = sample + self.narrowest_cut(sample, period);
        let near = |reach| if reach <= period { reach } else { 0 };
        let wiring: Vec<[usize; 2]> =
            (sample..sample + period).map(|rank| self.reaches(rank, period).map(near)).collect();

        // Whether the step at `first` has that wiring, and reads nothing else from `outside` on.
        let conforms = |first: usize, outside: usize| {
            let limit = self.slots[outside] as usize;
            let fits = |rank: usize, operand: Option<usize>, reach: usize| match operand {
                None => true,
                Some(operand) if reach == 0 => operand < limit || self.rank(operand).is_none(),
                Some(operand) => {
                    self.slots.get(rank.wrapping_sub(reach)) == Some(&(operand as u32))
                }
            };
            (first..).zip(&self.slots[first..]).zip(&wiring).all(
                |((rank, &slot), &[to_first, to_second])| {
                    let [first, second] = self.nodes[slot as usize].operands();
                    fits(rank, first, to_first) && fits(rank, second, to_second)
                },
            )
        };
        if !(0..2).all(|step| conforms(sample + step * period, sample)) {
            return None;
        }
        // Whatever does not conform at the start is skipped: often a first step with constants.
        let mut start = span.start + (sample - span.start) % period;
        loop {
            let steps = (0..(span.end - start) / period)
                .take_while(|step| conforms(start + step * period, start))
                .count();
            if steps >= FEWEST_STEPS || start >= sample {
                return (steps >= FEWEST_STEPS).then_some(Loop { start, period, steps });
            }
            start += period * steps.max(1);
        }
    }

    /// The offset at which the fewest values pass from one step to the next.
    fn narrowest_cut(&self, sample: usize, period: usize) -> usize {
        let reaches = |offset| self.reaches(sample + offset, period).map(|reach| (offset, reach));
        narrowest_cut(period, (0..period).flat_map(reaches).filter(|reach| reach.1 <= period))
    }
}

/// The period that repeats over the longest span around `middle`, and that span.
fn repeat_around(
    signatures: &[u32],
    range: Range<usize>,
    middle: usize,
) -> Option<(usize, Range<usize>)> {
    let signatures = &signatures[..range.end];
    let mut best: Option<(usize, Range<usize>)> = None;
    // Inner loops match at many periods; this bounds the time spent on them.
    let mut budget = 8 * range.len();
    for period in 1..=range.len() / FEWEST_STEPS {
        let covered = best.as_ref().map_or(0, |(_, span)| span.len());
        if 2 * covered > range.len() || budget == 0 {
            break;
        }
        // A short period that the best span holds many times is that span again.
        if period * 2 <= covered {
            continue;
        }
        let same = |(a, b): &(&u32, &u32)| a == b;
        let after = signatures[middle..]
            .iter()
            .zip(&signatures[middle + period..])
            .take_while(same)
            .count();
        let earlier = signatures[range.start..middle].iter().rev();
        let before =
            earlier.zip(signatures[..middle + period].iter().rev()).take_while(same).count();
        budget = budget.saturating_sub(after + before);
        let span = middle - before..middle + after + period;
        if span.len() >= (period * FEWEST_STEPS).max(FEWEST_NODES) && span.len() > covered {
            best = Some((period, span));
        }
    }
    best
}
