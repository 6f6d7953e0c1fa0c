//! Finding the operation that first made a result infinite or NaN.

use std::fmt;
use std::panic::Location;

use super::recorder::{Mode, Recorder};
use super::sweep::operands;
use super::{Closure, Op, Tape};
use crate::scalar::Core;
use crate::{Context, Error};

/// The first operation that made a function's value or derivative infinite or NaN.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NonFinite {
    /// The operation, such as `ln` or `/`.
    pub operation: &'static str,
    /// Its operands. One that is itself not finite came from data or a constant.
    pub operands: Vec<f64>,
    /// Whether its value is finite, and only its derivative is not.
    pub in_derivative: bool,
    /// The first output that it spoils.
    pub output: usize,
    /// Where the function's source applies it.
    pub location: Option<&'static Location<'static>>,
    /// Where in the data that was, such as "row 3 of a table".
    pub place: Option<String>,
    /// What a [`Block`](crate::Block) gave as the reason, such as "the matrix is singular".
    pub reason: Option<String>,
}

impl fmt::Display for NonFinite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.in_derivative {
            write!(f, "the derivative of ")?;
        }
        match (self.operation, self.operands.as_slice()) {
            (op @ ("+" | "-" | "*" | "/" | "%"), [a, b]) => write!(f, "`{a:?} {op} {b:?}`")?,
            (op, [a, b]) => write!(f, "`{op}({a:?}, {b:?})`")?,
            (op, [a]) => write!(f, "`{op}({a:?})`")?,
            (op, _) => write!(f, "`{op}`")?,
        }
        write!(f, " is not finite")?;
        self.location.map_or(Ok(()), |at| write!(f, " at {}:{}", at.file(), at.line()))?;
        self.place.iter().try_for_each(|place| write!(f, ", in {place}"))?;
        self.reason.iter().try_for_each(|reason| write!(f, ", because {reason}"))
    }
}

impl NonFinite {
    /// Records once to find the node, and again to learn its place in the
    /// source, so that ordinary recordings need store no places.
    pub(crate) fn find(f: Closure, x: &[f64], context: Context) -> Result<Option<Self>, Error> {
        let record = |watch| {
            let mut recorder = Recorder { context, mode: Mode::Diagnosis, watch, ..Recorder::IDLE };
            recorder.run(f, x).map(|_| recorder)
        };
        let tape = record(usize::MAX)?.tape;
        let bad_value = first_spoiler(&tape, &tape.values);
        let bad_slope = || first_spoiler(&tape, &tape.slope_sizes(&tape.values, 0));
        let Some((output, slot)) = bad_value.or_else(bad_slope) else { return Ok(None) };
        let node = &tape.nodes[slot];
        let operand = || vec![tape.values[node.first as usize]];
        let mut reason = None;
        let (operation, operands) = match node.op() {
            Op::Block => {
                let call = &tape.calls[node.first as usize];
                reason = call.undefined();
                (call.facts.name, Vec::new())
            }
            Op::Input => ("input", vec![x[slot]]),
            Op::Constant => ("constant", vec![node.constant()]),
            Op::Unary(op) => (op.name(), operand()),
            Op::Custom => (tape.tables.primitive(node).name(), operand()),
            Op::Dot => (
                "dot",
                tape.tables
                    .terms(node)
                    .map(|term| term.1)
                    .filter(|c| !c.is_finite())
                    .take(1)
                    .collect(),
            ),
            Op::Binary(op, form) => {
                (op.name(), <[f64; 2]>::from(operands(node, form, &tape.values[..])).to_vec())
            }
        };
        drop(tape);
        let Recorder { location, places, .. } = record(slot)?;
        let place = (!places.is_empty()).then(|| places.join(", in "));
        let in_derivative = bad_value.is_none();
        Ok(Some(Self { operation, operands, in_derivative, output, location, place, reason }))
    }
}

impl Tape {
    /// A bound on each node's derivatives in the inputs from `first` on, which is finite exactly
    /// where they are.
    pub(crate) fn slope_sizes(&self, values: &[f64], first: usize) -> Vec<f64> {
        let mut sizes = vec![0.0; self.nodes.len()];
        sizes[first..self.inputs].fill(1.0);
        for (slot, node) in self.nodes.iter().enumerate().skip(self.inputs) {
            if node.op() != Op::Block {
                let mut size = 0.0;
                self.sweep().slopes(node, slot, values, |operand, slope: f64| {
                    size += slope.abs().chain(sizes[operand])
                });
                sizes[slot] = size;
            } else if let (call, 0) = (&self.calls[node.first as usize], node.second) {
                if call.tangent(values, &mut sizes).is_err() {
                    let total = call.operands.slots().map(|operand| sizes[operand]).sum();
                    sizes[call.outputs.clone()].fill(total);
                }
                // Slopes that happen to cancel are not absent.
                let outputs = sizes[call.outputs.clone()].iter_mut();
                outputs.for_each(|size| *size = size.abs() + f64::MIN_POSITIVE);
            }
        }
        sizes
    }
}

/// The first output that is not finite, and the node where that began. Walking
/// back from the output passes over whatever did not reach it.
fn first_spoiler(tape: &Tape, numbers: &[f64]) -> Option<(usize, usize)> {
    let output = tape.outputs.iter().position(|&slot| !numbers[slot as usize].is_finite())?;
    let mut slot = tape.outputs[output] as usize;
    loop {
        let mut earliest = slot;
        let mut visit = |operand: usize| {
            if !numbers[operand].is_finite() {
                earliest = earliest.min(operand);
            }
        };
        match &tape.nodes[slot] {
            node if node.op() == Op::Block => {
                tape.calls[node.first as usize].operands.slots().for_each(visit)
            }
            node => node.for_each_operand(&tape.tables, &mut visit),
        }
        if earliest == slot {
            return Some((output, slot));
        }
        slot = earliest;
    }
}
