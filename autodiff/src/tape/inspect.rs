//! What a recording shows of its own reliability.

use super::roll::Loop;
use super::{Op, Tape};
use crate::primitives::Binary;

impl Tape {
    /// Whether the closure read a number that has a derivative, or found two numbers equal. What
    /// it did next may depend on the inputs in ways that were not recorded.
    pub fn may_hide_dependence(&self) -> bool {
        let is_equality =
            |slot: u32| matches!(self.op_at(slot as usize), Op::Binary(Binary::Equal, _));
        self.leaks_values()
            || self.calls.iter().any(|call| call.facts.may_hide_dependence)
            || self.guards.iter().any(|guard| guard.value != 0.0 && is_equality(guard.slot))
    }

    /// The operation that computes a slot, which may be inside a rolled loop.
    pub(super) fn op_at(&self, slot: usize) -> Op {
        let inside = self.loops.iter().find(|rolled| rolled.outputs.contains(&slot));
        let node = inside.and_then(|Loop { rolled, results, .. }| {
            let before = results.iter().filter(|&&(.., first)| first <= slot);
            Some(&rolled.step[before.max_by_key(|&&(.., first)| first)?.0])
        });
        node.unwrap_or(&self.nodes[slot]).op()
    }
}
