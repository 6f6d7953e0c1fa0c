//! The stage for a loop whose steps depend on each other.

use super::body::{Body, are_entries};
use super::builder::{Batch, Builder, Entries};
use super::period::{Loop, Sequence};
use crate::plan::{Origin, Recurrence, Routine, Seed, Stage};
use crate::tape::{LARGEST_STATE, Op};

impl Builder<'_> {
    /// Adds a loop as a recurrence, or returns false if it is not fit to be one.
    pub fn recurrence(&mut self, sequence: &Sequence, found: Loop, uses: &[u32]) -> bool {
        let Loop { start, period, steps } = found;
        let slot = |step: usize, offset: usize| sequence.slots[start + step * period + offset];
        let rank_in = |step: usize, operand: usize| {
            sequence.rank(operand)?.checked_sub(start + step * period)
        };

        // The second step is the model, since the first reads its state from outside.
        let (mut body, mut positions) = (Body::default(), Vec::new());
        let (mut inner_uses, mut carried) = (vec![0; period], Vec::new());
        for offset in 0..period {
            let node = sequence.node(start + period + offset);
            if node.op() == Op::Dot
                && self
                    .tables
                    .list(node)
                    .iter()
                    .any(|&operand| rank_in(0, operand as usize).is_some())
            {
                return false;
            }
            let mut leaf = body.sources.len();
            for operand in node.operands().into_iter().flatten() {
                if let Some(rank) = rank_in(0, operand) {
                    inner_uses[rank % period] += 1;
                    carried.extend((rank < period).then_some((leaf, rank)));
                }
                leaf += usize::from(rank_in(1, operand).is_none());
            }
            positions.push(
                body.push(node, self.tables, |operand| Some(positions[rank_in(1, operand)?])),
            );
        }
        // A result is a node that the next step reads, or anything beyond the loop.
        let mut is_result = vec![false; period];
        carried.iter().for_each(|&(_, offset)| is_result[offset] = true);
        for step in sequence.slots[start..found.end()].chunks_exact(period) {
            for ((is_result, &slot), &inner) in is_result.iter_mut().zip(step).zip(&inner_uses) {
                *is_result |= uses[slot as usize] > inner;
            }
        }
        let offsets: Vec<usize> = (0..period).filter(|&offset| is_result[offset]).collect();
        if offsets.len() > LARGEST_STATE && !carried.is_empty() {
            return false;
        }

        let mut table = Vec::with_capacity(steps * body.width);
        // Each entry of a row: the node that it is in, and whether it is that node's `second`.
        let mut entries = Vec::new();
        for offset in 0..period {
            let node = sequence.node(start + period + offset);
            let is_entry = are_entries(node, |operand| rank_in(1, operand).is_some());
            entries.extend(
                [false, true]
                    .into_iter()
                    .zip(is_entry)
                    .filter(|pair| pair.1)
                    .map(|(second, _)| (offset, second)),
            );
        }
        for step in sequence.slots[start..found.end()].chunks_exact(period) {
            table.extend(entries.iter().map(|&(offset, second)| {
                let node = &sequence.nodes[step[offset] as usize];
                f64::from_bits(if second { node.second } else { node.first.into() })
            }));
        }

        let starts: Vec<u32> = offsets
            .iter()
            .map(|&offset| self.new_run((0..steps).map(|step| slot(step, offset))))
            .collect();
        let batch = Batch { body, entries: Entries::Rows(&table), lanes: steps };
        let result = |offset: usize| offsets.partition_point(|&other| other < offset);
        let carried: Vec<_> =
            carried.iter().map(|&(leaf, offset)| (leaf, result(offset))).collect();
        let results: Vec<_> = offsets.iter().map(|&offset| positions[offset]).zip(starts).collect();
        let census = &mut self.plan.census;
        *if carried.is_empty() { &mut census.in_kernels } else { &mut census.in_recurrences } +=
            period * steps;
        self.steps(batch, &carried, &results);
        true
    }

    /// Adds the stage for a loop's steps. `carried` pairs each leaf that the step before hands on
    /// with that result, and `results` has the node and the first slot of each.
    pub fn steps(&mut self, batch: Batch, carried: &[(usize, usize)], results: &[(u32, u32)]) {
        let (mut layout, mut leaves) = self.lay_out(&batch);
        let mut initial = vec![None; results.len()];
        for &(leaf, result) in carried {
            leaves[leaf].origin = Origin::Carried(result as u32);
            initial[result] = layout.slot(leaves[leaf].port, 0);
        }
        let routine = Routine {
            nodes: batch.body.nodes,
            leaves,
            records: Vec::new(),
            results: results.iter().map(|&(node, start)| (node, layout.add_run(start))).collect(),
            adds: false,
            seed: Seed::Late,
        };
        let kernel = self.kernel(routine, layout);
        self.plan.stages.push(if carried.is_empty() {
            self.plan.census.kernels += 1;
            Stage::Kernel(kernel)
        } else {
            self.plan.census.recurrences += 1;
            let slots = |&(_, start): &(u32, u32)| start as usize..start as usize + batch.lanes;
            let results = results.iter().map(slots).collect();
            Stage::Recurrence(Recurrence { kernel, results, initial })
        });
    }
}
