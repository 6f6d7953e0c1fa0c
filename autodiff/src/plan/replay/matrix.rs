//! A sparse Jacobian or Hessian straight from the kernels.
//!
//! Where lanes read only inputs, each lane's own slopes and second derivatives
//! are entries of the matrix, and one sweep gives them all.

use super::Replayer;
use crate::plan::compile::{Task, curved_pairs};
use crate::plan::{Kernel, Leaf, Origin, Seed, Stage};
use crate::request::Request;
use crate::simd::{LANES, all_finite};
use crate::tape::Node;
use crate::{Context, Error, SparseMatrix};

/// Marks a spilled number that the matrix has no place for.
const NOWHERE: u32 = u32::MAX;
/// A lane's second derivatives take a sweep for each of its variables to compile.
const MOST_VARIABLES: usize = 16;
/// With more lanes than this adding to each entry, a few products are cheaper.
const MOST_OVERLAP: usize = 8;

/// Where in the matrix the numbers go that the stages spill.
#[derive(Debug)]
pub(crate) struct EntryMap {
    task: Task,
    stages: Vec<Positions>,
    /// Pairs of a position below the diagonal and its mirror image.
    mirrors: Vec<(u32, u32)>,
}

#[derive(Debug, Default)]
struct Positions {
    of_spill: Vec<u32>,
    /// The numbers that count twice: mixed derivatives in two leaves that are one input.
    doubled: Vec<usize>,
}

impl Positions {
    /// `entry(lane, index)` gives a spilled number's position, and whether it counts twice.
    fn new(
        kernel: &Kernel,
        spills: usize,
        entry: impl Fn(usize, usize) -> Option<(usize, bool)>,
    ) -> Self {
        let mut positions = Self {
            of_spill: vec![NOWHERE; kernel.layout.blocks() * spills * LANES],
            doubled: Vec::new(),
        };
        for (lane, index) in
            (0..kernel.layout.lanes).flat_map(|lane| (0..spills).map(move |index| (lane, index)))
        {
            if let Some((position, twice)) = entry(lane, index) {
                let spill = (lane / LANES * spills + index) * LANES + lane % LANES;
                positions.of_spill[spill] = position as u32;
                positions.doubled.extend(twice.then_some(spill));
            }
        }
        positions
    }
}

impl Replayer {
    /// `None` unless every output is a lane that reads only inputs.
    pub fn map_jacobian(
        &self,
        position: impl Fn(usize, usize) -> Option<usize>,
    ) -> Option<EntryMap> {
        let plan = &self.plan;
        let mut row_of = vec![NOWHERE; plan.slots];
        (0..).zip(&plan.outputs).for_each(|(row, &slot)| row_of[slot as usize] = row);
        if row_of[..plan.inputs].iter().any(|&row| row != NOWHERE) {
            return None;
        }
        let positions = |stage: &Stage| {
            let Stage::Kernel(kernel) = stage else { return None };
            let (routine, layout) = (&plan.routines[kernel.routine], &kernel.layout);
            let variables: Vec<Leaf> = routine.variables().collect();
            let fits = routine.seed == Seed::Weights
                && variables.iter().all(|leaf| leaf.origin == Origin::Given);
            fits.then(|| {
                Positions::new(kernel, variables.len(), |lane, index| {
                    let row = row_of[layout.slot(routine.results[0].1, lane)?] as usize;
                    Some((position(row, layout.slot(variables[index].port, lane)?)?, false))
                })
            })
        };
        let stages = plan.stages.iter().map(positions).collect::<Option<_>>()?;
        Some(EntryMap { task: Task::Slopes, stages, mirrors: Vec::new() })
    }

    /// `None` unless all curvature is in lanes, and in their inputs.
    pub fn map_hessian(&self, pattern: &SparseMatrix) -> Option<EntryMap> {
        let plan = &self.plan;
        let mut budget = MOST_OVERLAP * pattern.values.len();
        let positions = |stage: &Stage| {
            let kernel = match stage {
                Stage::Kernel(kernel) => kernel,
                Stage::Scalar { nodes, .. } => {
                    return nodes.iter().all(Node::is_affine).then(Positions::default);
                }
                Stage::Links(_) => return Some(Positions::default()),
                Stage::Recurrence(_) | Stage::Block(_) => return None,
            };
            let (routine, layout) = (&plan.routines[kernel.routine], &kernel.layout);
            if routine.variables().count() > MOST_VARIABLES {
                return None;
            }
            let pairs = curved_pairs(routine, &plan.tables);
            budget = budget.checked_sub(pairs.len() * layout.lanes)?;
            pairs.iter().flatten().all(|leaf| leaf.origin == Origin::Given).then(|| {
                Positions::new(kernel, pairs.len(), |lane, index| {
                    let [a, b] = pairs[index];
                    let (i, j) = (layout.slot(a.port, lane)?, layout.slot(b.port, lane)?);
                    Some((pattern.position(i.min(j), i.max(j))?, i == j && a != b))
                })
            })
        };
        let stages = plan.stages.iter().map(positions).collect::<Option<_>>()?;
        let below = (0..).zip(pattern.entries()).filter(|(_, (row, column, _))| row > column);
        let mirrors = below
            .filter_map(|(at, (row, column, _))| Some((at, pattern.position(column, row)? as u32)))
            .collect();
        Some(EntryMap { task: Task::SecondDerivatives, stages, mirrors })
    }

    /// Fills a matrix at a point where the guards hold. A Hessian has `weights`.
    pub fn fill(
        &mut self,
        x: &[f64],
        weights: Option<&[f64]>,
        map: &EntryMap,
        values: &mut [f64],
        context: Context,
    ) -> Result<(), Error> {
        let needs_adjoints = weights.is_some()
            && self.plan.routines.iter().any(|routine| !matches!(routine.seed, Seed::Fixed(_)));
        for careful in [self.plan.needs_care, true] {
            if needs_adjoints {
                self.forget_point();
                self.sweep(x, Request { direction: None, weights }, context, careful)?;
            } else {
                self.move_to(x);
            }
            (self.worker.context, self.worker.careful) = (context, careful);
            values.fill(0.0);
            for (index, (stage, positions)) in self.plan.stages.iter().zip(&map.stages).enumerate()
            {
                let Stage::Kernel(kernel) = stage else { continue };
                self.worker.launch(&self.plan, index, kernel, map.task);
                let spilled = &self.worker.spills[index][0].blocks[..];
                for (&position, number) in positions.of_spill.iter().zip(spilled) {
                    if let Some(value) = values.get_mut(position as usize) {
                        *value += number;
                    }
                }
                positions.doubled.iter().for_each(|&spill| {
                    values[positions.of_spill[spill] as usize] += spilled[spill]
                });
            }
            if careful || all_finite(values) {
                break;
            }
        }
        map.mirrors
            .iter()
            .for_each(|&(below, above)| values[below as usize] = values[above as usize]);
        Ok(())
    }
}
