//! Kernels from a loop that was rolled up as it was recorded. Its rows are the lanes.

use super::body::{Body, Source, are_entries};
use super::builder::{Batch, Builder, Entries};
use crate::digest::FastMap;
use crate::plan::{Routine, Seed, Stage};
use crate::tape::{Loop, Reader, Rolled, Rule, Tables};

impl Builder<'_> {
    /// `slopes` has the output's slope in each slot where that is a constant.
    pub fn rolled(&mut self, Loop { rolled, results, .. }: &Loop, slopes: &FastMap<u32, f64>) {
        // A kernel treats all its results alike, so each kind has its own.
        let kinds: [&[Reader]; 3] =
            [&[Reader::Guard], &[Reader::Output, Reader::Block, Reader::Scalar], &[Reader::Total]];
        for kind in kinds {
            let results: Vec<_> =
                results.iter().copied().filter(|result| kind.contains(&result.1)).collect();
            let Some(&(_, reader, first)) = results.first() else { continue };
            let (body, positions) =
                body_of(rolled, results.iter().map(|result| result.0), self.tables);
            let columns: Vec<&[f64]> =
                rolled.columns.iter().map(|column| &column.entries[..]).collect();
            let batch = Batch { body, entries: Entries::Columns(&columns), lanes: rolled.rows };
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
        self.plan.census.in_kernels += rolled.len();
    }
}

/// The operations that these offsets need, and where each offset is among them.
fn body_of(
    rolled: &Rolled,
    results: impl Iterator<Item = usize>,
    tables: &Tables,
) -> (Body, Vec<u32>) {
    let Rolled { start, step, rules, .. } = rolled;
    let inside = |offset: usize, side: usize| {
        (step[offset].field(side) as usize)
            .checked_sub(*start)
            .filter(|_| rules[offset][side] == Rule::Inside)
    };
    let mut is_needed = vec![false; step.len()];
    results.for_each(|offset| is_needed[offset] = true);
    for offset in (0..step.len()).rev() {
        if is_needed[offset] {
            (0..2)
                .filter_map(|side| inside(offset, side))
                .for_each(|operand| is_needed[operand] = true);
        }
    }
    let (mut body, mut positions, mut sources) = (Body::default(), vec![0; step.len()], Vec::new());
    for offset in (0..step.len()).filter(|&offset| is_needed[offset]) {
        // Slots have been renumbered outside the loop and not inside, so operands go by their side.
        let mut sides = 0..;
        let node = step[offset].renumbered(|_| sides.next().unwrap_or(0));
        let position = |side: usize| inside(offset, side).map(|operand| positions[operand]);
        let is_entry = are_entries(&node, |side| position(side).is_some());
        sources.extend((0..2).filter(|&side| is_entry[side]).map(|side| {
            match (rules[offset][side], node.operands()[side].is_some()) {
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
