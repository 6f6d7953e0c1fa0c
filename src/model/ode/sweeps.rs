//! The derivatives of a whole integration: forward through its history, and back.
//!
//! A vector of inputs is the start, then the given times of jumps, then the parameters.

use std::ops::Range;

use super::history::{History, Item, Taken};
use super::implicit::Goal;
use super::phase::Phase;
use super::scales::Scales;
use super::step::{Buffers, Linearized, Stages};
use super::system::{System, single, single_mut};
use super::transition::{Timing, Transition};
use crate::autodiff::{Error, Order};
use crate::step::linalg::{axpy, dot};

/// The linear iterations stop at this share of the relative tolerance. Large rate constants
/// magnify what they leave, and each gains about two digits.
const ITERATION_TOLERANCE: f64 = 1e-4;

pub(super) struct Sweeps<'a> {
    pub system: System<'a>,
    pub history: &'a mut History,
    pub scales: &'a Scales,
    /// How many times of jumps are inputs.
    pub given: usize,
    pub buffers: Buffers,
}

impl Transition {
    /// The tangent of its recording's `length` arguments.
    pub fn arguments(&self, y: &[f64], given: &[f64], p: &[f64], length: usize) -> Vec<f64> {
        let time = if let Timing::Given(index) = self.timing { given[index] } else { 0.0 };
        let mut all = [y, &[time], p].concat();
        all.resize(length, 0.0);
        all
    }
}

