//! Finding the loop that the last operations belong to.

use super::Rolled;
use crate::tape::{Node, Tables};

/// The operations searched must hold this many rows.
const FEWEST_SEEN: usize = 16;
/// Operations may repeat within a row, whose wiring does not.
const MOST_MULTIPLES: usize = 4;
/// A loop's first rows often differ, as where a sum starts from a constant.
const MOST_STARTS: usize = 4;

/// A loop that makes up the later half of `nodes` or more, and may go on. They start at slot `first`.
pub(super) fn find_loop(nodes: &[Node], first: usize, tables: &Tables) -> Option<Rolled> {
    let longest = nodes.len() / FEWEST_SEEN;
    let least = least_period(nodes.iter().rev().take(4 * longest).map(Node::code), longest)?;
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

/// The least period of a sequence, unless that is over `longest`. It is the sequence's length less
/// that of its longest border (Knuth, Morris and Pratt, 1977).
fn least_period(sequence: impl Iterator<Item = u8>, longest: usize) -> Option<usize> {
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

/// The first offset at which the fewest values pass from one step of a loop to the next. `reaches`
/// are offsets in a step, each with how far back an operand lies.
pub(crate) fn narrowest_cut(period: usize, reaches: impl Iterator<Item = (usize, usize)>) -> usize {
    let mut lifetimes = vec![0; period];
    for (offset, reach) in reaches.filter(|&(_, reach)| reach <= period) {
        let lifetime = &mut lifetimes[(offset + period - reach) % period];
        *lifetime = reach.max(*lifetime);
    }
    let mut changes = vec![0_isize; 2 * period + 1];
    for (offset, lifetime) in lifetimes.into_iter().enumerate() {
        changes[offset + 1] += 1;
        changes[offset + 1 + lifetime] -= 1;
    }
    let (mut crossing, mut alive) = (vec![0; period], 0);
    for (cut, change) in changes.into_iter().enumerate() {
        alive += change;
        crossing[cut % period] += alive;
    }
    (0..period).min_by_key(|&cut| crossing[cut]).unwrap_or(0)
}
