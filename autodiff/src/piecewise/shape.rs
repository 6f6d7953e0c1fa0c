//! A recording with its switches frozen.
//!
//! Each comparison, `abs`, `min`, `floor` and the like of something that varies is replaced by a
//! *switching function* g and a *mode*, a number that stays fixed while g stays between two levels.
//! With its modes given, the recording is smooth, and extends smoothly beyond those levels.
//!
//! Modes and constants are inputs in the middle of the tape, so that paths which differ in nothing
//! else share one shape, and its compiled code.

use crate::digest::Digest;
use crate::primitives::{Binary, Unary};
use crate::tape::sweep::Sweep;
use crate::tape::{Apart, Form, Node, Op, Tape};
use crate::{Context, Error};

/// What a slot depends on, other than through a mode.
pub(super) const TIME: u8 = 1;
pub(super) const STATE: u8 = 2;
const PARAMETER: u8 = 4;

/// How a function behaves where a mode changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Continuity {
    /// Its value is continuous, and its slopes jump.
    Kink,
    /// Its value may jump.
    Jump,
    /// The mode is that of `==`, which holds at a single level.
    Isolated,
}

/// How the mode follows from g.
#[derive(Clone, Copy, Debug)]
pub(super) enum Rule {
    Compare(Binary),
    /// g < 0, or this slot is NaN, which `max` and `min` pass over.
    Loses(u32),
    Round(Unary),
    /// The whole quotient of these slots, as the remainder `Binary` takes it.
    Quotient(Binary, u32, u32),
}

impl Rule {
    pub fn mode_at(self, g: f64) -> f64 {
        // Adding zero turns −0 into +0.
        0.0 + match self {
            Self::Compare(op) => op.value(g, 0.0),
            Self::Loses(_) => f64::from(g < 0.0),
            Self::Round(op) => op.value(g),
            Self::Quotient(Binary::Rem, ..) => g.trunc(),
            Self::Quotient(..) => g.floor(),
        }
    }

    /// The least and the greatest g of a mode.
    pub fn levels(self, mode: f64) -> [f64; 2] {
        let far = f64::INFINITY;
        match self {
            Self::Compare(Binary::Equal) if mode == 0.0 => [-far, far],
            Self::Compare(Binary::Equal) => [0.0, 0.0],
            Self::Compare(_) | Self::Loses(_) if mode == 0.0 => [0.0, far],
            Self::Compare(_) | Self::Loses(_) => [-far, 0.0],
            Self::Round(Unary::Trunc) | Self::Quotient(Binary::Rem, ..) => {
                [mode - f64::from(mode <= 0.0), mode + f64::from(mode >= 0.0)]
            }
            Self::Round(Unary::Floor) | Self::Quotient(..) => [mode, mode + 1.0],
            Self::Round(Unary::Ceil) => [mode - 1.0, mode],
            Self::Round(_) => [mode - 0.5, mode + 0.5],
        }
    }
}

/// The slot of g is `function`, and that of the mode comes later.
#[derive(Clone, Copy, Debug)]
pub(super) struct Switch {
    pub function: u32,
    pub mode: u32,
    pub rule: Rule,
    pub continuity: Continuity,
}

#[derive(Clone, Debug)]
pub(super) struct Shape {
    /// The closure's outputs are followed by each switching function.
    pub tape: Tape,
    /// The index of each captured input among all that are captured.
    pub captured: Vec<u32>,
    pub constants: Vec<u32>,
    pub switches: Vec<Switch>,
    pub guards: Vec<u32>,
    pub depends: Vec<u8>,
    /// What the closure read as a plain number.
    pub reads: u8,
}

/// An exponent or an order stays a constant, since its derivative is not defined or not wanted.
fn keeps_constant(op: Binary, form: Form) -> bool {
    form == Form::Left && matches!(op, Binary::Powi | Binary::Polygamma)
}

/// The constants of a recording in the order of its shape, and a digest of all the rest.
pub(super) fn constants_of(Apart { tape, captured, .. }: &Apart) -> (Vec<f64>, Digest) {
    let (mut constants, mut digest) = (Vec::new(), Digest::default());
    for node in &tape.nodes[tape.inputs..] {
        digest = digest.with(u64::from(node.code()) << 32 | u64::from(node.first));
        match node.op() {
            Op::Binary(op, form) if form != Form::Both && !keeps_constant(op, form) => {
                constants.push(node.constant());
            }
            Op::Constant => constants.push(node.constant()),
            Op::Dot => constants.extend(tape.tables.terms(node).map(|term| term.1)),
            Op::Custom => digest = digest.with(tape.tables.primitive(node).identity()[0] as u64),
            _ => digest = digest.with(node.second),
        }
    }
    let guarded = tape.guards.iter().map(|guard| &guard.slot);
    let slots = tape.outputs.iter().chain(guarded).chain(captured);
    let slots = slots.chain(tape.tables.lists.iter().flatten());
    (constants, slots.fold(digest, |digest, &slot| digest.with(slot.into())))
}

