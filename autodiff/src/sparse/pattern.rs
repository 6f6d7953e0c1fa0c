//! Which derivatives of a recording can be nonzero.
//!
//! A set of inputs for every node would make a long sum quadratic. Sets are
//! therefore kept only where they are needed or shared, and equal sets once.

use std::ops::Range;
use std::sync::Arc;

use super::{Sets, SparseMatrix};
use crate::primitives::Shape;
use crate::tape::{Form, Node, Op, Tables, Tape};
use crate::{Error, Order, Sparsity};

const NONE: u32 = u32::MAX;

/// A recording, and which derivatives are wanted of it.
pub(crate) struct Subject<'a> {
    tape: &'a Tape,
    /// For each of its blocks.
    blocks: Vec<Arc<Sparsity>>,
    /// The inputs to differentiate in. The others count as constants.
    variables: Range<usize>,
}

impl<'a> Subject<'a> {
    pub fn new(tape: &'a Tape, order: Order, variables: Range<usize>) -> Result<Self, Error> {
        let blocks = tape.calls.iter().map(|call| Ok(call.sparsity(order)?.0));
        Ok(Self { tape, blocks: blocks.collect::<Result<_, Error>>()?, variables })
    }
}

/// Visits the operands that a scalar node has a slope in, with its shape in each.
pub(crate) fn for_each_sloped(tables: &Tables, node: &Node, mut visit: impl FnMut(usize, Shape)) {
    let mut visit = |slot, shape| {
        if shape != Shape::Flat {
            visit(slot, shape);
        }
    };
    let first = node.first as usize;
    match node.op() {
        Op::Unary(op) => visit(first, op.shape()),
        Op::Binary(op, Form::Left) => visit(first, op.shape().0),
        Op::Binary(op, Form::Right) => visit(first, op.shape().1),
        Op::Binary(op, Form::Both) => {
            visit(first, op.shape().0);
            visit(node.second as usize, op.shape().1);
        }
        Op::Custom => visit(first, Shape::Curved),
        Op::Input | Op::Constant | Op::Dot | Op::Block => {
            node.for_each_operand(tables, |slot| visit(slot, Shape::Linear))
        }
    }
}

/// Visits the pairs of operands in which a node has a second derivative.
fn for_each_interaction(tape: &Tape, node: &Node, mut visit: impl FnMut(usize, usize)) {
    if node.op() == Op::Dot {
        return;
    }
    for_each_sloped(&tape.tables, node, |slot, shape| {
        if shape == Shape::Curved {
            visit(slot, slot);
        }
    });
    if matches!(node.op(), Op::Binary(op, Form::Both) if op.shape().2) {
        visit(node.first as usize, node.second as usize);
    }
}

/// How often each node is used on the way to an output, up to 255.
fn count_uses(tape: &Tape) -> Vec<u8> {
    let mut uses = vec![0_u8; tape.nodes.len()];
    tape.outputs.iter().for_each(|&slot| uses[slot as usize] = 1);
    for (slot, node) in tape.nodes.iter().enumerate().rev() {
        if node.op() == Op::Block && node.second == 0 {
            let call = &tape.calls[node.first as usize];
            if uses[call.outputs.clone()].iter().any(|&uses| uses > 0) {
                // So that the first output, and each operand, gets a set.
                call.operands.slots().chain([slot]).for_each(|slot| uses[slot] = u8::MAX);
            }
        } else if uses[slot] > 0 {
            for_each_sloped(&tape.tables, node, |operand, _| {
                uses[operand] = uses[operand].saturating_add(1)
            });
        }
    }
    uses
}

/// The inputs that nodes depend on.
struct Supports {
    /// Each node's index in `sets`, if it has one.
    set_of: Vec<u32>,
    /// For each block, that of each of its groups.
    set_of_group: Vec<Vec<u32>>,
    sets: Sets,
}

impl Supports {
    /// Finds the sets of the `wanted` nodes, or `None` past `budget` members in all.
    fn new(subject: &Subject, uses: &[u8], wanted: &[bool], budget: usize) -> Option<Self> {
        let Subject { tape, blocks, variables } = subject;
        let mut all = Self {
            set_of: vec![NONE; tape.nodes.len()],
            set_of_group: vec![Vec::new(); blocks.len()],
            sets: Sets::new(variables.clone(), budget),
        };
        all.set_of[..tape.inputs].fill(0);
        (1..).zip(variables.clone()).for_each(|(set, input)| all.set_of[input] = set);
        let (mut pending, mut parts) = (Vec::new(), Vec::new());
        for slot in (tape.inputs..tape.nodes.len()).filter(|&slot| wanted[slot] || uses[slot] > 1) {
            let node = &tape.nodes[slot];
            if node.op() == Op::Block && node.second == 0 {
                all.add_groups(subject, node.first as usize)?;
            }
            pending.push(slot);
            parts.clear();
            while let Some(next) = pending.pop() {
                let node = &tape.nodes[next];
                if node.op() == Op::Block {
                    let groups = blocks[node.first as usize].groups_of(node.second as usize);
                    let sets = &all.set_of_group[node.first as usize];
                    parts.extend(groups.iter().map(|&group| sets[group as usize]));
                }
                for_each_sloped(&tape.tables, node, |operand, _| match all.set_of[operand] {
                    NONE => pending.push(operand),
                    set if parts.last() != Some(&set) => parts.push(set),
                    _ => {}
                });
            }
            all.set_of[slot] = all.sets.union(&parts)?;
        }
        Some(all)
    }

