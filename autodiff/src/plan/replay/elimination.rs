//! A sparse Jacobian by the chain rule on the plan's graph, with no colouring.
//!
//! Kernels give the local slopes, in lanes. Each slot that has several uses gets a sparse gradient,
//! and the others are eliminated on the way back to those (Griewank and Walther, 2008, chapter 9).
//! All that is worked out once, as a list of multiply-adds.

use std::ops::Range;

use super::Replayer;
use super::linearized::{Linearized, Slope};
use crate::digest::FastMap;
use crate::plan::compile::Task;
use crate::plan::{Plan, Stage};
use crate::request::Request;
use crate::scalar::Core;
use crate::simd::{Plane, all_finite};
use crate::tape::sweep::Sweep;
use crate::{Context, Error, SparseMatrix};

/// The local slopes, and the multiply-adds, may be this many for each entry of the matrix.
const MOST_SLOPES: usize = 6;
const MOST_STEPS: usize = 12;

#[derive(Debug)]
pub(crate) struct Elimination {
    /// The local slopes of each stage, which are the first of the numbers.
    stages: Vec<Range<usize>>,
    numbers: Vec<f64>,
    constants: Vec<(u32, f64)>,
    /// Each adds to one number the product of two others.
    steps: Vec<[u32; 3]>,
    /// The number that each entry of the matrix is.
    entries: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Edge {
    operand: u32,
    slope: Slope,
    /// The slot's edge before this one.
    next: Option<u32>,
}

/// Makes the steps.
#[derive(Default)]
struct Recorder {
    numbers: u32,
    constants: FastMap<u64, u32>,
    steps: Vec<[u32; 3]>,
}

impl Recorder {
    fn number(&mut self) -> u32 {
        self.numbers += 1;
        self.numbers - 1
    }

    fn constant(&mut self, number: f64) -> u32 {
        let next = self.numbers;
        let index = *self.constants.entry(number.to_bits()).or_insert(next);
        self.numbers += u32::from(index == next);
        index
    }

    fn product(&mut self, a: u32, b: u32) -> u32 {
        let product = self.number();
        self.steps.push([product, a, b]);
        product
    }

    fn times(&mut self, a: Slope, b: Slope) -> Slope {
        let both = a.index.zip(b.index).map(|(a, b)| self.product(a, b));
        Slope { factor: a.factor.chain(b.factor), index: both.or(a.index).or(b.index) }
    }

