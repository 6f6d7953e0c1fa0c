//! Long chains of `max` or `min`, which are reductions and need not run in order.

use super::usage::FEWEST_REPEATS;
use crate::primitives::Binary;
use crate::tape::{Extremum, Form, Node, Op, Operands, Tape};

/// Shorter chains cost less one operation at a time.
const SHORTEST: u32 = 64;

/// Makes the end of each such chain one operation on all its terms. Says whether there was any.
pub(super) fn gather_extrema(tape: &mut Tape, uses: &[u32]) -> bool {
    let kind = |node: &Node| match node.op() {
        Op::Binary(op @ (Binary::Max | Binary::Min), _) => Some(op),
        _ => None,
    };
    let mut lengths = vec![0_u32; tape.nodes.len()];
    // The operand that a link goes on from, which is the longer chain that only it reads.
    let before = |nodes: &[Node], lengths: &[u32], slot: usize| {
        let operands = nodes[slot].operands().into_iter().flatten();
        operands
            .filter(|&at| uses[at] == 1 && kind(&nodes[at]) == kind(&nodes[slot]))
            .max_by_key(|&at| lengths[at])
    };
    let mut ends: Vec<usize> = Vec::new();
    for slot in
        (0..tape.nodes.len()).filter(|&slot| kind(&tape.nodes[slot]).is_some() && uses[slot] > 0)
    {
        let before = before(&tape.nodes, &lengths, slot);
        lengths[slot] = 1 + before.map_or(0, |at| std::mem::take(&mut lengths[at]));
        if lengths[slot] >= SHORTEST {
            ends.pop_if(|end| Some(*end) == before);
            ends.push(slot);
        }
    }
    ends.retain(|&end| lengths[end] > 0);
    ends.sort_by_key(|&end| lengths[end]);
    // As with sums, a chain that recurs often is more likely part of a lane.
    let is_rare =
        |equal: &&[usize]| equal.len() < FEWEST_REPEATS.max(lengths[equal[0]] / 4) as usize;
    for &end in ends.chunk_by(|&a, &b| lengths[a] == lengths[b]).filter(is_rare).flatten() {
        let index = tape.calls.len() + tape.extrema.len();
        let is_max = kind(&tape.nodes[end]) == Some(Binary::Max);
        let (mut operands, mut slot) = (Operands::default(), end);
        for left in (0..lengths[end]).rev() {
            let node = &tape.nodes[slot];
            let second = if matches!(node.op(), Op::Binary(_, Form::Both)) {
                Ok(node.second as u32)
            } else {
                Err(node.constant())
            };
            // The operand that was continued has lost its length.
            let is_continued = |at: u32| {
                left > 0
                    && uses[at as usize] == 1
                    && lengths[at as usize] == 0
                    && kind(&tape.nodes[at as usize]) == kind(node)
            };
            match second {
                Ok(second) if is_continued(second) => {
                    operands.push(Ok(node.first));
                    slot = second as usize;
                }
                _ => {
                    operands.push(second);
                    slot = node.first as usize;
                }
            }
        }
        operands.push(Ok(slot as u32));
        tape.extrema.push(Extremum { operands, is_max, slot: end });
        tape.nodes[end] = Node::new(Op::Block, index as u32, 0);
    }
    !tape.extrema.is_empty()
}
