//! One task for many rows of one path.
//!
//! The rows are cut into chunks whose size depends on the task alone, and the chunks' results are
//! taken in order. So the bits do not depend on the threads.

use std::ops::Range;
use std::sync::OnceLock;

use super::Outputs;
use super::data::Data;
use super::path::Path;
use super::scratch::{Results, Scratch, Worker};
use super::task::{Row, Task};
use crate::simd::{
    Block, Bound, LANES, Level, Plane, WORK_PER_CHUNK, all_finite, in_parallel, load_rows,
    prefetch, thread_count,
};
use crate::tape::Tape;
use crate::{Context, Error};

/// Fewer rows than this do not repay compiling their path.
const FEWEST_IN_LANES: usize = 8;
/// Each chunk clears and adds up all the totals, which must be a small part of its work.
const FEWEST_BLOCKS: usize = 8;
/// Threads stop to hand in their results once those take this many numbers.
const MOST_WAITING: usize = 1 << 19;

/// A table of more numbers than this is unlikely to stay in the cache. Its rows are asked for this
/// many blocks ahead.
const CACHED: usize = 1 << 19;
const AHEAD: usize = 4;

/// Rows in increasing order.
#[derive(Clone, Debug)]
pub(super) enum Rows<L = Vec<u32>> {
    Run(Range<usize>),
    Listed(L),
}

impl Default for Rows {
    fn default() -> Self {
        Self::Listed(Vec::new())
    }
}

impl<L: AsRef<[u32]>> Rows<L> {
    pub fn len(&self) -> usize {
        match self {
            Self::Run(range) => range.len(),
            Self::Listed(rows) => rows.as_ref().len(),
        }
    }

    #[inline]
    pub fn get(&self, lane: usize) -> usize {
        match self {
            Self::Run(range) => range.start + lane,
            Self::Listed(rows) => rows.as_ref()[lane] as usize,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|lane| self.get(lane))
    }

    fn part(&self, lanes: Range<usize>) -> Rows<&[u32]> {
        match self {
            Self::Run(range) => Rows::Run(range.start + lanes.start..range.start + lanes.end),
            Self::Listed(rows) => Rows::Listed(&rows.as_ref()[lanes]),
        }
    }
}

/// As `array::from_fn`, which is not inlined.
#[inline(always)]
fn each_lane(index: impl Fn(usize) -> usize) -> [usize; LANES] {
    let mut indices = [0; LANES];
    indices.iter_mut().enumerate().for_each(|(lane, out)| *out = index(lane));
    indices
}

/// What a pass reads, apart from the table. Its task says whether it needs `v` and `w`.
#[derive(Clone, Copy)]
pub(super) struct Point<'a> {
    pub x: &'a [f64],
    pub v: &'a [f64],
    pub w: &'a [f64],
    pub context: Context,
}

/// The results for some rows.
pub(super) struct Chunk<'a> {
    pub rows: Rows<&'a [u32]>,
    pub totals: &'a [f64],
    /// For each block of rows, a block for each spill.
    pub blocks: &'a [Block],
    pub spills: usize,
}

impl Chunk<'_> {
    /// Each row, with its spills.
    #[inline]
    pub fn each(&self) -> impl Iterator<Item = (usize, impl Iterator<Item = f64>)> {
        self.rows.iter().enumerate().map(|(lane, row)| {
            let blocks = &self.blocks[lane / LANES * self.spills..][..self.spills];
            (row, blocks.iter().map(move |block| block[lane % LANES]))
        })
    }
}

pub(super) struct Pass<'a> {
    data: &'a Data,
    path: &'a Path,
    task: Task,
    at: Point<'a>,
    spills: usize,
    totals: usize,
    /// The scalars of the fast program and of the careful one.
    scalars: [OnceLock<Vec<f64>>; 2],
}

impl<'a> Pass<'a> {
    pub fn new(data: &'a Data, path: &'a Path, task: Task, at: Point<'a>) -> Self {
        let (spills, totals) = task.results(path);
        Self { data, path, task, at, spills, totals, scalars: Default::default() }
    }

