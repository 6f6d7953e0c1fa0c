//! The part of a recording that its outputs depend on.
//!
//! A search by `if`, as for a nearest centre, records much that only guards read.

use super::{Op, Tape};

impl Tape {
    /// That part with its values, if it is under a quarter of all. The time follows its size.
    pub fn pruned(&self) -> Option<Self> {
        let mut is_live = vec![0_u64; self.nodes.len().div_ceil(64)];
        let (mut pending, mut budget) = (self.outputs.clone(), self.nodes.len() / 4);
        while let Some(slot) = pending.pop().map(|slot| slot as usize) {
            if slot >= self.inputs && is_live[slot / 64] >> (slot % 64) & 1 == 0 {
                is_live[slot / 64] |= 1 << (slot % 64);
                let node = &self.nodes[slot];
                budget =
                    budget.checked_sub(1).filter(|_| !matches!(node.op(), Op::Dot | Op::Block))?;
                pending.extend(node.operands().into_iter().flatten().map(|operand| operand as u32));
            }
        }
        let mut pruned = Self { inputs: self.inputs, ..Self::default() };
        pruned.tables.primitives.clone_from(&self.tables.primitives);
        pruned.nodes.extend(&self.nodes[..self.inputs]);
        pruned.values.extend(&self.values[..self.inputs]);
        // The new slot of the first live node in each word.
        let mut firsts = Vec::with_capacity(is_live.len());
        let new = |firsts: &[u32], slot: usize| match slot < self.inputs {
            true => slot as u32,
            false => {
                firsts[slot / 64] + (is_live[slot / 64] & ((1 << (slot % 64)) - 1)).count_ones()
            }
        };
        for (word, mut bits) in is_live.iter().copied().enumerate() {
            firsts.push(pruned.nodes.len() as u32);
            while bits != 0 {
                let slot = 64 * word + bits.trailing_zeros() as usize;
                pruned.nodes.push(self.nodes[slot].renumbered(|operand| new(&firsts, operand)));
                pruned.values.push(self.values[slot]);
                bits &= bits - 1;
            }
        }
        pruned.outputs.extend(self.outputs.iter().map(|&slot| new(&firsts, slot as usize)));
        Some(pruned)
    }
}
