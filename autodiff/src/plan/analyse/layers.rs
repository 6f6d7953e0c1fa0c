//! The stages of a rolled loop whose state is so wide that each row has kernels of its own, as the
//! time steps of a grid have.
//!
//! Two rows are planned: the first, and one that reads the row before. Each further row has that
//! one's stages, moved to slots of its own.

use super::NONE;
use super::builder::Unfinished;
use super::rolled::{Firsts, ancestors};
use super::schedule::add_stages;
use super::usage::Usage;
use crate::digest::{Digest, FastMap};
use crate::plan::{Kernel, Link, Plan, Recurrence, Stage};
use crate::simd::{LANES, Level};
use crate::tape::{Extremum, Form, Guard, Loop, Node, Op, Rolled, Rule, Tables, Tape};

/// What an input of a row stands for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Input {
    Slot(u32),
    /// This offset of the row before.
    Handed(u32),
    Column(u32),
}

/// No narrower state fills a block of lanes.
const NARROWEST: usize = LANES + 1;
/// Launching a kernel, forward and back, takes as long as this many operations of a recurrence.
const LAUNCH: usize = 200;

/// Whether kernels for each row beat a recurrence. They do for a stencil, and seldom for a matrix.
pub(super) fn is_layered(found: &Loop, tables: &Tables, level: Level) -> bool {
    let rolled = &found.rolled;
    if rolled.state.len() < NARROWEST || rolled.dots().next().is_some() {
        return false;
    } else if !rolled.is_recurrence() {
        return true;
    }
    // A trial, with the state in the order that it was computed.
    let (mut row, inputs) = row_as_tape(found, tables);
    let mut order: Vec<usize> = (0..inputs.len()).collect();
    order.sort_by_key(|&input| inputs[input]);
    let mut slots = vec![0; inputs.len()];
    (0..).zip(order).for_each(|(slot, input)| slots[input] = slot);
    let (mut trial, usage) = (Unfinished::new(&row, Digest::default(), level), Usage::new(&row));
    add_stages(&mut trial, &mut row, usage, slots.into_iter(), Vec::new());
    LAUNCH * trial.plan.census.kernels + 2 * trial.plan.sweep_cost() < rolled.step.len()
}

/// As [`Builder::rolled`](super::builder::Builder::rolled).
pub(super) fn add_layers(
    all: &mut Unfinished,
    found: &Loop,
    tables: &Tables,
    handed: impl Fn(usize) -> u32,
    slopes: &FastMap<usize, f64>,
) -> Firsts {
    let (rolled, (row, inputs)) = (&found.rolled, row_as_tape(found, tables));
    let plan_row = |all: &mut Unfinished, index: usize, handed: &dyn Fn(usize) -> u32| {
        let columns = add_columns(&mut all.plan, rolled, index);
        let slots = inputs.iter().map(|&input| match input {
            Input::Slot(slot) => slot,
            Input::Handed(offset) => handed(offset as usize),
            Input::Column(column) => columns + column,
        });
        let slopes = slopes.iter().map(|(offset, &slope)| (inputs.len() + offset, slope)).collect();
        let Plan { stages, sums, census, .. } = &all.plan;
        let before = (stages.len(), sums.len(), *census);
        let mut slot_of = add_stages(all, &mut row.clone(), Usage::new(&row), slots, slopes);
        (slot_of.split_off(inputs.len()), before)
    };
    // The gap keeps a block of lanes from reaching both sides.
    let outside = all.plan.slots as u32;
    let base = (all.plan.slots + LANES).next_multiple_of(8);
    all.plan.slots = base;
    let split_lengths = all.split_lengths.clone();
    let (firsts, _) = plan_row(all, 0, &handed);
    // Both rows must be cut alike.
    all.split_lengths = split_lengths;
    let stride = (all.plan.slots - base).next_multiple_of(8);
    all.plan.slots = base + stride;
    let (_, (stages, sums, census)) = plan_row(all, 1, &|offset| firsts[offset]);

    let plan = &mut all.plan;
    let (stages, sums) = (stages..plan.stages.len(), sums..plan.sums.len());
    plan.census.repeat_since(census, rolled.rows - 1);
    for index in 2..rolled.rows {
        plan.slots = base + index * stride;
        add_columns(plan, rolled, index);
        let new =
            |slot: u32| if slot < outside { slot } else { slot + ((index - 1) * stride) as u32 };
        for at in stages.clone() {
            plan.stages.push(plan.stages[at].moved(new));
        }
        for at in sums.clone() {
            plan.sums.push((new(plan.sums[at].0), plan.sums[at].1));
        }
    }
    plan.slots = base + rolled.rows * stride;
    firsts
        .into_iter()
        .map(|first| if first == NONE { (0, 0) } else { (first, stride as u32) })
        .collect()
}