    /// The slope as one number.
    fn apply(&mut self, Slope { factor, index }: Slope) -> u32 {
        let constant = self.constant(factor);
        index.map_or(
            constant,
            |index| if factor == 1.0 { index } else { self.product(index, constant) },
        )
    }
}

impl Elimination {
    /// `None` unless it is faster than this many products.
    pub fn new(plan: &Plan, pattern: &SparseMatrix, products: usize) -> Option<Self> {
        let entries = pattern.values.len();
        let budget = plan.sweep_cost().saturating_mul(products.checked_sub(2)?);
        let graph = Linearized::new(plan)?;
        let mut slopes = 0;
        let range = |stage| {
            let first = slopes;
            slopes += graph.slopes_of(stage);
            first..slopes
        };
        let stages: Vec<_> = plan.stages.iter().map(range).collect();
        let most = budget.checked_sub(slopes)?.min(MOST_STEPS * entries).min(1 << 29);
        (slopes <= (MOST_SLOPES * entries).min(1 << 29)).then_some(())?;

        let (mut edges, mut last, mut order) = (Vec::new(), vec![None; plan.slots], Vec::new());
        graph.for_each_edge(|slot, operand, slope| {
            let next = last[slot].replace(edges.len() as u32);
            edges.push(Edge { operand: operand as u32, slope, next });
            order.push(slot as u32);
            (edges.len() <= most).then_some(())
        })?;
        let mut uses = vec![0_u8; plan.slots];
        plan.outputs.iter().for_each(|&slot| uses[slot as usize] = 2);
        for (edge, &slot) in edges.iter().zip(&order).rev() {
            uses[edge.operand as usize] =
                uses[edge.operand as usize].saturating_add(uses[slot as usize].min(1));
        }

        let mut all = Recorder { numbers: slopes as u32, ..Recorder::default() };
        let (one, zero) = (all.constant(1.0), all.constant(0.0));
        // Each gradient is a range of pairs of an input and a number. An input's is the first.
        let mut pairs: Vec<(u32, u32)> =
            (0..plan.inputs as u32).map(|input| (input, one)).collect();
        let mut gradients: Vec<_> = (0..plan.slots)
            .map(|slot| if slot < plan.inputs { slot..slot + 1 } else { 0..0 })
            .collect();
        let (mut place_of, mut pending) = (vec![0; plan.inputs], Vec::new());
        let complete = (0..).zip(order).filter(|&(edge, slot)| last[slot as usize] == Some(edge));
        for (_, slot) in complete.filter(|&(_, slot)| uses[slot as usize] > 1) {
            let start = pairs.len();
            pending.push((slot, Slope { factor: 1.0, index: None }));
            while let Some((through, outer)) = pending.pop() {
                let own = std::iter::successors(last[through as usize], |&edge| {
                    edges[edge as usize].next
                });
                for Edge { operand, slope, .. } in own.map(|edge| edges[edge as usize]) {
                    let (slope, is_input) =
                        (all.times(outer, slope), (operand as usize) < plan.inputs);
                    if !is_input && uses[operand as usize] == 1 {
                        pending.push((operand, slope));
                        continue;
                    }
                    let (left, right) = match slope.index.filter(|_| is_input) {
                        Some(index) => (index, Some(all.constant(slope.factor))),
                        None => (all.apply(slope), None),
                    };
                    for at in gradients[operand as usize].clone() {
                        let (input, number) = pairs[at];
                        if place_of[input as usize] < start {
                            place_of[input as usize] = pairs.len();
                            pairs.push((input, all.number()));
                        }
                        all.steps.push([
                            pairs[place_of[input as usize]].1,
                            left,
                            right.unwrap_or(number),
                        ]);
                    }
                    (all.steps.len() <= most).then_some(())?;
                }
            }
            gradients[slot as usize] = start..pairs.len();
        }
        let mut entries = vec![zero; entries];
        for (row, &slot) in plan.outputs.iter().enumerate() {
            for &(input, number) in &pairs[gradients[slot as usize].clone()] {
                pattern
                    .position(row, input as usize)
                    .into_iter()
                    .for_each(|at| entries[at] = number);
            }
        }
        let constants =
            all.constants.iter().map(|(&bits, &at)| (at, f64::from_bits(bits))).collect();
        Some(Self {
            stages,
            numbers: vec![0.0; all.numbers as usize],
            constants,
            steps: all.steps,
            entries,
        })
    }

    #[inline(always)]
    fn run(&mut self, values: &mut [f64], times: impl Fn(f64, f64) -> f64) {
        let numbers = &mut self.numbers[..];
        numbers[self.stages.last().map_or(0, |last| last.end)..].fill(0.0);
        self.constants.iter().for_each(|&(at, number)| numbers[at as usize] = number);
        for &[sum, a, b] in &self.steps {
            numbers[sum as usize] += times(numbers[a as usize], numbers[b as usize]);
        }
        values.iter_mut().zip(&self.entries).for_each(|(value, &at)| *value = numbers[at as usize]);
    }
}

impl Replayer {
    /// Fills the Jacobian at a point where the guards hold.
    pub fn eliminate(
        &mut self,
        x: &[f64],
        by: &mut Elimination,
        values: &mut [f64],
        context: Context,
    ) -> Result<(), Error> {
        for careful in [self.plan.needs_care, true] {
            if careful || !self.is_at(x) {
                self.sweep(x, Request::default(), context, careful)?;
            }
            (self.worker.context, self.worker.careful) = (context, careful);
            for (index, (stage, range)) in self.plan.stages.iter().zip(&by.stages).enumerate() {
                let slopes = &mut by.numbers[range.clone()];
                match stage {
                    Stage::Kernel(kernel) if !slopes.is_empty() => {
                        self.worker.launch(&self.plan, index, kernel, Task::Slopes);
                        slopes.copy_from_slice(&self.worker.spills[index][0].blocks[..range.len()]);
                    }
                    Stage::Scalar { nodes, start } => {
                        let sweep = Sweep { nodes, start: *start, tables: &self.plan.tables };
                        let values = &*self.worker.memory.plane(Plane::Value);
                        let all = nodes.iter().zip(*start..).zip(slopes.as_chunks_mut::<2>().0);
                        for ((node, slot), slopes) in all.filter(|at| !at.0.0.is_affine()) {
                            *slopes = [0.0; 2];
                            sweep.slopes(node, slot, values, |at, slope: f64| {
                                slopes[usize::from(at != node.first as usize)] += slope
                            });
                        }
                    }
                    _ => {}
                }
            }
            if careful {
                by.run(values, f64::chain)
            } else {
                by.run(values, |a, b| a * b)
            }
            if careful || all_finite(values) {
                break;
            }
        }
        Ok(())
    }
}
