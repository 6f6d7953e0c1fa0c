//! Making each rolled loop one operation with many outputs, like a block, or writing it out again.

use std::ops::Range;

use super::{MOST_RECURRENCES, Rolled, Roller};
use crate::primitives::Binary;
use crate::tape::{Form, NODE_BYTES, Node, Op, Operands, Tape, Whole};

/// What reads an operation of a loop from outside it. Of several, the last here counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reader {
    /// Anything, but only in the last row of a recurrence.
    Last,
    Output,
    Guard,
    Block,
    Scalar,
    /// The operation ends a running sum, which is read only after the last row.
    Total,
}

/// A rolled loop in a closed recording.
#[derive(Clone, Debug)]
pub(crate) struct Loop {
    pub rolled: Rolled,
    /// The offsets that are read, each with its first slot. What is read in all rows has one a row.
    pub results: Vec<(usize, Reader, usize)>,
    /// For each offset of the state, the slot that the first row is handed.
    pub initial: Vec<u32>,
    pub operands: Operands,
    pub outputs: Range<usize>,
}

/// A loop on its way to one of those two ends.
struct Closing {
    /// Its place among the tape's nodes.
    at: usize,
    rolled: Rolled,
    readers: Vec<Option<Reader>>,
    /// Whether each offset is read before the last row.
    is_read_early: Vec<bool>,
    /// Whether something reads a sum before its end, which lanes cannot give.
    is_cumulative: bool,
    is_kept: bool,
    /// How many of its rows' operations are outputs.
    outputs: usize,
}

impl Closing {
    fn note(&mut self, slot: usize, reader: Reader) {
        let (Rolled { start, sum_ends, .. }, length) = (&self.rolled, self.rolled.len());
        let (index, period) = (slot - start, sum_ends.len());
        let known = &mut self.readers[index % period];
        *known = (*known).max(Some(reader));
        self.is_read_early[index % period] |= index < length - period;
        if let Some(end) = sum_ends[index % period] {
            self.is_cumulative |= index != length - period + end as usize;
            *known = Some(Reader::Total);
        } else {
            self.outputs += usize::from(reader == Reader::Output);
        }
    }

    /// The planner would fuse a loop with the operations that read its rows, and would leave out
    /// what only some rows need for their outputs. Either replays faster than the loop as it is.
    fn replays_as_fast(&self) -> bool {
        if !self.rolled.state.is_empty() {
            return true;
        }
        let offsets = self.readers.iter().filter(|&&reader| reader == Some(Reader::Output)).count();
        !self.readers.contains(&Some(Reader::Scalar)) && self.outputs >= offsets * self.rolled.rows
    }
}

/// Where the slots of the recording went.
#[derive(Default)]
struct Renumbering(Vec<Moved>);

struct Moved {
    old: Range<usize>,
    /// For each offset that is read: its new slot, and 1 if it has one for each row.
    firsts: Vec<(u32, u32)>,
    /// The new slot of what follows the loop.
    next: usize,
}

impl Renumbering {
    fn slot(&self, old: usize) -> u32 {
        let before = self.0.partition_point(|moved| moved.old.start <= old);
        match before.checked_sub(1).map(|last| &self.0[last]) {
            None => old as u32,
            Some(moved) if old >= moved.old.end => (old - moved.old.end + moved.next) as u32,
            Some(Moved { old: range, firsts, .. }) => {
                let (index, period) = ((old - range.start) as u32, firsts.len() as u32);
                let (first, stride) = firsts[(index % period) as usize];
                first + stride * (index / period)
            }
        }
    }
}