impl Sweeps<'_> {
    /// Writes the tangents of the states at all times that were reached.
    pub fn forward(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let mut tangent = v[..self.system.dimension()].to_vec();
        self.history.windows().into_iter().try_for_each(|window| {
            self.within(window, |sweeps, window| {
                sweeps.tangents(window, v, &mut tangent, Some(out), None)
            })
        })
    }

    /// Writes Jᵀw; or with `v`, the derivative of that along it.
    pub fn backward(&mut self, w: &[f64], v: Option<&[f64]>, out: &mut [f64]) -> Result<(), Error> {
        let (n, windows) = (self.system.dimension(), self.history.windows());
        let mut starts = Vec::new();
        if let Some(v) = v {
            starts.push(v[..n].to_vec());
            for window in &windows[..windows.len() - 1] {
                let mut tangent = starts[starts.len() - 1].clone();
                self.within(window.clone(), |sweeps, window| {
                    sweeps.tangents(window, v, &mut tangent, None, None)
                })?;
                starts.push(tangent);
            }
        }
        let orders = 1 + usize::from(v.is_some());
        let mut adjoints = Adjoints {
            stages: vec![Stages { y: vec![0.0; n], ..Stages::default() }; orders],
            given: vec![vec![0.0; self.given]; orders],
            p: vec![vec![0.0; out.len() - n - self.given]; orders],
        };
        for window in windows.into_iter().rev() {
            self.within(window, |sweeps, window| {
                let mut kept = Vec::new();
                if let Some((v, mut tangent)) = v.zip(starts.pop()) {
                    sweeps.tangents(window.clone(), v, &mut tangent, None, Some(&mut kept))?;
                }
                sweeps.adjoints(window, w, v, kept, &mut adjoints)
            })?;
        }
        let last = orders - 1;
        out.copy_from_slice(
            &[&adjoints.stages[last].y[..], &adjoints.given[last], &adjoints.p[last]].concat(),
        );
        Ok(())
    }

    fn within(
        &mut self,
        window: Range<usize>,
        sweep: impl FnOnce(&mut Self, Range<usize>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let restored =
            self.history.restore(window.clone(), &mut self.system, self.scales, &mut self.buffers);
        let outcome = restored.and_then(|()| sweep(self, window.clone()));
        self.history.release(window);
        outcome
    }

    fn goal<'a>(&self, weights: &'a [f64]) -> Goal<'a> {
        Goal {
            weights,
            absolute: 0.0,
            relative: (ITERATION_TOLERANCE * self.scales.relative).max(1e-14),
        }
    }

    /// Carries a tangent through a window. `kept` gets that of each step and transition.
    fn tangents(
        &mut self,
        window: Range<usize>,
        v: &[f64],
        tangent: &mut [f64],
        mut out: Option<&mut [f64]>,
        mut kept: Option<&mut Vec<Stages>>,
    ) -> Result<(), Error> {
        let n = tangent.len();
        let (given, p) = v[n..].split_at(self.given);
        self.system.equations.rate.set_direction(p);
        let sizes = self.scales.sizes();
        let weights: Vec<f64> = sizes.iter().map(|size| size.recip()).collect();
        let (goal, mut tangents, mut factors) = (self.goal(&weights), Stages::default(), None);
        for item in &self.history.items[window] {
            tangent.clone_into(&mut tangents.y);
            match item {
                Item::Reports(times) => {
                    if let Some(out) = &mut out {
                        let states = out[n * times.start..n * times.end].chunks_exact_mut(n);
                        states.for_each(|state| state.copy_from_slice(tangent));
                    }
                    continue;
                }
                Item::Transition(transition) if transition.is_kink => {}
                Item::Transition(transition) => {
                    let (mut function, piece, x) =
                        transition.record(self.system.equations, Order::Jacobian)?;
                    let along = transition.arguments(tangent, given, p, x.len());
                    function.jvp(piece, single(&x), single(&along), single_mut(tangent))?;
                }
                Item::Step(Taken { step, cut, reports, stages, equations, .. }) => {
                    let (system, buffers) = (&mut self.system, &mut self.buffers);
                    let Some(stages) = stages else { continue };
                    let own = equations
                        .is_empty()
                        .then(|| step.linearize(system, stages, &mut factors, buffers));
                    let own = own.transpose()?;
                    let equations = own.as_ref().unwrap_or(equations);
                    // Second derivatives are those of the fixed mesh.
                    let phase = if out.is_some() { Phase::new(step, stages, &sizes) } else { None };
                    tangents.t =
                        phase.as_ref().map_or(0.0, |phase| -dot(&phase.projection, tangent));
                    phase
                        .iter()
                        .for_each(|phase| axpy(tangents.t, &phase.rates[0], &mut tangents.y));
                    tangents.k.fill(0.0);
                    step.tangent(
                        Linearized { system, stages, equations, goal, buffers },
                        &mut tangents,
                        None,
                        true,
                    )?;
                    if let Some(out) = &mut out {
                        let thetas = &self.history.thetas[reports.clone()];
                        step.states(
                            &tangents,
                            thetas,
                            &mut out[n * reports.start..n * reports.end],
                        );
                    }
                    step.state(&tangents, *cut, tangent);
                    phase.iter().for_each(|phase| axpy(-tangents.t, &phase.rates[1], tangent));
                }
            }
            kept.iter_mut().for_each(|kept| kept.push(tangents.clone()));
        }
        Ok(())
    }

    /// Carries the adjoints back through a window, whose tangents are `kept` if there is a `v`.
    fn adjoints(
        &mut self,
        window: Range<usize>,
        w: &[f64],
        v: Option<&[f64]>,
        mut kept: Vec<Stages>,
        adjoints: &mut Adjoints,
    ) -> Result<(), Error> {
        let (n, sizes) = (self.system.dimension(), self.scales.sizes());
        let (goal, mut factors) = (self.goal(&sizes), None);
        for item in self.history.items[window].iter().rev() {
            match item {
                Item::Reports(times) => {
                    for w in w[n * times.start..n * times.end].chunks_exact(n) {
                        adjoints.stages[0].y.iter_mut().zip(w).for_each(|(sum, w)| *sum += w);
                    }
                }
                Item::Transition(transition) if transition.is_kink && v.is_none() => {}
                Item::Transition(transition) => {
                    let order = if v.is_some() { Order::Hessian } else { Order::Jacobian };
                    let (mut function, piece, x) =
                        transition.record(self.system.equations, order)?;
                    let (mut pulled, mut curvature) = (x.clone(), vec![0.0; x.len()]);
                    if let Some((v, tangents)) = v.zip(kept.pop()) {
                        let (given, p) = v[n..].split_at(self.given);
                        let along = transition.arguments(&tangents.y, given, p, x.len());
                        let vectors = [&x, &adjoints.stages[0].y, &along].map(|x| single(x));
                        function.hvp(piece, vectors, single_mut(&mut curvature), &mut [])?;
                    }
                    for (order, Stages { y, .. }) in adjoints.stages.iter_mut().enumerate() {
                        function.vjp(
                            piece,
                            single(&x),
                            single(y),
                            single_mut(&mut pulled),
                            &mut [],
                        )?;
                        pulled
                            .iter_mut()
                            .zip(&curvature)
                            .filter(|_| order == 1)
                            .for_each(|(sum, x)| *sum += x);
                        y.copy_from_slice(&pulled[..n]);
                        if let Timing::Given(index) = transition.timing {
                            adjoints.given[order][index] += pulled[n];
                        }
                        adjoints.p[order]
                            .iter_mut()
                            .zip(&pulled[n + 1..])
                            .for_each(|(sum, x)| *sum += x);
                    }
                }
                Item::Step(Taken { step, cut, reports, stages, equations, .. }) => {
                    let (system, buffers, tangents) =
                        (&mut self.system, &mut self.buffers, kept.pop());
                    let Some(stages) = stages else { continue };
                    let phase = if v.is_none() { Phase::new(step, stages, &sizes) } else { None };
                    let first = &mut adjoints.stages[0];
                    first.t = phase.as_ref().map_or(0.0, |phase| -dot(&phase.rates[1], &first.y));
                    let weights = step.weights(*cut);
                    for Stages { y, k, .. } in &mut adjoints.stages {
                        k.clear();
                        k.resize(stages.k.len(), 0.0);
                        step.spread(step.h, &weights, y, k);
                    }
                    let thetas = &self.history.thetas[reports.clone()];
                    step.spread_states(
                        thetas,
                        &w[n * reports.start..n * reports.end],
                        &mut adjoints.stages[0],
                    );
                    let own = equations
                        .is_empty()
                        .then(|| step.linearize(system, stages, &mut factors, buffers));
                    let own = own.transpose()?;
                    let equations = own.as_ref().unwrap_or(equations);
                    let at = Linearized { system, stages, equations, goal, buffers };
                    step.adjoint(at, tangents.as_ref(), &mut adjoints.stages, &mut adjoints.p)?;
                    if let (Some(Phase { rates, projection }), Stages { y, t, .. }) =
                        (phase, &mut adjoints.stages[0])
                    {
                        axpy(-*t - dot(&rates[0], y), &projection, y);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Each has the adjoints, and for second derivatives also their tangents.
struct Adjoints {
    stages: Vec<Stages>,
    given: Vec<Vec<f64>>,
    p: Vec<Vec<f64>>,
}
