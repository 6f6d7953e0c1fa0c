//! What an integration has done, for its derivatives to retrace.
//!
//! Every step's time and size are kept. Its stages, and then its factors, are kept while they fit
//! in a fixed budget. Beyond that only every so many steps keep their stages, as checkpoints, and
//! the steps between are taken again when they are needed. Of N steps, at most about 2√N are then
//! in memory.

use std::ops::Range;
use std::sync::Arc;

use super::implicit::{Factors, Linearization};
use super::scales::Scales;
use super::step::{Buffers, Newton, Stages, Step};
use super::system::System;
use super::transition::Transition;
use crate::autodiff::Error;

/// The bytes for stages, and again for factors: those of this many steps, within these limits.
const BUDGET_STEPS: usize = 300;
const BUDGET: [usize; 2] = [24 << 20, 256 << 20];

#[derive(Clone, Debug)]
pub(super) enum Item {
    Step(Taken),
    Transition(Box<Transition>),
    /// These times report the state as it is.
    Reports(Range<usize>),
}

#[derive(Clone, Debug)]
pub(super) struct Taken {
    pub step: Step,
    /// The share of it that counts, which is below 1 if it met a switch.
    pub cut: f64,
    /// The times that lie inside it.
    pub reports: Range<usize>,
    /// Whether its derivatives move with the solution's phase.
    pub moves: bool,
    pub stages: Option<Stages>,
    pub equations: Vec<Linearization>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    pub items: Vec<Item>,
    /// For each time inside a step, how far.
    pub thetas: Vec<f64>,
    steps: usize,
    /// Steps keep their stages if their count is a multiple of 2 to this power.
    thinnings: u32,
    factor_bytes: usize,
    last_factors: Option<Arc<Factors>>,
}

fn steps_of(items: &mut [Item]) -> impl Iterator<Item = &mut Taken> {
    items
        .iter_mut()
        .filter_map(|item| if let Item::Step(taken) = item { Some(taken) } else { None })
}

impl History {
    pub fn push(&mut self, mut taken: Taken, stages: &Stages, memory_limit: usize) {
        let bytes = size_of::<f64>() * (stages.y.len() + stages.k.len());
        let budget = (BUDGET_STEPS * bytes).clamp(BUDGET[0], BUDGET[1]).min(memory_limit / 4);
        let stride = 1 << self.thinnings;
        if self.steps / stride > stride.max(budget / bytes.max(1)) {
            self.thinnings += 1;
            let thinned =
                steps_of(&mut self.items).enumerate().filter(|(i, _)| i % (2 * stride) != 0);
            thinned.for_each(|(_, taken)| (taken.stages, taken.equations) = (None, Vec::new()));
        }
        taken.stages = self.steps.is_multiple_of(1 << self.thinnings).then(|| stages.clone());
        for equations in &taken.equations {
            let is_known =
                self.last_factors.as_ref().is_some_and(|f| Arc::ptr_eq(f, &equations.factors));
            self.factor_bytes +=
                equations.bytes() + if is_known { 0 } else { equations.factors.bytes() };
            self.last_factors = Some(Arc::clone(&equations.factors));
        }
        if self.factor_bytes > budget || taken.stages.is_none() {
            taken.equations = Vec::new();
        }
        self.steps += 1;
        self.items.push(Item::Step(taken));
    }

    /// Runs of items, each of which can be restored on its own.
    pub fn windows(&self) -> Vec<Range<usize>> {
        let is_checkpoint = |item: &Item| matches!(item, Item::Step(Taken { stages: Some(_), .. }));
        let inner = self
            .items
            .iter()
            .enumerate()
            .filter(|(_, item)| self.thinnings > 0 && is_checkpoint(item));
        let mut starts: Vec<usize> =
            [0].into_iter().chain(inner.skip(1).map(|item| item.0)).collect();
        starts.push(self.items.len());
        starts.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    /// Takes the steps of a window again, so that all have their stages.
    pub fn restore(
        &mut self,
        window: Range<usize>,
        system: &mut System,
        scales: &Scales,
        buffers: &mut Buffers,
    ) -> Result<(), Error> {
        if self.thinnings == 0 {
            return Ok(());
        }
        let n = system.dimension();
        let (mut y, mut weights, zeros) = (vec![0.0; n], vec![0.0; n], vec![0.0; n]);
        let mut last: Option<(&Step, &[f64], f64)> = None;
        for item in &mut self.items[window] {
            match item {
                Item::Reports(_) => {}
                Item::Transition(transition) => (y, last) = (transition.after.clone(), None),
                Item::Step(Taken { step, cut, moves, stages: kept, .. }) => {
                    if kept.is_none() {
                        let mut stages = Stages { y: y.clone(), ..Stages::default() };
                        scales.weights(&y, &y, &mut weights);
                        let mut solves = |guess| {
                            step.predict(guess, &zeros, &mut stages.k);
                            let newton = &mut Newton::default();
                            step.solve(system, &mut stages, None, &weights, true, newton, buffers)
                        };
                        if !(solves(last)? || solves(None)?) {
                            return Err(Error::undefined("a step could not be taken again"));
                        }
                        if let Some((last, slopes, _)) = last.filter(|_| *moves) {
                            stages.slope.resize(n, 0.0);
                            last.last_slope(slopes, &mut stages.slope);
                        }
                        *kept = Some(stages);
                    }
                    let stages = &*kept.get_or_insert_default();
                    step.state(stages, *cut, &mut y);
                    last = Some((&*step, &stages.k[..], *cut));
                }
            }
        }
        Ok(())
    }

    /// Drops what `restore` added.
    pub fn release(&mut self, window: Range<usize>) {
        if self.thinnings > 0 {
            steps_of(&mut self.items[window]).skip(1).for_each(|taken| taken.stages = None);
        }
    }
}
