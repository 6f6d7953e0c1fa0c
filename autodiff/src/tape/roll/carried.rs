//! What each row of a loop hands to the next.

use super::Rule;
use crate::primitives::Binary;
use crate::tape::{Form, Node, Op};

/// A recurrence's state has at most this many numbers. A wider one takes kernels for each row.
pub(crate) const LARGEST_STATE: usize = 1024;

/// See [`Rolled`](super::Rolled).
pub(super) struct Carried {
    pub sum_ends: Vec<Option<u32>>,
    pub state: Vec<usize>,
}

impl Carried {
    pub fn find(start: usize, row: &[Node], rules: &[[Rule; 2]]) -> Self {
        // The uses of each offset, and the last of them.
        let (mut uses, mut carried) = (vec![(0, (0, 0)); row.len()], Vec::new());
        for (offset, side) in (0..row.len()).flat_map(|offset| [(offset, 0), (offset, 1)]) {
            if let Some((source, is_before)) = operand(start, row, rules, (offset, side)) {
                uses[source] = (uses[source].0 + 1, (offset, side));
                carried.extend(is_before.then_some(source));
            }
        }
        carried.sort_unstable();
        carried.dedup();
        let adds = |op: Op, side: usize| match op {
            Op::Binary(Binary::Sub, Form::Both | Form::Left) => side == 0,
            op => matches!(op, Op::Binary(Binary::Add, _)),
        };
        let chooses = |op: Op, _| matches!(op, Op::Binary(Binary::Max | Binary::Min, _));
        let mut all = Self { sum_ends: vec![None; row.len()], state: Vec::new() };
        for &end in &carried {
            let extremum = || reduction(end, row, &uses, chooses).filter(|links| links.len() == 1);
            // A link that is carried itself is read in the next row, as where two sums swap.
            let is_in_one_row = |links: &Vec<usize>| {
                links.iter().all(|link| *link == end || carried.binary_search(link).is_err())
            };
            match reduction(end, row, &uses, adds).filter(is_in_one_row).or_else(extremum) {
                Some(links) => {
                    links.into_iter().for_each(|link| all.sum_ends[link] = Some(end as u32))
                }
                None => all.state.push(end),
            }
        }
        all
    }
}

/// The offset that an operand is at, if it is in the loop, and whether that is in the row before.
pub(super) fn operand(
    start: usize,
    row: &[Node],
    rules: &[[Rule; 2]],
    (offset, side): (usize, usize),
) -> Option<(usize, bool)> {
    (rules[offset][side] == Rule::Inside).then(|| {
        let shifted = row[offset].field(side) as usize + row.len() - start;
        (shifted % row.len(), shifted < row.len())
    })
}

/// The operations that lead from `end` in one row to `end` in the next, if each is a link and
/// nothing else in the loop reads them.
fn reduction(
    end: usize,
    row: &[Node],
    uses: &[(u32, (usize, usize))],
    is_link: impl Fn(Op, usize) -> bool,
) -> Option<Vec<usize>> {
    let mut links: Vec<usize> = Vec::new();
    while links.last() != Some(&end) {
        let (1, (user, side)) = uses[*links.last().unwrap_or(&end)] else { return None };
        if !is_link(row[user].op(), side) || links.last().is_some_and(|&last| user <= last) {
            return None;
        }
        links.push(user);
    }
    Some(links)
}
