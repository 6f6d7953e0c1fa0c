//! The stages of a loop that was rolled up as it was recorded. Its rows are the lanes.

use super::body::{Body, Source, are_entries};
use super::builder::{Batch, Builder, Entries};
use crate::digest::FastMap;
use crate::plan::{Routine, Seed, Stage};
use crate::tape::{Loop, Reader, Rolled, Rule, Tables};

/// A recurrence of up to this many results is chained by its Jacobians, which each further one enlarges.
const NARROW: usize = 4;

/// For each offset that a recurrence stores: its first slot, and what the first row is handed for it.
type Stored = [Option<(u32, Option<u32>)>];

impl Builder<'_> {
    /// `slopes` has the output's slope in each slot where that is a constant.
    pub fn rolled(&mut self, found: &Loop, slopes: &FastMap<u32, f64>) {
        let Loop { rolled, results, .. } = found;
        let columns: Vec<&[f64]> =
            rolled.columns.iter().map(|column| &column.entries[..]).collect();
        let batch = |body| Batch { body, entries: Entries::Columns(&columns), lanes: rolled.rows };
        let stored = self.rolled_recurrence(found, batch);
        // A kernel treats all its results alike, so each kind has its own.
        let kinds: [&[Reader]; 3] =
            [&[Reader::Guard], &[Reader::Output, Reader::Block, Reader::Scalar], &[Reader::Total]];
        for kind in kinds {
            let is_wanted =
                |result: &(usize, _, _)| kind.contains(&result.1) && stored[result.0].is_none();
            let results: Vec<_> = results.iter().copied().filter(is_wanted).collect();
            let Some(&(_, reader, first)) = results.first() else { continue };
            let offsets = results.iter().map(|result| result.0);
            let needed = ancestors(rolled, offsets, |offset| stored[offset].is_none(), false);
            let (body, positions) = body_of(rolled, &needed, &stored, self.tables);
            let batch = batch(body);
            let (mut layout, leaves) = self.lay_out(&batch);
            let (adds, slope) = (reader == Reader::Total, |slot: usize| slopes.get(&(slot as u32)));
            let seed = match slope(first) {
                Some(shared)
                    if adds && results.iter().all(|result| slope(result.2) == Some(shared)) =>
                {
                    Seed::Fixed(shared.to_bits())
                }
                _ if results.iter().all(|result| result.1 == Reader::Output) => Seed::Weights,
                _ => Seed::Late,
            };
            let port = |&(offset, _, slot): &(usize, Reader, usize)| {
                let port = if adds {
                    layout.add_uniform(self.new_sum(slot as u32, 0.0))
                } else {
                    layout.add_run(self.new_run(slot as u32..(slot + rolled.rows) as u32))
                };
                (positions[offset], port)
            };
            let (results, nodes) = (results.iter().map(port).collect(), batch.body.nodes);
            let kernel = self
                .kernel(Routine { nodes, leaves, twins: Vec::new(), results, adds, seed }, layout);
            self.plan.census.kernels += 1;
            self.plan.stages.push(Stage::Kernel(kernel));
        }
        let census = &mut self.plan.census;
        let is_parallel = stored.iter().all(Option::is_none);
        *if is_parallel { &mut census.in_kernels } else { &mut census.in_recurrences } +=
            rolled.len();
    }

    /// Adds the stage for what the rows must compute in order, if anything, and returns what it stores.
    fn rolled_recurrence<'a>(
        &mut self,
        Loop { rolled, results, initial, .. }: &Loop,
        batch: impl Fn(Body) -> Batch<'a>,
    ) -> Box<Stored> {
        let mut stored: Box<Stored> = vec![None; rolled.step.len()].into();
        let offsets = stored_offsets(rolled, results);
        if offsets.is_empty() {
            return stored;
        }
        let starts: Vec<u32> = offsets.iter().map(|_| self.new_slots(rolled.rows)).collect();
        for (&offset, &start) in offsets.iter().zip(&starts) {
            let handed = rolled.state.binary_search(&offset).ok().map(|index| initial[index]);
            stored[offset] = Some((start, handed.map(|slot| self.slot_of[slot as usize])));
        }
        for &(offset, reader, slot) in results {
            if let Some((start, _)) = stored[offset] {
                let rows = if reader == Reader::Last { 1 } else { rolled.rows };
                let new = start + (rolled.rows - rows) as u32..;
                self.slot_of[slot..][..rows].iter_mut().zip(new).for_each(|(old, new)| *old = new);
            }
        }
        let needed = ancestors(rolled, offsets.iter().copied(), |_| true, false);
        let (body, positions) = body_of(rolled, &needed, &stored, self.tables);
        let carried = body.sources.iter().enumerate().filter_map(|(leaf, source)| match source {
            Source::Run { start, .. } => Some((leaf, starts.binary_search(start).ok()?)),
            _ => None,
        });
        let carried: Vec<_> = carried.collect();
        let results: Vec<_> = offsets.iter().map(|&offset| positions[offset]).zip(starts).collect();
        self.steps(batch(body), &carried, &results);
        stored
    }
}

