//! The operations of one lane, apart from what differs between lanes.
//!
//! What differs goes in a table with a row for each lane, and an *entry* for
//! each constant and each operand from outside.

use crate::digest::Digest;
use crate::primitives::Binary;
use crate::tape::{Form, Node, Op, Second, Tables};

/// Where a leaf of the body gets its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// This entry is a slot of the recording.
    Slot(usize),
    /// This entry is a constant.
    Number(usize),
    /// This entry is where a dot product's coefficients start.
    Coefficient { entry: usize, index: usize, count: usize },
    /// The same slot of the recording in every lane.
    Fixed(u32),
    /// The bits of the same constant in every lane.
    Constant(u64),
    /// The plan's slots from `start` on, one a lane, after that for the first lane if it has its own.
    Run { start: u32, first: Option<u32> },
}

#[derive(Debug, Default)]
pub(super) struct Body {
    /// Each `Input` is the next source.
    pub nodes: Vec<Node>,
    pub sources: Vec<Source>,
    /// The entries in a row of the table.
    pub width: usize,
}

/// What nodes must share to be lanes of one operation.
#[inline(always)]
pub(super) fn signature(node: &Node) -> u64 {
    let with = |detail: u64| Digest::default().with(node.code().into()).with(detail).word();
    match node.kind_of_second() {
        Second::Structure => with(node.second),
        _ if node.code() == Op::Dot.code() => with(node.first.into()),
        _ => node.code().into(),
    }
}

/// Whether a node's `first` and `second` are entries. [`Body::push`] expects them in that order.
#[inline(always)]
pub(super) fn are_entries(node: &Node, is_inside: impl Fn(usize) -> bool) -> [bool; 2] {
    let [first, other] = node.operands();
    [
        first.is_some_and(|operand| !is_inside(operand)),
        other.map_or(node.kind_of_second() == Second::Entry, |operand| !is_inside(operand)),
    ]
}

impl Body {
    /// Appends a node of the recording, and returns its index. `inside` gives
    /// the index of each operand that is part of the lane.
    pub fn push(
        &mut self,
        node: &Node,
        tables: &Tables,
        inside: impl Fn(usize) -> Option<u32>,
    ) -> u32 {
        if node.op() == Op::Dot {
            return self.push_dot(tables.list(node));
        }
        let node =
            node.renumbered(|operand| inside(operand).unwrap_or_else(|| self.entry(Source::Slot)));
        match node.op() {
            Op::Binary(op, form) if node.kind_of_second() == Second::Entry => {
                let number = self.entry(Source::Number);
                if form == Form::Left {
                    self.binary(op, node.first, number)
                } else {
                    self.binary(op, number, node.first)
                }
            }
            _ => self.node(node),
        }
    }

    fn push_dot(&mut self, list: &[u32]) -> u32 {
        let (entry, count) = (self.width, list.len());
        self.width += 1;
        let mut sum = None;
        for (index, &slot) in list.iter().enumerate() {
            let (coefficient, variable) = (
                self.leaf(Source::Coefficient { entry, index, count }),
                self.leaf(Source::Fixed(slot)),
            );
            let product = self.binary(Binary::Mul, coefficient, variable);
            sum = Some(sum.map_or(product, |sum| self.binary(Binary::Add, sum, product)));
        }
        sum.unwrap_or(0)
    }

    /// Appends a leaf that takes the next entry.
    pub fn entry(&mut self, source: fn(usize) -> Source) -> u32 {
        self.width += 1;
        self.leaf(source(self.width - 1))
    }

    fn leaf(&mut self, source: Source) -> u32 {
        self.sources.push(source);
        self.node(Node::INPUT)
    }

    fn binary(&mut self, op: Binary, a: u32, b: u32) -> u32 {
        self.node(Node::new(Op::Binary(op, Form::Both), a, b.into()))
    }

    pub fn node(&mut self, node: Node) -> u32 {
        self.nodes.push(node);
        self.nodes.len() as u32 - 1
    }
}