    fn add_groups(&mut self, Subject { tape, blocks, .. }: &Subject, call: usize) -> Option<()> {
        let set = |operand: Result<u32, f64>| operand.map_or(0, |slot| self.set_of[slot as usize]);
        let operands: Vec<u32> = tape.calls[call].operands.iter().map(set).collect();
        let mut parts = Vec::new();
        for group in 0..blocks[call].group_count() as u32 {
            parts.clear();
            parts.extend(blocks[call].members(group).iter().map(|&input| operands[input as usize]));
            parts.dedup();
            let set = self.sets.union(&parts)?;
            self.set_of_group[call].push(set);
        }
        Some(())
    }
}

/// The sets on the way to a pattern may be this much larger than the tape.
fn set_budget(tape: &Tape, most: usize) -> usize {
    most.saturating_add(tape.nodes.len()).saturating_mul(8)
}

/// The Jacobian's pattern, or `None` if it has more than `most` entries.
pub(crate) fn jacobian_pattern(subject: &Subject, most: usize) -> Option<SparseMatrix> {
    let tape = subject.tape;
    let mut wanted = vec![false; tape.nodes.len()];
    tape.outputs.iter().for_each(|&slot| wanted[slot as usize] = true);
    let supports = Supports::new(subject, &count_uses(tape), &wanted, set_budget(tape, most))?;
    let mut pattern = SparseMatrix::without_rows(tape.inputs);
    for &slot in &tape.outputs {
        let set = &supports.sets[supports.set_of[slot as usize]];
        pattern.push_row(set.iter().map(|&input| input as usize));
        if pattern.values.len() > most {
            return None;
        }
    }
    Some(pattern)
}

/// The union of the outputs' Hessian patterns, or `None` past `most` entries.
pub(crate) fn hessian_pattern(subject: &Subject, most: usize) -> Option<SparseMatrix> {
    let tape = subject.tape;
    let uses = count_uses(tape);
    let live = || tape.nodes.iter().zip(&uses).filter(|(_, uses)| **uses > 0).map(|(node, _)| node);
    let mut wanted = vec![false; tape.nodes.len()];
    live().for_each(|node| {
        for_each_interaction(tape, node, |a, b| (wanted[a], wanted[b]) = (true, true))
    });
    let Supports { set_of, set_of_group, sets, .. } =
        Supports::new(subject, &uses, &wanted, set_budget(tape, most))?;

    // The pattern is a union of blocks, each the product of two sets.
    let mut blocks = Vec::new();
    live().for_each(|node| {
        for_each_interaction(tape, node, |a, b| {
            blocks.extend([(set_of[a], set_of[b]), (set_of[b], set_of[a])])
        });
    });
    for (sparsity, set_of) in subject.blocks.iter().zip(&set_of_group).filter(|at| !at.1.is_empty())
    {
        let pairs =
            sparsity.couplings().iter().map(|pair| pair.map(|group| set_of[group as usize]));
        blocks.extend(pairs.flat_map(|[a, b]| [(a, b), (b, a)]));
    }
    blocks.sort_unstable();
    blocks.dedup();
    let mut partners = vec![Vec::new(); tape.inputs];
    for &(rows, columns) in &blocks {
        if sets[rows].len().saturating_mul(sets[columns].len()) > most {
            return None;
        }
        sets[rows].iter().for_each(|&row| partners[row as usize].push(columns));
    }

    let mut pattern = SparseMatrix::without_rows(tape.inputs);
    let (mut seen_by, mut columns) = (vec![usize::MAX; tape.inputs], Vec::new());
    for (row, partners) in partners.iter().enumerate() {
        for &partner in partners {
            let set = sets[partner].iter().map(|&column| column as usize);
            columns
                .extend(set.filter(|&column| std::mem::replace(&mut seen_by[column], row) != row));
            if columns.len() == tape.inputs {
                break;
            }
        }
        columns.sort_unstable();
        pattern.push_row(columns.drain(..));
        if pattern.values.len() > most {
            return None;
        }
    }
    Some(pattern)
}

/// Which outputs are affine in the inputs everywhere. A guard rules out all:
/// beyond it the closure may compute anything.
pub(crate) fn linear_outputs(Subject { tape, blocks, .. }: &Subject) -> Vec<bool> {
    let mut linear: Vec<bool> = Vec::with_capacity(tape.nodes.len());
    for node in &tape.nodes {
        let mut affine = node.is_affine();
        node.for_each_operand(&tape.tables, |operand| affine &= linear[operand]);
        if node.op() == Op::Block {
            let call = &tape.calls[node.first as usize];
            affine = linear.get(call.outputs.start).copied().unwrap_or_else(|| {
                !(call.facts.may_branch || call.facts.may_have_kinks)
                    && blocks[node.first as usize].couplings().is_empty()
                    && call.operands.slots().all(|operand| linear[operand])
            });
        }
        linear.push(affine);
    }
    tape.outputs.iter().map(|&slot| tape.guards.is_empty() && linear[slot as usize]).collect()
}