impl Roller {
    /// Leaves a tape that has `loops`, or else one that is as if nothing had been rolled up. Says
    /// whether `room` more bytes were enough.
    pub fn close(mut self, tape: &mut Tape, room: usize, may_keep: bool) -> bool {
        if self.is_open {
            self.extend(tape, room);
            self.end_loop(tape, room);
        }
        if self.fingerprint.nodes == 0 {
            return true;
        }
        self.update_fingerprint(tape);
        let length = tape.nodes.len() + self.missing;
        let whole = Whole::new(tape, self.fingerprint);
        let mut loops = readers(self.loops, tape);
        let fits = |loops: &[Closing]| {
            let written = loops.iter().filter(|closing| !closing.is_kept);
            written.map(|closing| closing.rolled.len()).sum::<usize>() <= room / NODE_BYTES
        };
        for closing in &mut loops {
            let is_crowded =
                !closing.rolled.state.is_empty() && self.recurrences > MOST_RECURRENCES;
            closing.is_kept =
                may_keep && !closing.is_cumulative && !is_crowded && closing.replays_as_fast();
        }
        // Unless most is rolled up, planning costs too much to do before it is known to pay.
        let kept: usize = loops
            .iter()
            .filter(|closing| closing.is_kept)
            .map(|closing| closing.rolled.len())
            .sum();
        loops.iter_mut().for_each(|closing| closing.is_kept &= 2 * kept >= length);
        if !fits(&loops) {
            loops
                .iter_mut()
                .for_each(|closing| closing.is_kept = may_keep && !closing.is_cumulative);
        }
        if !fits(&loops) {
            return false;
        }
        rewrite(tape, loops);
        if tape.loops.is_empty() {
            tape.recompute_values();
        } else {
            tape.whole = Some(whole);
        }
        true
    }
}

/// Finds what reads each loop.
fn readers(loops: Vec<(usize, Rolled)>, tape: &Tape) -> Vec<Closing> {
    let mut all: Vec<Closing> = Vec::with_capacity(loops.len());
    let note = |all: &mut [Closing], slot: usize, reader: Reader| {
        let before = all.partition_point(|closing| closing.rolled.start <= slot);
        if let Some(closing) = all[..before]
            .last_mut()
            .filter(|closing| slot < closing.rolled.start + closing.rolled.len())
        {
            closing.note(slot, reader);
        }
    };
    let mut is_read = vec![false; tape.tables.lists.len()];
    let mut note_lists = |nodes: &[Node]| {
        nodes
            .iter()
            .filter(|node| node.op() == Op::Dot)
            .for_each(|node| is_read[node.first as usize] = true)
    };
    for (at, mut rolled) in loops {
        note_lists(&rolled.step);
        if !all.is_empty() {
            let handed = sum_starts(&rolled).map(|start| start.1).chain(initial_state(&rolled));
            handed.for_each(|slot| note(&mut all, slot, Reader::Scalar));
            rolled.renumber(|slot| {
                note(&mut all, slot, Reader::Scalar);
                slot as u32
            });
        }
        all.push(Closing {
            readers: vec![None; rolled.step.len()],
            is_read_early: vec![false; rolled.step.len()],
            is_cumulative: false,
            is_kept: false,
            outputs: 0,
            at,
            rolled,
        });
    }
    let after = &tape.nodes[all.first().map_or(tape.nodes.len(), |first| first.at)..];
    note_lists(after);
    let lists = tape.tables.lists.iter().zip(is_read).filter(|list| list.1).flat_map(|list| list.0);
    let scalars =
        after.iter().flat_map(Node::operands).flatten().chain(lists.map(|&slot| slot as usize));
    scalars.for_each(|slot| note(&mut all, slot, Reader::Scalar));
    tape.calls
        .iter()
        .flat_map(|call| call.operands.slots())
        .for_each(|slot| note(&mut all, slot, Reader::Block));
    tape.outputs.iter().for_each(|&slot| note(&mut all, slot as usize, Reader::Output));
    tape.guards.iter().for_each(|guard| note(&mut all, guard.slot as usize, Reader::Guard));
    all
}

/// The offset at which each running sum ends, and the slot that it starts from.
fn sum_starts(rolled: &Rolled) -> impl Iterator<Item = (usize, usize)> {
    let ends =
        (0..rolled.step.len()).filter(|&offset| rolled.sum_ends[offset] == Some(offset as u32));
    ends.map(|end| (end, rolled.start + end - rolled.step.len()))
}