impl Shape {
    /// For a recording whose arguments are states and then the time.
    pub fn new(apart: &Apart) -> Self {
        let mut shape = Self::frozen(apart, TIME | STATE);
        shape.reads = shape.guards.iter().fold(0, |all, &at| all | shape.depends[at as usize]);
        shape.reads &= TIME | STATE;
        if apart.tape.may_branch_inside() {
            shape.reads |= STATE;
        }
        if shape.reads == 0 {
            return shape;
        }
        // Any constant may now stand for something that varies.
        Self { reads: shape.reads, ..Self::frozen(apart, TIME | STATE | PARAMETER) }
    }

    fn frozen(Apart { tape, captured, .. }: &Apart, varying: u8) -> Self {
        let mut shape = Self {
            tape: Tape::default(),
            captured: captured.clone(),
            constants: Vec::new(),
            switches: Vec::new(),
            guards: Vec::new(),
            depends: Vec::new(),
            reads: 0,
        };
        shape.tape.inputs = tape.inputs;
        shape.tape.tables.primitives.clone_from(&tape.tables.primitives);
        let arguments = tape.inputs - captured.len();
        let mut new: Vec<u32> = Vec::with_capacity(tape.nodes.len());
        for (slot, node) in tape.nodes.iter().enumerate() {
            let first = new.get(node.first as usize).copied().unwrap_or(0);
            let slot = match node.op() {
                Op::Input if slot + 1 < arguments => shape.push(Node::INPUT, STATE),
                Op::Input if slot < arguments => shape.push(Node::INPUT, TIME),
                Op::Input => shape.push(Node::INPUT, PARAMETER),
                Op::Constant => shape.constant(),
                Op::Unary(op) if shape.depends[first as usize] & varying != 0 => {
                    shape.frozen_unary(op, first)
                }
                Op::Unary(_) | Op::Custom => {
                    shape.push(node.renumbered(|_| first), shape.depends[first as usize])
                }
                Op::Binary(op, form) if keeps_constant(op, form) => {
                    shape.with_number(op, form, first, node.constant())
                }
                Op::Binary(op, form) => {
                    let (a, b) = match form {
                        Form::Both => (first, new[node.second as usize]),
                        Form::Left => (first, shape.constant()),
                        Form::Right => (shape.constant(), first),
                    };
                    if (shape.depends[a as usize] | shape.depends[b as usize]) & varying != 0 {
                        shape.frozen_binary(op, a, b)
                    } else {
                        shape.binary(op, a, b)
                    }
                }
                Op::Dot => tape
                    .tables
                    .list(node)
                    .iter()
                    .fold(None, |sum, &slot| {
                        let coefficient = shape.constant();
                        let term = shape.binary(Binary::Mul, coefficient, new[slot as usize]);
                        Some(sum.map_or(term, |sum| shape.binary(Binary::Add, sum, term)))
                    })
                    .unwrap_or(0),
                Op::Block if node.second == 0 => {
                    let mut call = tape.calls[node.first as usize].clone();
                    call.renumber(shape.tape.nodes.len(), |slot| new[slot]);
                    let depends = call.operands.slots().fold(0, |all, at| all | shape.depends[at]);
                    shape.tape.calls.push(call);
                    shape.push(*node, depends)
                }
                Op::Block => shape.push(*node, shape.depends[shape.depends.len() - 1]),
            };
            new.push(slot);
        }
        let outputs = tape.outputs.iter().map(|&slot| new[slot as usize]);
        shape.tape.outputs = outputs.chain(shape.switches.iter().map(|s| s.function)).collect();
        shape.guards = tape.guards.iter().map(|guard| new[guard.slot as usize]).collect();
        shape
    }

