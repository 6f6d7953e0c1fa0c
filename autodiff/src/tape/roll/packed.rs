//! Operations in five or six bytes each, without their values.
//!
//! A field is stored as its distance back, as itself or as an entry in a list of constants,
//! whichever is shortest. Lengths are kept apart from the bytes, so that no read waits for the one
//! before (Lemire, Kurz and Rupp, 2018).

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::digest::Digest;
use crate::tape::{Head, Node};

/// In a field's two lowest bits.
const RELATIVE: u64 = 0;
const ABSOLUTE: u64 = 1;
const LISTED: u64 = 2;
/// A constant is listed once for as long as it stays among this many recent ones.
const RECENT: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Packed {
    pub slots: Range<usize>,
    pub codes: Box<[u8]>,
    /// Of the two fields, in bytes.
    lengths: Box<[u8]>,
    /// With seven to spare, so that each field can be read as a word.
    bytes: Box<[u8]>,
    constants: Box<[u64]>,
}

impl Packed {
    /// The nodes fill the slots from `start`.
    pub(super) fn new(nodes: &[Node], start: usize) -> Self {
        let (mut bytes, mut end) = (vec![0; 10 * nodes.len() + 8], 0);
        let (mut lengths, mut constants, mut recent) =
            (vec![0; nodes.len()], Vec::new(), [(0, 0); RECENT]);
        let out = &mut bytes[..];
        for ((node, lengths), slot) in nodes.iter().zip(&mut lengths).zip(start as u64..) {
            let near =
                |field: u64| (slot.wrapping_sub(field) << 2 | RELATIVE).min(field << 2 | ABSOLUTE);
            let second = if node.second <= u32::MAX.into() {
                near(node.second)
            } else {
                let entry =
                    &mut recent[Digest::default().with(node.second).word() as usize % RECENT];
                if entry.0 != node.second {
                    *entry = (node.second, constants.len() as u64);
                    constants.push(node.second);
                }
                entry.1 << 2 | LISTED
            };
            let mut write = |field: u64| {
                let length = (field | 1).ilog2() / 8 + 1;
                out[end..end + 8].copy_from_slice(&field.to_le_bytes());
                end += length as usize;
                length as u8
            };
            *lengths = write(near(node.first.into())) | write(second) << 4;
        }
        Self {
            slots: start..start + nodes.len(),
            codes: nodes.iter().map(Node::code).collect(),
            lengths: lengths.into(),
            bytes: bytes[..end + 7].into(),
            constants: constants.into(),
        }
    }

    pub fn bytes(&self) -> usize {
        2 * self.codes.len() + self.bytes.len() + size_of_val(&*self.constants)
    }

    /// Appends its nodes, each as `change` makes it.
    #[inline(always)]
    pub fn unpack(&self, nodes: &mut Vec<Node>, mut change: impl FnMut(Node) -> Node) {
        let (heads, bytes, constants) = (Head::by_code(), &self.bytes[..], &self.constants[..]);
        let (first, mut at) = (nodes.len(), 0);
        nodes.resize(first + self.codes.len(), Node::INPUT);
        let all = nodes[first..].iter_mut().zip(self.codes.iter().zip(&self.lengths));
        for ((node, (&code, &lengths)), slot) in all.zip(self.slots.start as u64..) {
            let mut read = |length: u8| {
                let word = bytes[at..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
                at += usize::from(length);
                word & !(u64::MAX << (8 * length))
            };
            let near = |field: u64| {
                select_unpredictable(
                    field & ABSOLUTE != 0,
                    field >> 2,
                    slot.wrapping_sub(field >> 2),
                )
            };
            let (first, second) = (read(lengths & 7), read(lengths >> 4 & 7));
            let second =
                if second & LISTED != 0 { constants[second as usize >> 2] } else { near(second) };
            *node =
                change(Node { head: heads[usize::from(code)], first: near(first) as u32, second });
        }
    }

    pub fn append_to(&self, nodes: &mut Vec<Node>) {
        self.unpack(nodes, |node| node);
    }
}
