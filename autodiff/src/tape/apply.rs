//! Putting a block on the tape.

use std::panic::Location;

use super::operands::Operands;
use super::record::suspended;
use super::recorder::{Mode, Recorder, with_active};
use super::{Call, NODE_BYTES, Node, Op, Var, fail};
use crate::error::check_length;
use crate::{Block, Context, Error};

/// A block's fixed cost is that of about this many scalar operations in a kernel…
const SMALL: usize = 256;
/// …but in a table's row it would keep the whole row out of the lanes.
const SMALL_IN_A_ROW: usize = 1 << 17;

impl Context {
    /// That of the function which this thread is recording, or else the default.
    #[must_use]
    pub fn current() -> Self {
        with_active(|recorder| recorder.context)
    }
}

pub(crate) fn current_mode() -> Mode {
    with_active(|recorder| recorder.mode)
}

#[track_caller]
pub(super) fn apply<B: Block>(block: B, x: &[Var]) -> Vec<Var> {
    let small = match current_mode() {
        Mode::Plain => Some(SMALL),
        Mode::Row => Some(SMALL_IN_A_ROW),
        Mode::Diagnosis => None,
    };
    let (location, outputs) = (Location::caller(), block.outputs());
    let outcome =
        check_length("the argument of `apply`", x.len(), block.inputs()).and_then(|()| match small
            .filter(|&small| block.cost() <= small)
            .and_then(|_| block.unroll(x))
        {
            Some(y) => check_length("the result of `unroll`", y.len(), outputs).map(|()| y),
            None => record(Call::new(block), x, location),
        });
    outcome.unwrap_or_else(|error| {
        fail(error);
        vec![f64::NAN.into(); outputs]
    })
}

fn record(call: Call, x: &[Var], location: &'static Location<'static>) -> Result<Vec<Var>, Error> {
    let (context, values) = (Context::current(), x.iter().map(|x| x.value).collect::<Vec<_>>());
    let mut y = vec![0.0; call.outputs.len()];
    suspended(|| call.value_of(context, &values, &mut y))?;
    let varies = !y.is_empty() && x.iter().any(|x| !x.is_constant());
    if varies && with_active(|recorder| recorder.next_roll < usize::MAX) {
        call.set_recorded(Some([values, y.clone()]));
    }
    let first = varies.then(|| with_active(|recorder| recorder.push_call(call, x, &y, location)));
    Ok(match first.flatten() {
        Some(first) => y.iter().zip(first..).map(|(&y, id)| Var::new(y, id)).collect(),
        None => y.into_iter().map(Var::from).collect(),
    })
}

impl Call {
    /// Applies the same block to the variables in its operands' slots, and fills its outputs'.
    pub fn reapply(&self, values: &mut [Var]) {
        let variable =
            |operand: Result<u32, f64>| operand.map_or_else(Var::from, |at| values[at as usize]);
        let x: Vec<Var> = self.operands.iter().map(variable).collect();
        match record(self.clone(), &x, Location::caller()) {
            Ok(y) => values[self.outputs.clone()].copy_from_slice(&y),
            Err(error) => fail(error),
        }
    }
}

impl Recorder {
    /// The id of the first output.
    fn push_call(
        &mut self,
        mut call: Call,
        x: &[Var],
        y: &[f64],
        location: &'static Location<'static>,
    ) -> Option<u64> {
        let (mut operands, mut owned) = (Operands::default(), true);
        for &variable in x {
            if variable.is_constant() {
                operands.push(Err(variable.value));
            } else {
                let id = self.adopt(variable);
                owned &= self.owns(id);
                operands.push(Ok(id as u32));
            }
        }
        if !self.admit(owned, location) {
            return None;
        }
        let (start, bytes) = (self.next_slot(), operands.bytes() + size_of::<Call>());
        if y.len() * NODE_BYTES + bytes > self.bytes_left() || !self.reserve(y.len()) {
            self.overflow();
            return None;
        }
        if (start..start + y.len()).contains(&self.watch) {
            self.location = Some(location);
        }
        let (index, first) =
            (self.tape.calls.len() as u32, self.first_id + self.tape.nodes.len() as u64);
        self.tape.nodes.extend((0..y.len() as u64).map(|at| Node::new(Op::Block, index, at)));
        self.tape.values.extend(y);
        call.connect(operands, start, y);
        self.tape.calls.push(call);
        self.call_bytes += bytes;
        if self.skimmed.is_some() {
            self.block_values.push(y.to_vec());
        }
        // The next node finds out how much room is left.
        self.room = 0;
        Some(first)
    }
}

/// Runs `action`, and if it writes the node that a diagnosis is looking for, notes where that is.
pub(crate) fn within<R>(place: impl FnOnce() -> String, action: impl FnOnce() -> R) -> R {
    let start = with_active(|recorder| recorder.next_slot());
    let result = action();
    if with_active(|recorder| (start..recorder.next_slot()).contains(&recorder.watch)) {
        let place = place();
        with_active(|recorder| recorder.places.push(place));
    }
    result
}

/// A constant with a node of its own, so that a diagnosis sees what is computed from it.
#[track_caller]
pub(crate) fn recorded_constant(number: f64) -> Var {
    let (location, node) = (Location::caller(), Node::new(Op::Constant, 0, number.to_bits()));
    with_active(|recorder| {
        Var::new(
            number,
            if recorder.admit(true, location) { recorder.append(node, number) } else { 0 },
        )
    })
}
