//! Telling apart recordings that differ in anything but the point.

use super::{Node, Tape};
use crate::digest::Digest;
use crate::primitives::Primitive;

/// A fingerprint in the making. It can take in a recording piece by piece.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fingerprint {
    /// Several chains, so that one's multiplication overlaps the others'.
    chains: [Digest; 4],
    pub nodes: usize,
    pub coefficients: usize,
}

impl Fingerprint {
    /// Takes in the nodes, and the coefficients but for an odd last one, which it returns.
    pub fn absorb(&mut self, nodes: &[Node], coefficients: &[f64]) -> Option<f64> {
        let [mut heads, mut tails, mut evens, mut odds] = self.chains;
        for node in nodes {
            heads = heads.with(u64::from(node.code()) << 32 | u64::from(node.first));
            tails = tails.with(node.second);
        }
        let (pairs, rest) = coefficients.as_chunks();
        for [even, odd] in pairs {
            (evens, odds) = (evens.with(even.to_bits()), odds.with(odd.to_bits()));
        }
        self.chains = [heads, tails, evens, odds];
        self.nodes += nodes.len();
        self.coefficients += 2 * pairs.len();
        rest.first().copied()
    }

    /// Takes in all that the tape still holds.
    pub fn finish(self, tape: &Tape) -> Digest {
        self.without_guards(tape).with(tape.guard_digest().word())
    }

    fn without_guards(mut self, tape: &Tape) -> Digest {
        let last = self.absorb(&tape.nodes, &tape.tables.coefficients).map(f64::to_bits);
        let slots =
            tape.tables.lists.iter().flatten().chain(&tape.outputs).map(|&slot| slot.into());
        let primitives =
            tape.tables.primitives.iter().flat_map(Primitive::identity).map(|word| word as u64);
        let words =
            self.chains.map(Digest::word).into_iter().chain(last).chain(slots).chain(primitives);
        words.fold(Digest::default(), Digest::with)
    }
}

impl Tape {
    pub fn fingerprint(&self) -> Digest {
        Fingerprint::default().finish(self)
    }

    /// The same for recordings that differ only in the values that their guards found.
    pub fn shape(&self) -> Digest {
        let slots = self.guards.iter().map(|guard| guard.slot.into());
        slots.fold(Fingerprint::default().without_guards(self), Digest::with)
    }

    /// Tells apart the paths that a pure closure can take.
    pub fn path(&self) -> Digest {
        self.guard_digest().with(self.nodes.len() as u64)
    }

    fn guard_digest(&self) -> Digest {
        self.guards.iter().fold(Digest::default(), |digest, guard| {
            digest.with(guard.slot.into()).with(guard.value.to_bits())
        })
    }
}