    /// How many operations come before each switch.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        self.switches.iter().map(|switch| switch.mode as usize - self.tape.inputs)
    }

    fn push(&mut self, node: Node, depends: u8) -> u32 {
        self.tape.nodes.push(node);
        self.depends.push(depends);
        self.depends.len() as u32 - 1
    }

    fn constant(&mut self) -> u32 {
        let slot = self.push(Node::INPUT, 0);
        self.constants.push(slot);
        slot
    }

    fn binary(&mut self, op: Binary, a: u32, b: u32) -> u32 {
        let depends = self.depends[a as usize] | self.depends[b as usize];
        self.push(Node::new(Op::Binary(op, Form::Both), a, b.into()), depends)
    }

    fn with_number(&mut self, op: Binary, form: Form, x: u32, number: f64) -> u32 {
        self.push(Node::new(Op::Binary(op, form), x, number.to_bits()), self.depends[x as usize])
    }

    fn switch(&mut self, function: u32, rule: Rule, continuity: Continuity) -> u32 {
        let mode = self.push(Node::INPUT, 0);
        self.switches.push(Switch { function, mode, rule, continuity });
        mode
    }

    /// ±1, as the sign of x.
    fn sign(&mut self, x: u32, continuity: Continuity) -> u32 {
        let is_negative = self.switch(x, Rule::Compare(Binary::Less), continuity);
        let twice = self.with_number(Binary::Mul, Form::Left, is_negative, -2.0);
        self.with_number(Binary::Add, Form::Left, twice, 1.0)
    }

    fn frozen_unary(&mut self, op: Unary, x: u32) -> u32 {
        use Unary::{Abs, Ceil, Floor, Fract, Round, RoundTiesEven, Sign, Signum, Trunc};
        match op {
            Abs => {
                let sign = self.sign(x, Continuity::Kink);
                self.binary(Binary::Mul, sign, x)
            }
            Signum => self.sign(x, Continuity::Jump),
            Sign => {
                let below = self.switch(x, Rule::Compare(Binary::Less), Continuity::Jump);
                let at_most = self.switch(x, Rule::Compare(Binary::LessOrEqual), Continuity::Jump);
                let both = self.binary(Binary::Add, below, at_most);
                self.with_number(Binary::Sub, Form::Right, both, 1.0)
            }
            Floor | Ceil | Round | RoundTiesEven | Trunc => {
                self.switch(x, Rule::Round(op), Continuity::Jump)
            }
            Fract => {
                let whole = self.switch(x, Rule::Round(Trunc), Continuity::Jump);
                self.binary(Binary::Sub, x, whole)
            }
            _ => self.push(Node::new(Op::Unary(op), x, 0), self.depends[x as usize]),
        }
    }

    fn frozen_binary(&mut self, op: Binary, a: u32, b: u32) -> u32 {
        use Binary::{DivEuclid, Equal, Less, LessOrEqual, LowerTo, Max, Min, RaiseTo, Rem};
        match op {
            Less | LessOrEqual | Equal => {
                let g = self.binary(Binary::Sub, a, b);
                let continuity = if op == Equal { Continuity::Isolated } else { Continuity::Jump };
                self.switch(g, Rule::Compare(op), continuity)
            }
            Binary::Wins => self.frozen_binary(LessOrEqual, b, a),
            Max | Min | RaiseTo | LowerTo => {
                let (left, right) = if matches!(op, Max | RaiseTo) { (a, b) } else { (b, a) };
                let g = self.binary(Binary::Sub, left, right);
                let rule =
                    if matches!(op, Max | Min) { Rule::Loses(a) } else { Rule::Compare(Less) };
                let takes_b = self.switch(g, rule, Continuity::Kink);
                let halves = [
                    self.binary(Binary::When, takes_b, b),
                    self.binary(Binary::Unless, takes_b, a),
                ];
                self.binary(Binary::Add, halves[0], halves[1])
            }
            Binary::Copysign => {
                let (size, sign) =
                    (self.frozen_unary(Unary::Abs, a), self.sign(b, Continuity::Jump));
                self.binary(Binary::Mul, sign, size)
            }
            Rem | Binary::RemEuclid | DivEuclid => {
                let period = self.frozen_unary(Unary::Abs, b);
                let g = self.binary(Binary::Div, a, period);
                let remainder = if op == Rem { Rem } else { Binary::RemEuclid };
                let whole = self.switch(g, Rule::Quotient(remainder, a, period), Continuity::Jump);
                if op == DivEuclid {
                    let sign = self.sign(b, Continuity::Jump);
                    return self.binary(Binary::Mul, whole, sign);
                }
                let taken = self.binary(Binary::Mul, whole, period);
                self.binary(Binary::Sub, a, taken)
            }
            _ => self.binary(op, a, b),
        }
    }

    /// Computes all `values` from the inputs and constants among them. The modes in `kept` are
    /// taken as they are, and the later ones follow from their functions.
    pub fn evaluate(
        &self,
        values: &mut [f64],
        kept: &[f64],
        context: Context,
    ) -> Result<(), Error> {
        let Tape { nodes, tables, calls, inputs, .. } = &self.tape;
        let (mut start, mut calls) = (*inputs, calls.iter().peekable());
        let mut advance = |end: usize, values: &mut [f64]| {
            while let Some(call) = calls.next_if(|call| call.outputs.start < end) {
                Sweep { nodes: &nodes[start..call.outputs.start], start, tables }.values(values);
                call.value(context, values)?;
                start = call.outputs.end;
            }
            Sweep { nodes: &nodes[start..end], start, tables }.values(values);
            start = end;
            Ok::<(), Error>(())
        };
        for (switch, &mode) in self.switches.iter().zip(kept) {
            values[switch.mode as usize] = mode;
        }
        for &Switch { function, mode, rule, .. } in self.switches.iter().skip(kept.len()) {
            advance(mode as usize, values)?;
            let value = |slot: u32| values[slot as usize];
            values[mode as usize] = match rule {
                Rule::Loses(a) if value(a).is_nan() => 1.0,
                Rule::Quotient(op, a, b) => {
                    0.0 + ((value(a) - op.value(value(a), value(b))) / value(b)).round()
                }
                _ => rule.mode_at(value(function)),
            };
        }
        advance(nodes.len(), values)
    }
}
