//! Finding the loop that the last operations belong to.

use std::ops::Range;

use super::Rolled;
use crate::digest::Digest;
use crate::tape::{Node, Tables};

/// The operations searched must hold this many rows.
const FEWEST_SEEN: usize = 8;
/// A row may read several rows back, and a multiple of it then reads only one.
const MOST_MULTIPLES: usize = 4;
/// A loop's first rows often differ, as where a sum starts from a constant.
const MOST_STARTS: usize = 4;

/// A loop that makes up the later half of `nodes` or more, and may go on. They start at slot `first`.
pub(super) fn find_loop(nodes: &[Node], first: usize, tables: &Tables) -> Option<Rolled> {
    let longest = nodes.len() / FEWEST_SEEN;
    let least = of_last(nodes.iter().rev().copied(), first..first + nodes.len())?;
    let pairs = nodes.iter().rev().zip(nodes.iter().rev().skip(least));
    let begin = nodes.len() - least - pairs.take_while(|(a, b)| a.code() == b.code()).count();
    let periods = (1..=MOST_MULTIPLES).map(|multiple| multiple * least);
    periods.take_while(|&period| period <= longest && 2 * begin <= nodes.len()).find_map(|period| {
        let sample = begin + ((nodes.len() - begin) / period - 2) * period;
        let mut start =
            begin + narrowest_cut(period, reaches(&nodes[sample..], first + sample, period));
        for _ in 0..MOST_STARTS {
            let mut rows = nodes
                .get(start..)
                .filter(|rest| 3 * rest.len() >= nodes.len())?
                .chunks_exact(period);
            let (row, next) = (rows.next()?, rows.clone().next()?);
            start += match Rolled::new(first + start, row, next, tables) {
                Some(mut rolled) => {
                    if rows.all(|row| rolled.push(row, usize::MAX)) {
                        return Some(rolled);
                    }
                    rolled.len()
                }
                None => period,
            };
        }
        None
    })
}

/// The period in which the operations in these slots end, if it is short enough for a loop. They
/// come last first. Operations may repeat within a row, as over a grid's cells, so wiring counts too.
pub(super) fn of_last(nodes: impl Iterator<Item = Node>, slots: Range<usize>) -> Option<usize> {
    let (longest, middle) = (slots.len() / FEWEST_SEEN, slots.start.midpoint(slots.end));
    let signature = |(node, slot): (Node, usize)| {
        let reach = |operand: Option<usize>| {
            operand.filter(|&at| at >= middle).map_or(0, |at| (slot - at) as u64)
        };
        let [first, second] = node.operands().map(reach);
        Digest::default().with(first << 36 ^ second << 8 ^ u64::from(node.code())).word() as u32
    };
    least_period(nodes.zip(slots.rev()).take(2 * longest + longest / 4).map(signature), longest)
}

/// The least period of a sequence, unless that is over `longest`. It is the sequence's length less
/// that of its longest border (Knuth, Morris and Pratt, 1977).
fn least_period(sequence: impl Iterator<Item = u32>, longest: usize) -> Option<usize> {
    let (mut seen, mut borders, mut border) = (Vec::new(), Vec::<u32>::new(), 0);
    for code in sequence {
        while border > 0 && seen[border] != code {
            border = borders[border - 1] as usize;
        }
        border += usize::from(seen.get(border) == Some(&code));
        seen.push(code);
        borders.push(border as u32);
        if seen.len() - border > longest {
            return None;
        }
    }
    Some(seen.len() - border).filter(|&period| period > 0)
}

/// Each offset in a row with how far back it reads, where that is the same in the next row.
fn reaches(rows: &[Node], first: usize, period: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..period).flat_map(move |offset| {
        let pairs = rows[offset].operands().into_iter().zip(rows[offset + period].operands());
        pairs.filter_map(move |(here, next)| {
            (here? + period == next?).then_some((offset, first + offset - here?))
        })
    })
}

/// The first offset at which the fewest values pass from one step of a loop to the next, and if
/// possible none to the one after. `reaches` are offsets in a step, each with how far back an operand lies.
pub(crate) fn narrowest_cut(period: usize, reaches: impl Iterator<Item = (usize, usize)>) -> usize {
    let mut lifetimes = vec![0; period];
    for (offset, reach) in reaches.filter(|&(_, reach)| reach < 2 * period) {
        let lifetime = &mut lifetimes[(offset + 2 * period - reach) % period];
        *lifetime = reach.max(*lifetime);
    }
    let mut changes = vec![0_i64; 3 * period + 1];
    for (offset, lifetime) in lifetimes.into_iter().enumerate() {
        let twice = lifetime.saturating_sub(period);
        changes[offset + 1] += 1 + period as i64;
        changes[offset + 1 + twice] -= period as i64;
        changes[offset + 1 + lifetime] -= 1;
    }
    let (mut crossing, mut alive) = (vec![0; period], 0);
    for (cut, change) in changes.chunks(period).flat_map(|changes| changes.iter().enumerate()) {
        alive += change;
        crossing[cut] += alive;
    }
    (0..period).min_by_key(|&cut| crossing[cut]).unwrap_or(0)
}