/// The offset that an operand is at, if it is in the loop, and whether that is in the row before.
fn operand(rolled: &Rolled, offset: usize, side: usize) -> Option<(usize, bool)> {
    let Rolled { start, step, rules, .. } = rolled;
    (rules[offset][side] == Rule::Inside).then(|| {
        let shifted = step[offset].field(side) as usize + step.len() - start;
        (shifted % step.len(), shifted < step.len())
    })
}

/// Marks these offsets and all that they are computed from, as far as that passes the test. The
/// search stays in one row, unless it is to go `across` them.
fn ancestors(
    rolled: &Rolled,
    offsets: impl Iterator<Item = usize>,
    test: impl Fn(usize) -> bool,
    across: bool,
) -> Vec<bool> {
    let (mut marked, mut pending) = (vec![false; rolled.step.len()], offsets.collect::<Vec<_>>());
    while let Some(offset) = pending.pop() {
        if !std::mem::replace(&mut marked[offset], true) {
            let operands = (0..2).filter_map(|side| operand(rolled, offset, side));
            pending.extend(
                operands.filter(|&(at, before)| (across || !before) && test(at)).map(|at| at.0),
            );
        }
    }
    marked
}

/// The results of a loop's recurrence, in order: the state that is needed, what is read in the last
/// row, and for a wide state what the other results would have to compute again.
fn stored_offsets(rolled: &Rolled, results: &[(usize, Reader, usize)]) -> Vec<usize> {
    if rolled.state.is_empty() {
        return Vec::new();
    }
    let is_live = ancestors(rolled, results.iter().map(|result| result.0), |_| true, true);
    let mut offsets: Vec<usize> = rolled.state.iter().copied().filter(|&at| is_live[at]).collect();
    let width = offsets.len();
    offsets.extend(results.iter().filter(|result| result.1 == Reader::Last).map(|result| result.0));
    if width > NARROW {
        let in_order = ancestors(rolled, offsets.iter().copied(), |_| true, false);
        let beside = (0..in_order.len()).filter(|&offset| is_live[offset] && !in_order[offset]);
        let read =
            beside.flat_map(|offset| (0..2).filter_map(move |side| operand(rolled, offset, side)));
        let mut shared: Vec<usize> =
            read.filter(|&(at, before)| !before && in_order[at]).map(|at| at.0).collect();
        shared.sort_unstable();
        shared.dedup();
        offsets.extend(shared.iter().filter(|_| shared.len() <= width));
    }
    offsets.sort_unstable();
    offsets.dedup();
    offsets
}

/// The operations that are `needed`, and where each offset is among them. They read the rest from `stored`.
fn body_of(rolled: &Rolled, needed: &[bool], stored: &Stored, tables: &Tables) -> (Body, Vec<u32>) {
    let Rolled { step, rules, .. } = rolled;
    let (mut body, mut positions, mut sources) = (Body::default(), vec![0; step.len()], Vec::new());
    for offset in (0..step.len()).filter(|&offset| needed[offset]) {
        // Slots have been renumbered outside the loop and not inside, so operands go by their side.
        let mut sides = 0..;
        let node = step[offset].renumbered(|_| sides.next().unwrap_or(0));
        let position = |side: usize| match operand(rolled, offset, side)? {
            (at, false) if needed[at] => Some(positions[at]),
            _ => None,
        };
        let is_entry = are_entries(&node, |side| position(side).is_some());
        sources.extend((0..2).filter(|&side| is_entry[side]).map(|side| {
            match (rules[offset][side], node.operands()[side].is_some()) {
                _ if let Some((at, before)) = operand(rolled, offset, side)
                    && let Some((start, first)) = stored[at] =>
                {
                    Source::Run { start, first: first.filter(|_| before) }
                }
                // Each lane's sum starts from nothing.
                (Rule::Inside, _) => Source::Constant(0),
                (Rule::Fixed, true) => Source::Fixed(step[offset].field(side) as u32),
                (Rule::Fixed, false) => Source::Constant(node.second),
                (Rule::Column(column), true) => Source::Slot(column as usize),
                (Rule::Column(column), false) => Source::Number(column as usize),
            }
        }));
        positions[offset] = body.push(&node, tables, position);
    }
    for source in &mut body.sources {
        match source {
            Source::Slot(entry) | Source::Number(entry) => *source = sources[*entry],
            Source::Coefficient { entry, .. } if let Source::Number(column) = sources[*entry] => {
                *entry = column
            }
            _ => {}
        }
    }
    (body, positions)
}