/// One row, in which all that differs from row to row is an input.
fn row_as_tape(Loop { rolled, results }: &Loop, tables: &Tables) -> (Tape, Vec<Input>) {
    let (mut inputs, mut index_of) = (Vec::new(), FastMap::default());
    let mut source = |offset: usize, side: usize| {
        let input = match (rolled.rules[offset][side], rolled.operand(offset, side)) {
            (_, Some((at, false))) => return Ok(at),
            (_, Some((at, true))) => Input::Handed(at as u32),
            (Rule::Column(column), _) => Input::Column(column),
            _ => Input::Slot(rolled.step[offset].field(side) as u32),
        };
        Err(*index_of.entry(input).or_insert_with(|| {
            inputs.push(input);
            inputs.len() - 1
        }))
    };
    // Until the inputs are counted, they are numbered after the row.
    let period = rolled.step.len();
    let mut slot =
        |offset, side| source(offset, side).unwrap_or_else(|input| period + input) as u32;
    let node = |(offset, node): (usize, &Node)| match (node.op(), rolled.rules[offset][1]) {
        (Op::Binary(op, form @ (Form::Left | Form::Right)), Rule::Column(_)) => {
            let mut slots = [slot(offset, 0), slot(offset, 1)];
            slots.rotate_left(usize::from(form == Form::Right));
            Node::new(Op::Binary(op, Form::Both), slots[0], slots[1].into())
        }
        _ => {
            let mut sides = 0..;
            node.renumbered(|_| slot(offset, sides.next().unwrap_or(0)))
        }
    };
    let nodes: Vec<Node> = rolled.step.iter().enumerate().map(node).collect();
    let own = |slot: usize| slot.checked_sub(period).unwrap_or(slot + inputs.len()) as u32;
    let mut tape = Tape { inputs: inputs.len(), ..Tape::default() };
    tape.tables.primitives.clone_from(&tables.primitives);
    tape.nodes.resize(inputs.len(), Node::INPUT);
    tape.nodes.extend(nodes.iter().map(|node| node.renumbered(own)));
    let read = results.iter().map(|result| result.0);
    let is_live = ancestors(rolled, read.clone(), |_| true, true);
    let kept = rolled.state.iter().copied().filter(|&offset| is_live[offset]).chain(read);
    tape.guards.extend(kept.map(|offset| Guard { slot: own(offset), value: 0.0 }));
    (tape, inputs)
}

/// Gives a slot to one row's entry of each column, and returns the first.
fn add_columns(plan: &mut Plan, rolled: &Rolled, row: usize) -> u32 {
    let (first, mut links) = (plan.slots as u32, Vec::new());
    plan.slots += rolled.columns.len();
    for (sum, column) in (first..).zip(&rolled.columns) {
        if column.holds_slots {
            plan.sums.push((sum, -0.0));
            links.push(Link { term: column.entries[row].to_bits() as u32, sum, factor: 1.0 });
        } else {
            plan.constants.push((sum, column.entries[row]));
        }
    }
    plan.stages.extend((!links.is_empty()).then_some(Stage::Links(links)));
    first
}

impl Stage {
    /// The same stage in other slots. Those that it writes, and each run that it reads, must move together.
    fn moved(&self, new: impl Fn(u32) -> u32 + Copy) -> Self {
        let wide = |slot: usize| new(slot as u32) as usize;
        let moved =
            |kernel: &Kernel| Kernel { routine: kernel.routine, layout: kernel.layout.moved(new) };
        match self {
            Self::Scalar { nodes, start } => Self::Scalar {
                nodes: nodes.iter().map(|node| node.renumbered(|slot| new(slot as u32))).collect(),
                start: wide(*start),
            },
            Self::Links(links) => {
                let link = |link: &Link| Link { term: new(link.term), sum: new(link.sum), ..*link };
                Self::Links(links.iter().map(link).collect())
            }
            Self::Kernel(kernel) => Self::Kernel(moved(kernel)),
            Self::Recurrence(Recurrence { kernel, results, initial }) => {
                Self::Recurrence(Recurrence {
                    kernel: moved(kernel),
                    results: results
                        .iter()
                        .map(|slots| wide(slots.start)..wide(slots.end))
                        .collect(),
                    initial: initial.iter().map(|slot| slot.map(wide)).collect(),
                })
            }
            Self::Extremum(found) => Self::Extremum(Extremum {
                operands: found.operands.renumbered(|slot| new(slot as u32)),
                slot: wide(found.slot),
                ..*found
            }),
            Self::Block(call) => Self::Block(*call),
        }
    }
}
