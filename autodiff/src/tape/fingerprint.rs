//! Telling apart recordings that differ in anything but the point.

use super::{Node, Tape};
use crate::digest::Digest;
use crate::primitives::Primitive;

/// Spreads a code over all bits, so that no change of slots is likely to stand for one of codes.
const SPREAD: u64 = 0xbf58_476d_1ce4_e5b9;

/// A fingerprint in the making. It can take in a recording piece by piece.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fingerprint {
    /// A sum of digests, each of a node and its slot. In a chain each would wait for the last.
    sum: u64,
    /// Two, so that one's multiplication overlaps the other's.
    chains: [Digest; 2],
    pub nodes: usize,
    pub coefficients: usize,
}

impl Fingerprint {
    /// Takes in the nodes, and the coefficients but for an odd last one, which it returns.
    pub fn absorb(&mut self, nodes: &[Node], coefficients: &[f64]) -> Option<f64> {
        let [mut evens, mut odds] = self.chains;
        for (node, slot) in nodes.iter().zip(self.nodes as u64..) {
            let head =
                slot << 32 ^ u64::from(node.first) ^ u64::from(node.code()).wrapping_mul(SPREAD);
            self.sum = self.sum.wrapping_add(Digest::default().with(head).with(node.second).word());
        }
        let (pairs, rest) = coefficients.as_chunks();
        for [even, odd] in pairs {
            (evens, odds) = (evens.with(even.to_bits()), odds.with(odd.to_bits()));
        }
        self.chains = [evens, odds];
        self.nodes += nodes.len();
        self.coefficients += 2 * pairs.len();
        rest.first().copied()
    }

    /// Takes in all that the tape still holds.
    pub fn finish(self, tape: &Tape) -> Digest {
        self.without_guards(&tape.nodes, tape).with(tape.guard_digest().word())
    }

    fn without_guards(mut self, nodes: &[Node], tape: &Tape) -> Digest {
        let last = self.absorb(nodes, &tape.tables.coefficients).map(f64::to_bits);
        let slots =
            tape.tables.lists.iter().flatten().chain(&tape.outputs).map(|&slot| slot.into());
        let primitives =
            tape.tables.primitives.iter().flat_map(Primitive::identity).map(|word| word as u64);
        let words = self
            .chains
            .map(Digest::word)
            .into_iter()
            .chain([self.sum])
            .chain(last)
            .chain(slots)
            .chain(primitives);
        words.fold(Digest::default(), Digest::with)
    }
}

/// The digests that a tape with rolled loops would have had without them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Whole {
    fingerprint: Digest,
    path: Digest,
}

impl Whole {
    /// `taken` has taken in all of the nodes.
    pub fn new(tape: &Tape, taken: Fingerprint) -> Self {
        let guards = tape.guard_digest();
        Self {
            fingerprint: taken.without_guards(&[], tape).with(guards.word()),
            path: guards.with(taken.nodes as u64),
        }
    }
}

impl Tape {
    pub fn fingerprint(&self) -> Digest {
        self.whole.map_or_else(|| Fingerprint::default().finish(self), |whole| whole.fingerprint)
    }

    /// The same for recordings that differ only in the values that their guards found.
    pub fn shape(&self) -> Digest {
        let slots = self.guards.iter().map(|guard| guard.slot.into());
        slots.fold(Fingerprint::default().without_guards(&self.nodes, self), Digest::with)
    }

    /// Tells apart the paths that a pure closure can take.
    pub fn path(&self) -> Digest {
        self.whole
            .map_or_else(|| self.guard_digest().with(self.nodes.len() as u64), |whole| whole.path)
    }

    fn guard_digest(&self) -> Digest {
        self.guards.iter().fold(Digest::default(), |digest, guard| {
            digest.with(guard.slot.into()).with(guard.value.to_bits())
        })
    }
}
