//! Forward and reverse sweeps over a run of nodes, one operation at a time.
//!
//! The sweeps are generic over the number: `f64` gives a gradient, `Dual` a
//! Hessian-vector product, and `Var` the program of a kernel.

use super::{Form, Node, Op, Tables};
use crate::primitives::{Binary, Unary};
use crate::scalar::Core;
use crate::{Dual, Scalar};

/// A number for each slot.
pub(crate) trait Slots<S> {
    fn at(&self, slot: usize) -> S;
    fn put(&mut self, slot: usize, number: S);
}

impl<S: Scalar> Slots<S> for [S] {
    #[inline(always)]
    fn at(&self, slot: usize) -> S {
        self[slot]
    }

    #[inline(always)]
    fn put(&mut self, slot: usize, number: S) {
        self[slot] = number;
    }
}

/// Duals whose primals and tangents are stored apart.
pub(crate) struct Split<'a>(pub &'a mut [f64], pub &'a mut [f64]);

impl Slots<Dual> for Split<'_> {
    #[inline(always)]
    fn at(&self, slot: usize) -> Dual {
        Dual::new(self.0[slot], self.1[slot])
    }

    #[inline(always)]
    fn put(&mut self, slot: usize, number: Dual) {
        (self.0[slot], self.1[slot]) = (number.primal(), number.tangent());
    }
}

/// Duals whose primals are final, so that only their tangents are written.
pub(crate) struct TangentsOf<'a>(pub &'a [f64], pub &'a mut [f64]);

impl Slots<Dual> for TangentsOf<'_> {
    #[inline(always)]
    fn at(&self, slot: usize) -> Dual {
        Dual::new(self.0[slot], self.1[slot])
    }

    #[inline(always)]
    fn put(&mut self, slot: usize, number: Dual) {
        self.1[slot] = number.tangent();
    }
}

/// Nodes that fill consecutive slots from `start`. Blocks among them are passed over.
#[derive(Clone, Copy)]
pub(crate) struct Sweep<'a> {
    pub nodes: &'a [Node],
    pub start: usize,
    pub tables: &'a Tables,
}

impl Sweep<'_> {
    pub fn values<S: Scalar>(self, values: &mut [S]) {
        for (node, slot) in self.nodes.iter().zip(self.start..) {
            let first = node.first as usize;
            values[slot] = match node.op() {
                Op::Input | Op::Block => continue,
                Op::Constant => node.constant().into(),
                Op::Unary(op) => values[first].unary(op),
                Op::Custom => values[first].custom(self.tables.primitive(node)),
                Op::Dot => self
                    .tables
                    .terms(node)
                    .fold(S::zero(), |sum, (slot, c)| sum.accumulate(c * values[slot])),
                Op::Binary(op, form) => {
                    let (a, b) = operands(node, form, values);
                    a.binary(op, b)
                }
            };
        }
    }

    pub fn tangents(self, values: &[f64], tangents: &mut [f64]) {
        for (node, slot) in self.nodes.iter().zip(self.start..) {
            if !matches!(node.op(), Op::Input | Op::Block) {
                let mut sum = 0.0;
                self.slopes(node, slot, values, |operand, slope: f64| {
                    sum += slope.chain(tangents[operand])
                });
                tangents[slot] = sum;
            }
        }
    }

    /// Adds each node's adjoint, times its slopes, to its operands' adjoints.
    pub fn adjoints<S: Scalar, V: Slots<S> + ?Sized>(self, values: &V, adjoints: &mut V) {
        for (index, node) in self.nodes.iter().enumerate().rev() {
            let adjoint = adjoints.at(self.start + index);
            if adjoint.vanishes() {
                continue;
            } else if node.code() == const { Op::Unary(Unary::Recip).code() } {
                // As for a `Dual`: the slope −y² may overflow where its product does not.
                let (y, operand) = (values.at(self.start + index), node.first as usize);
                adjoints
                    .put(operand, adjoints.at(operand).accumulate((-y).chain(y.chain(adjoint))));
            } else {
                self.slopes(
                    node,
                    self.start + index,
                    values,
                    #[inline(always)]
                    |operand, slope: S| {
                        adjoints.put(operand, adjoints.at(operand).accumulate(slope.chain(adjoint)))
                    },
                );
            }
        }
    }

    /// Visits each variable operand of the node in `slot`, with the slope in it.
    #[inline(always)]
    pub fn slopes<S: Scalar, V: Slots<S> + ?Sized>(
        self,
        node: &Node,
        slot: usize,
        values: &V,
        mut visit: impl FnMut(usize, S),
    ) {
        let first = node.first as usize;
        match node.op() {
            Op::Input | Op::Constant | Op::Block => {}
            // Naming the common operations compiles each with its rule inlined.
            Op::Binary(Binary::Add, form) => {
                binary_slopes(Binary::Add, form, node, slot, values, visit)
            }
            Op::Binary(Binary::Sub, form) => {
                binary_slopes(Binary::Sub, form, node, slot, values, visit)
            }
            Op::Binary(Binary::Mul, form) => {
                binary_slopes(Binary::Mul, form, node, slot, values, visit)
            }
            Op::Binary(op, form) => binary_slopes(op, form, node, slot, values, visit),
            Op::Unary(op) => visit(first, op.slope(values.at(first), values.at(slot))),
            Op::Custom => {
                visit(first, values.at(first).custom(self.tables.primitive(node).derivative()))
            }
            Op::Dot => self.tables.terms(node).for_each(|(operand, c)| visit(operand, c.into())),
        }
    }
}

#[inline(always)]
pub(crate) fn operands<S: Scalar, V: Slots<S> + ?Sized>(
    node: &Node,
    form: Form,
    values: &V,
) -> (S, S) {
    let first = values.at(node.first as usize);
    match form {
        Form::Both => (first, values.at(node.second as usize)),
        Form::Left => (first, node.constant().into()),
        Form::Right => (node.constant().into(), first),
    }
}

#[inline(always)]
fn binary_slopes<S: Scalar, V: Slots<S> + ?Sized>(
    op: Binary,
    form: Form,
    node: &Node,
    slot: usize,
    values: &V,
    mut visit: impl FnMut(usize, S),
) {
    let (a, b) = operands(node, form, values);
    let y = values.at(slot);
    if form != Form::Right {
        visit(node.first as usize, op.left_slope(a, b, y));
    }
    if form != Form::Left {
        let operand = if form == Form::Both { node.second as usize } else { node.first as usize };
        visit(operand, op.right_slope(a, b, y));
    }
}

impl Node {
    /// Visits each operand of an affine node, with the slope in it.
    pub fn for_each_constant_slope(&self, tables: &Tables, visit: impl FnMut(usize, f64)) {
        struct Anywhere;

        impl Slots<f64> for Anywhere {
            fn at(&self, _: usize) -> f64 {
                0.0
            }

            fn put(&mut self, _: usize, _: f64) {}
        }

        if self.is_affine() {
            Sweep { nodes: &[], start: 0, tables }.slopes(self, 0, &Anywhere, visit);
        }
    }
}

impl super::Tape {
    pub fn sweep(&self) -> Sweep<'_> {
        Sweep { nodes: &self.nodes[self.inputs..], start: self.inputs, tables: &self.tables }
    }
}