    /// Hands each chunk's results to `take`, in order.
    pub fn run(&self, rows: &Rows, take: impl FnMut(Chunk)) -> Result<(), Error> {
        self.data.with_scratch(|scratch| self.run_in(rows, scratch, take))
    }

    fn run_in(
        &self,
        rows: &Rows,
        scratch: &mut Scratch,
        mut take: impl FnMut(Chunk),
    ) -> Result<(), Error> {
        if rows.len() == 0 {
            return Ok(());
        }
        let in_lanes = self.path.tape.calls.is_empty() && rows.len() >= FEWEST_IN_LANES;
        // Guards must come out as they did in the closure, so nothing is fused.
        let careful = self.path.needs_care || self.task == Task::Guards;
        let (size, work) = if in_lanes {
            let cost = self.bind(careful).program.cost + 2 * self.path.columns.len() + 1;
            ((WORK_PER_CHUNK / cost).max(FEWEST_BLOCKS) * LANES, cost * rows.len().div_ceil(LANES))
        } else {
            // Each chunk copies the blocks inside the row, which takes a few rows' time.
            let cost = self.path.tape.cost();
            ((16 * WORK_PER_CHUNK / cost).clamp(1, 256), cost.saturating_mul(rows.len()))
        };
        let (threads, chunks) =
            (thread_count(self.at.context.threads, work), rows.len().div_ceil(size));
        let fit = MOST_WAITING / (self.totals + self.spills * size.max(LANES)).max(16);
        let wave = if threads == 1 { 1 } else { fit.max(threads).min(chunks) };
        let Scratch { workers, waiting } = scratch;
        waiting.resize_with(waiting.len().max(wave), Results::default);
        let part = |chunk: usize| rows.part(chunk * size..rows.len().min((chunk + 1) * size));
        let blocks = |rows: &Rows<&[u32]>| rows.len().div_ceil(LANES) * self.spills;
        for first in (0..chunks).step_by(wave) {
            let tasks = (first..chunks).map(part).zip(&mut waiting[..wave]);
            in_parallel(
                Some(threads.min(wave)),
                work,
                workers,
                Worker::default,
                tasks,
                |worker, (rows, results)| {
                    results.totals.clear();
                    results.totals.resize(self.totals, 0.0);
                    let (totals, spills) =
                        (&mut results.totals, results.spills.at_least(blocks(&rows)));
                    if !in_lanes {
                        results.error = self.sweep(worker, &rows, totals, spills).err();
                        return;
                    }
                    self.launch(careful, worker, &rows, totals, spills);
                    // A fast program takes 0 × ∞ for NaN.
                    if !(careful || all_finite(totals) && all_finite(spills.as_flattened())) {
                        totals.fill(0.0);
                        self.launch(true, worker, &rows, totals, spills);
                    }
                },
            );
            for (rows, results) in (first..chunks).map(part).zip(&mut waiting[..wave]) {
                results.error.take().map_or(Ok(()), Err)?;
                let blocks = &results.spills.blocks()[..blocks(&rows)];
                take(Chunk { rows, totals: &results.totals, blocks, spills: self.spills });
            }
        }
        Ok(())
    }

