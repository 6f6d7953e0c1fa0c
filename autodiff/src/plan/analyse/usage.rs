//! How often each node is used, and which nodes end long sums.

use crate::primitives::{Binary, Unary};
use crate::tape::{Form, Node, Op, Tape};

/// Counted for a node that a guard, a dot product or a block reads, so that it passes no test for few uses.
const PINNED: u32 = 1 << 30;
/// Shorter sums are never worth a kernel.
const SHORTEST_SPLIT: u32 = 7;
/// A sum that recurs less often than this is no part of a lane.
pub(super) const FEWEST_REPEATS: u32 = 16;

pub(crate) struct Usage {
    /// The uses of each node on the way to an output or a guard.
    pub uses: Vec<u32>,
    /// Whether fusing or reordering operations could change more than the last digits.
    pub needs_care: bool,
    pub has_extrema: bool,
}

impl Usage {
    pub fn new(tape: &Tape) -> Self {
        let mut uses = vec![0_u32; tape.nodes.len()];
        tape.outputs.iter().for_each(|&slot| uses[slot as usize] += 1);
        tape.guards.iter().for_each(|guard| uses[guard.slot as usize] |= PINNED);
        let mut list_is_pinned = vec![false; tape.tables.lists.len()];
        let mut is_used = [false; 256];
        for (slot, node) in tape.nodes.iter().enumerate().rev() {
            if node.code() == Op::Block.code() && node.second == 0 {
                let (operands, outputs) = tape.wiring(node);
                if uses[outputs].iter().any(|&uses| uses > 0) {
                    operands.slots().for_each(|operand| uses[operand] |= PINNED);
                }
            }
            if uses[slot] == 0 {
                continue;
            }
            is_used[usize::from(node.code())] = true;
            if node.code() != Op::Dot.code() {
                node.for_each_operand(&tape.tables, |operand| uses[operand] += 1);
            } else if !std::mem::replace(&mut list_is_pinned[node.first as usize], true) {
                node.for_each_operand(&tape.tables, |operand| uses[operand] |= PINNED);
            }
        }
        let rolled = tape.loops.iter().flat_map(|found| &found.rolled.step);
        rolled.for_each(|node| is_used[usize::from(node.code())] = true);
        let is_used = |op: Op| is_used[usize::from(op.code())];
        let has_extrema =
            [Binary::Max, Binary::Min].into_iter().any(|op| is_used(Op::Binary(op, Form::Both)));
        Self { uses, needs_care: needs_care(is_used), has_extrema }
    }
}

fn needs_care(is_used: impl Fn(Op) -> bool) -> bool {
    use Binary::*;
    use Unary::{Ceil, Floor, Fract, Round, RoundTiesEven, Signum, Trunc};
    let has = |&op: &Binary| {
        [Form::Both, Form::Left, Form::Right].into_iter().any(|form| is_used(Op::Binary(op, form)))
    };
    // These jump at round numbers or at zero's sign, just where users evaluate them.
    let jumps = [Ceil, Floor, Fract, Round, RoundTiesEven, Signum, Trunc]
        .into_iter()
        .any(|op| is_used(Op::Unary(op)))
        || [Rem, RemEuclid, DivEuclid, Copysign, Atan2].iter().any(has);
    // A fast `Chain` may give NaN, which must reach the result to be noticed.
    let hides_nan = Binary::ALL
        .iter()
        .filter(|op| !matches!(op, Add | Sub | Mul | Div | Chain | Powi))
        .any(has);
    jumps || (hides_nan && has(&Chain))
}

/// Chains of additions whose partial sums nothing else reads.
pub(super) struct Sums {
    /// The additions in the chain up to each node.
    lengths: Vec<u32>,
    /// How many chains have each length.
    counts: Vec<u32>,
}

/// Marks a length that a longer chain goes on from.
const CONTINUED: u32 = 1 << 31;
/// Stands for the length of a sum that is split, whatever others there are.
const FORCED: u32 = CONTINUED - 1;

impl Sums {
    pub fn new(tape: &Tape, uses: &[u32]) -> Self {
        let mut sums = Self { lengths: vec![0; tape.nodes.len()], counts: Vec::new() };
        for (slot, node) in tape.nodes.iter().enumerate().skip(tape.inputs) {
            let may_follow_second = match node.op() {
                Op::Binary(Binary::Add, form) => form == Form::Both,
                Op::Binary(Binary::Sub, Form::Both | Form::Left) => false,
                _ => continue,
            };
            if uses[slot] == 0 {
                continue;
            }
            let length_of =
                |operand: usize| if uses[operand] == 1 { sums.lengths[operand] } else { 0 };
            let (mut before, mut length) = (node.first as usize, length_of(node.first as usize));
            if may_follow_second && length_of(node.second as usize) > length {
                (before, length) = (node.second as usize, length_of(node.second as usize));
            }
            sums.lengths[slot] = length + 1;
            if length > 0 {
                sums.lengths[before] |= CONTINUED;
                sums.counts[length as usize - 1] -= 1;
            }
            if sums.counts.len() == length as usize {
                sums.counts.push(0);
            }
            sums.counts[length as usize] += 1;
        }
        sums
    }

    /// Whether the sum that ends here is split, to make lanes of its terms. A
    /// sum that recurs many times is more likely part of a lane, and stays whole.
    #[inline]
    pub fn splits(&self, slot: usize) -> bool {
        let length = self.lengths[slot];
        (SHORTEST_SPLIT..CONTINUED).contains(&length)
            && (length == FORCED
                || self.counts[length as usize - 1] < (length / 4).max(FEWEST_REPEATS))
    }

    /// The ends of the sums that are at least this long and stay whole.
    pub fn whole(&self, shortest: u32) -> impl Iterator<Item = usize> {
        let any =
            self.counts.iter().skip(shortest as usize - 1).any(|&count| count >= FEWEST_REPEATS);
        let ends = (0..if any { self.lengths.len() } else { 0 })
            .filter(move |&slot| (shortest..CONTINUED).contains(&self.lengths[slot]));
        ends.filter(|&slot| !self.splits(slot))
    }

    /// The additions in the sum that ends here.
    pub fn length(&self, slot: usize) -> u32 {
        self.lengths[slot]
    }

    /// Splits the sum that ends here.
    pub fn force_one(&mut self, slot: usize) {
        self.lengths[slot] = FORCED;
    }

    /// Splits every sum of this length from now on.
    pub fn force(&mut self, length: u32) {
        self.counts[length as usize - 1] = 0;
    }

    /// Whether this operand is the partial sum that an addition continues.
    #[inline]
    pub fn continues(&self, operand: usize) -> bool {
        self.lengths[operand] >= CONTINUED
    }
}

/// Visits each node that the one output depends on with a constant slope, for
/// as long as `visit` returns true.
pub(super) fn for_each_fixed_slope(
    tape: &Tape,
    uses: &[u32],
    mut visit: impl FnMut(usize, f64) -> bool,
) {
    let mut pending = vec![(tape.outputs[0] as usize, 1.0)];
    while let Some((slot, slope)) = pending.pop() {
        if uses[slot] != 1 || !f64::is_normal(slope) {
            continue;
        }
        if !visit(slot, slope) {
            return;
        }
        let node: &Node = &tape.nodes[slot];
        if node.is_affine() && node.op() != Op::Dot {
            tape.sweep().slopes(node, slot, &tape.values[..], |operand, local: f64| {
                pending.push((operand, slope * local))
            });
        }
    }
}