fn initial_state(rolled: &Rolled) -> impl Iterator<Item = usize> {
    rolled.state.iter().map(|offset| rolled.start + offset - rolled.step.len())
}

/// Puts each loop in its place on the tape, and renumbers all slots to match.
fn rewrite(tape: &mut Tape, loops: Vec<Closing>) {
    let Some(first) = loops.first().map(|first| first.at) else { return };
    let (nodes, values) = (tape.nodes.split_off(first), tape.values.split_off(first));
    let mut ends = loops
        .iter()
        .map(|closing| closing.at - first)
        .chain([nodes.len()])
        .collect::<Vec<_>>()
        .into_iter();
    let (mut new, mut done) = (Renumbering::default(), ends.next().unwrap_or(0));
    for (closing, end) in loops.into_iter().zip(ends) {
        if closing.is_kept {
            keep(tape, closing, &mut new);
        } else {
            tape.nodes.reserve(closing.rolled.len());
            closing
                .rolled
                .nodes()
                .for_each(|node| tape.nodes.push(node.renumbered(|slot| new.slot(slot))));
        }
        tape.values.resize(tape.nodes.len(), 0.0);
        tape.nodes
            .extend(nodes[done..end].iter().map(|node| node.renumbered(|slot| new.slot(slot))));
        tape.values.extend(&values[done..end]);
        done = end;
    }
    let guarded = tape.guards.iter_mut().map(|guard| &mut guard.slot);
    let slots =
        tape.outputs.iter_mut().chain(guarded).chain(tape.tables.lists.iter_mut().flatten());
    slots.for_each(|slot| *slot = new.slot(*slot as usize));
    for call in &mut tape.calls {
        call.renumber(new.slot(call.outputs.start) as usize, |slot| new.slot(slot));
    }
    for Loop { rolled, operands, .. } in &mut tape.loops {
        let dots = rolled.step.iter().filter(|node| node.op() == Op::Dot);
        dots.flat_map(|dot| tape.tables.list(dot)).for_each(|&slot| operands.push(Ok(slot)));
    }
}

/// Appends a node for each result that is read, and adds each sum to what it started from.
fn keep(tape: &mut Tape, closing: Closing, new: &mut Renumbering) {
    let Closing { mut rolled, readers, is_read_early, .. } = closing;
    let (start, index) = (tape.nodes.len(), (tape.calls.len() + tape.loops.len()) as u32);
    let (mut results, mut firsts, mut end) = (Vec::new(), vec![(0, 0); readers.len()], start);
    for (offset, reader) in
        readers.iter().enumerate().filter_map(|(offset, reader)| Some((offset, (*reader)?)))
    {
        let is_last =
            reader != Reader::Total && !(rolled.state.is_empty() || is_read_early[offset]);
        let is_single = is_last || reader == Reader::Total;
        results.push((offset, if is_last { Reader::Last } else { reader }, end));
        firsts[offset] = (end as u32, u32::from(!is_single));
        end += if is_single { 1 } else { rolled.rows };
    }
    tape.nodes.extend((0..(end - start) as u64).map(|at| Node::new(Op::Block, index, at)));
    for (offset, before) in sum_starts(&rolled).filter(|&(offset, _)| readers[offset].is_some()) {
        let (total, _) = std::mem::replace(&mut firsts[offset], (tape.nodes.len() as u32, 0));
        tape.nodes.push(Node::new(
            Op::Binary(Binary::Add, Form::Both),
            new.slot(before),
            total.into(),
        ));
    }
    let initial: Vec<u32> = initial_state(&rolled).map(|slot| new.slot(slot)).collect();
    let mut operands = Operands::default();
    initial.iter().for_each(|&slot| operands.push(Ok(slot)));
    rolled.renumber(|slot| {
        let slot = new.slot(slot);
        operands.push(Ok(slot));
        slot
    });
    new.0.push(Moved {
        old: rolled.start..rolled.start + rolled.len(),
        firsts,
        next: tape.nodes.len(),
    });
    tape.loops.push(Loop { rolled, results, initial, operands, outputs: start..end });
}