    fn bind(&self, careful: bool) -> Bound<'_> {
        let (path, Point { x, v, w, .. }) = (self.path, self.at);
        let program = path.program(self.data, self.task, careful);
        let scalars = self.scalars[usize::from(careful)].get_or_init(|| {
            let read = |uniform: usize, plane| match plane {
                Plane::Value => x[path.captured[uniform] as usize],
                Plane::Tangent => v[path.captured[uniform] as usize],
                Plane::Adjoint | Plane::Curvature => w[uniform],
            };
            let mut scalars = Vec::new();
            program.run_prologue(read, &mut scalars);
            scalars
        });
        let weights = if self.has_own_weights() { path.tape.outputs.len() } else { 0 };
        let columns = path.looked_up.end + path.looked_up.len() + weights;
        // Many blocks fit in the first cache, but with few the program overlaps the next ones' arrival.
        let resident = if self.streams() { 16 } else { 64 };
        Bound { level: Level::new(), program, scalars, columns, resident }
    }

    /// Whether most of the table is read, and from memory.
    fn streams(&self) -> bool {
        self.data.numbers.len() > CACHED && 2 * self.path.columns.len() > self.data.width
    }

    fn has_own_weights(&self) -> bool {
        self.task.has_weights() && self.path.outputs == Outputs::Listed
    }

    fn launch(
        &self,
        careful: bool,
        worker: &mut Worker,
        rows: &Rows<&[u32]>,
        totals: &mut [f64],
        spills: &mut [Block],
    ) {
        let (bound, path, Point { x, v, w, .. }) = (self.bind(careful), self.path, self.at);
        let (Data { numbers, width, .. }, looked_up) = (self.data, &path.looked_up);
        let offsets = each_lane(|lane| lane * width + path.columns.start);
        let only_reads_rows = path.lookups.is_empty() && !self.has_own_weights();
        let load = |first: usize, columns: &mut [Block]| {
            if let Rows::Run(run) = rows
                && only_reads_rows
                && first + LANES <= run.len()
            {
                let numbers = &numbers[(run.start + first) * width..];
                load_rows(bound.level, numbers, &offsets, &mut columns[path.columns.clone()]);
                // Rows that come from memory arrive while the program runs on these.
                let block = LANES * width;
                let later =
                    numbers.get(AHEAD * block..(AHEAD + 1) * block).filter(|_| self.streams());
                return prefetch(bound.level, later.unwrap_or_default());
            }
            // The last block is padded with copies of the last row.
            let last = rows.len() - 1;
            let rows = match rows {
                Rows::Run(run) => each_lane(|lane| run.start + (first + lane).min(last)),
                Rows::Listed(list) => each_lane(|lane| list[(first + lane).min(last)] as usize),
            };
            let starts = each_lane(|lane| rows[lane] * width + path.columns.start);
            load_rows(bound.level, numbers, &starts, &mut columns[path.columns.clone()]);
            let mut column = looked_up.start;
            for lookup in &path.lookups {
                let starts = each_lane(|lane| Path::first_input(lookup, self.data.row(rows[lane])));
                load_rows(bound.level, x, &starts, &mut columns[column..][..lookup.size]);
                if self.task.has_direction() {
                    let tangents = &mut columns[column + looked_up.len()..][..lookup.size];
                    load_rows(bound.level, v, &starts, tangents);
                }
                column += lookup.size;
            }
            if self.has_own_weights() {
                let starts = each_lane(|lane| rows[lane] * path.tape.outputs.len());
                load_rows(bound.level, w, &starts, &mut columns[column + looked_up.len()..]);
            }
        };
        worker.batch.run(bound, rows.len(), load, totals, spills);
    }

    fn sweep(
        &self,
        worker: &mut Worker,
        rows: &Rows<&[u32]>,
        totals: &mut [f64],
        spills: &mut [Block],
    ) -> Result<(), Error> {
        let (path, Point { x, v, w, context }) = (self.path, self.at);
        let copy = (!path.tape.calls.is_empty()).then(|| Tape::clone(&path.tape));
        let (tape, outputs) = (copy.as_ref().unwrap_or(&path.tape), path.tape.outputs.len());
        let context = Context { threads: Some(1), warm_start: false, ..context };
        let [inputs, tangents, results] = &mut worker.numbers;
        for (lane, row) in rows.iter().enumerate() {
            let entries = self.data.row(row);
            inputs.clear();
            inputs.extend(entries.iter().copied().chain(path.inputs_of(entries).map(|at| x[at])));
            if self.task.has_direction() {
                tangents.clear();
                tangents.resize(entries.len(), 0.0);
                tangents.extend(path.inputs_of(entries).map(|at| v[at]));
            }
            let weights = if self.has_own_weights() { &w[row * outputs..][..outputs] } else { w };
            results.clear();
            worker.sweeper.run(
                self.task,
                (path, tape),
                Row { inputs, tangents, weights },
                context,
                results,
            )?;
            let (own, terms) = results.split_at(self.spills);
            let blocks = &mut spills[lane / LANES * self.spills..];
            blocks.iter_mut().zip(own).for_each(|(block, &number)| block[lane % LANES] = number);
            totals.iter_mut().zip(terms).for_each(|(total, term)| *total += term);
        }
        Ok(())
    }
}
