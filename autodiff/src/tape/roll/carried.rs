//! What each row of a loop hands to the next.

use super::Rule;
use crate::primitives::Binary;
use crate::tape::{Form, Node, Op};

/// A recurrence's state has at most this many numbers…
pub(crate) const LARGEST_STATE: usize = 1024;
/// …and past this many, they could fill a kernel's lanes at each step.
const LARGEST_UNCOUPLED: usize = 32;

/// See [`Rolled`](super::Rolled).
pub(super) struct Carried {
    pub sum_ends: Vec<Option<u32>>,
    pub state: Vec<usize>,
}

impl Carried {
    /// `None` for a loop that the planner does better with.
    pub fn find(start: usize, row: &[Node], rules: &[[Rule; 2]]) -> Option<Self> {
        // The uses of each offset, and the last of them.
        let (mut uses, mut carried) = (vec![(0, (0, 0)); row.len()], Vec::new());
        let mut parameters = Vec::new();
        for (offset, side) in (0..row.len()).flat_map(|offset| [(offset, 0), (offset, 1)]) {
            if rules[offset][side] == Rule::Inside {
                let shifted = row[offset].field(side) as usize + row.len() - start;
                let source = shifted % row.len();
                uses[source] = (uses[source].0 + 1, (offset, side));
                carried.extend((shifted < row.len()).then_some(source));
            } else {
                parameters.extend(row[offset].operands()[side]);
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
        for end in carried {
            if let Some(links) = reduction(end, row, &uses, adds) {
                links.into_iter().for_each(|link| all.sum_ends[link] = Some(end as u32));
            } else if reduction(end, row, &uses, chooses).is_some() {
                return None;
            } else {
                all.state.push(end);
            }
        }
        let width = all.state.len();
        if (LARGEST_UNCOUPLED + 1..=LARGEST_STATE).contains(&width) {
            parameters.sort_unstable();
            parameters.dedup();
            // A stencil has few operations and parameters a cell. A matrix has many.
            return (row.len() >= LARGEST_UNCOUPLED * width || parameters.len() > 3 * width)
                .then_some(all);
        }
        (width <= LARGEST_UNCOUPLED).then_some(all)
    }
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
        // A link that went back would be in a further row.
        if !is_link(row[user].op(), side) || links.last().is_some_and(|&last| user <= last) {
            return None;
        }
        links.push(user);
    }
    Some(links)
}
