//! The scalar problems that trace a front.

use super::ParetoPoint;
use super::chebyshev::{AUGMENTATION, Minimax};
use super::front::{extent, spans};
use super::objectives::Objectives;
use crate::Error;
use crate::problem::{Minimize, Objective, Smoothness, Supplies};
use crate::run::{Iterate, Run, Stall, Status, Stop};
use crate::solvers::derivative_free::inner::Attempt;
use crate::step::linalg::{all_finite, dot, norm_inf};

/// The duality gap, relative to the front's extent, at which a minimax problem counts as solved.
const GAP: f64 = 1e-8;
const MOST_ROUNDS: usize = 30;
const MOST_HALVINGS: usize = 12;

/// Solves the scalar problems, and keeps what they have shown.
pub(super) struct Tracer<L> {
    local: L,
    ideal: Vec<f64>,
    pub units: Vec<f64>,
    /// The ends of the front.
    ends: Vec<ParetoPoint>,
    /// How the last solve ended.
    last: Status,
    /// How the first trade-off ended that did not converge, and the number of those.
    failure: Option<Status>,
    pub failures: usize,
}

impl<L: Minimize> Tracer<L> {
    pub fn new(local: L, objectives: &Objectives) -> Self {
        let (ideal, units) = (vec![0.0; objectives.count()], vec![1.0; objectives.count()]);
        Self {
            local,
            ideal,
            units,
            ends: Vec::new(),
            last: Status::Failed,
            failure: None,
            failures: 0,
        }
    }

    /// Ends the run with the judge's verdict on the last solve, or else as the first failure did.
    pub fn conclude(&self, run: &mut Run) -> Stop {
        let (x, value) = (run.solution.x.clone(), run.solution.value);
        match self.failure.unwrap_or(self.last) {
            Status::Converged(test) => run.conclude(Iterate::new(&x, value).judged(Some(test))),
            status => status.into(),
        }
    }

    /// The minimum of one objective alone.
    pub fn anchor(
        &mut self,
        objectives: &mut Objectives,
        k: usize,
    ) -> Result<Option<ParetoPoint>, Stop> {
        let weights = axis(objectives.count(), k);
        let x0 = objectives.start.x.clone();
        self.solve(objectives, &x0, &|values| (values[k], weights.clone()))
    }

    /// Sets the ideal point and the ranges. An anchor may be needlessly bad in the other
    /// objectives, so the ranges come from anchors that have been improved in those.
    pub fn calibrate(
        &mut self,
        objectives: &mut Objectives,
        anchors: &[ParetoPoint],
    ) -> Result<(), Stop> {
        let (ideal, worst) = extent(anchors);
        if anchors.is_empty() {
            return Err(self.last.into());
        }
        (self.units, self.ideal) = (spans(&ideal, &worst), ideal);
        let mut ends = Vec::new();
        for k in 0..objectives.count() {
            let weights = axis(objectives.count(), k);
            ends.extend(self.weighted_sum(objectives, &weights)?);
        }
        for ((unit, ideal), worst) in self.units.iter_mut().zip(&self.ideal).zip(extent(&ends).1) {
            *unit = (worst - ideal).max(AUGMENTATION.sqrt() * *unit);
        }
        self.ends = ends;
        Ok(())
    }

    pub fn trade_off(
        &mut self,
        objectives: &mut Objectives,
        weights: &[f64],
        is_chebyshev: bool,
    ) -> Result<Option<ParetoPoint>, Stop> {
        let largest = norm_inf(weights);
        let weights: Vec<f64> = weights.iter().map(|weight| weight / largest).collect();
        let alone = weights.iter().filter(|&&weight| weight > 0.0).count() == 1;
        let found = if is_chebyshev && !alone {
            self.chebyshev(objectives, &weights)?
        } else {
            self.weighted_sum(objectives, &weights)?
        };
        if !matches!(self.last, Status::Converged(_)) {
            self.failure.get_or_insert(self.last);
            self.failures += 1;
        }
        Ok(found)
    }

    fn weighted_sum(
        &mut self,
        objectives: &mut Objectives,
        weights: &[f64],
    ) -> Result<Option<ParetoPoint>, Stop> {
        let per_unit = |(weight, unit): (&f64, &f64)| (weight + AUGMENTATION) / unit;
        let slopes: Vec<f64> = weights.iter().zip(&self.units).map(per_unit).collect();
        let x0 = objectives.start.x.clone();
        self.solve(objectives, &x0, &|values| (dot(&slopes, values), slopes.clone()))
    }

    fn chebyshev(
        &mut self,
        objectives: &mut Objectives,
        weights: &[f64],
    ) -> Result<Option<ParetoPoint>, Stop> {
        let (mut goal, x0) =
            (Minimax::new(weights, &self.ideal, &self.units), objectives.start.x.clone());
        let Some(found) = self.minimax(objectives, &mut goal, x0)? else { return Ok(None) };
        let Some(x) = self.escape(objectives, &goal, &found)? else { return Ok(Some(found)) };
        let status = self.last;
        goal.sharpen();
        let second = self.minimax(objectives, &mut goal, x)?;
        let better = second.filter(|second| goal.exact(&second.values) < goal.exact(&found.values));
        if better.is_none() {
            self.last = status;
        }
        Ok(better.or(Some(found)))
    }

    fn minimax(
        &mut self,
        objectives: &mut Objectives,
        goal: &mut Minimax,
        mut x: Vec<f64>,
    ) -> Result<Option<ParetoPoint>, Stop> {
        let mut found = None;
        for _ in 0..MOST_ROUNDS {
            found = self.solve(objectives, &x, &|values| goal.smoothed(values))?;
            match &found {
                Some(point) if goal.tighten(&point.values) > GAP => x.clone_from(&point.x),
                _ => break,
            }
        }
        // Short of that gap the point is still optimal, for slightly different weights.
        Ok(found)
    }

    /// At the flat end of a concave front the largest term has no slope, and holds a local solver.
    /// So where some term is slack, this looks for a better start towards the largest one's minimum.
    fn escape(
        &self,
        objectives: &mut Objectives,
        goal: &Minimax,
        from: &ParetoPoint,
    ) -> Result<Option<Vec<f64>>, Stop> {
        let Some(k) = goal.lone_largest(&from.values) else { return Ok(None) };
        let Some(end) = self.ends.iter().min_by(|a, b| a.values[k].total_cmp(&b.values[k])) else {
            return Ok(None);
        };
        let mut x = end.x.clone();
        for _ in 0..MOST_HALVINGS {
            x.iter_mut().zip(&from.x).for_each(|(x, from)| *x = x.midpoint(*from));
            let values = objectives.values(&x)?;
            if all_finite(&values) && goal.exact(&values) < goal.exact(&from.values) {
                return Ok(Some(x));
            }
        }
        Ok(None)
    }

    /// Minimizes a combination of the values. `None` if that leads to no feasible point.
    fn solve(
        &mut self,
        objectives: &mut Objectives,
        x: &[f64],
        combine: Combine,
    ) -> Result<Option<ParetoPoint>, Stop> {
        let mut scalar = Combined { objectives, combine, best: None };
        let attempt = Attempt::new(&self.local, &mut scalar, x)?;
        if attempt.penalty.is_some() {
            let problem = "the local solver has a penalty, which belongs to none of the objectives";
            return Err(
                Error::invalid(problem, "add it to the objectives that should bear it").into()
            );
        }
        let best = scalar.best.map(|(_, point)| point);
        let stuck = Status::Stalled(Stall::NoDescent);
        self.last = attempt.solution.as_ref().map_or(stuck, |found| found.status);
        if self.failure.is_none() {
            objectives.run.objection =
                attempt.solution.as_ref().and_then(|found| found.notes.last().cloned());
        }
        if attempt.feasible.is_some() && objectives.run.solution.iterations == 0 {
            // The start was kept for want of anything better, but it may break the constraints.
            objectives.kept.clear();
        }
        if let Err(stop) = attempt.pass_on(&mut objectives.run) {
            objectives.kept.extend(best.filter(|_| attempt.feasible.is_none()));
            return Err(stop);
        }
        if attempt.solution.is_none() && x == objectives.start.x {
            return Err(Error::not_finite("a gradient or a constraint", None).into());
        }
        let Some(found) = attempt.usable() else { return Ok(None) };
        Ok(Some(match best {
            Some(point) if point.x == found.x => point,
            _ => ParetoPoint { values: objectives.values(&found.x)?, x: found.x.clone() },
        }))
    }
}

/// All the weight on one objective.
fn axis(objectives: usize, k: usize) -> Vec<f64> {
    (0..objectives).map(|j| f64::from(j == k)).collect()
}

/// From the objectives' values to one value, and its slope in each.
type Combine<'c> = &'c dyn Fn(&[f64]) -> (f64, Vec<f64>);

struct Combined<'o, 'a> {
    objectives: &'o mut Objectives<'a>,
    combine: Combine<'o>,
    /// The lowest combination so far, and its point.
    best: Option<(f64, ParetoPoint)>,
}

impl Combined<'_, '_> {
    fn evaluate(&mut self, x: &[f64]) -> Result<(f64, Vec<f64>), Stop> {
        let values = self.objectives.values(x)?;
        let (value, slopes) = (self.combine)(&values);
        if !all_finite(&values) {
            return Ok((f64::INFINITY, slopes));
        }
        if self.best.as_ref().is_none_or(|(lowest, _)| value <= *lowest) {
            self.best = Some((value, ParetoPoint { x: x.to_vec(), values }));
        }
        Ok((value, slopes))
    }
}

impl Objective for Combined<'_, '_> {
    fn supplies(&self) -> Supplies {
        Supplies { gradient: self.objectives.is_differentiable(), ..Supplies::default() }
    }

    fn smoothness(&self) -> Smoothness {
        self.objectives.smoothness()
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, Stop> {
        Ok(self.evaluate(x)?.0)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Stop> {
        let (value, slopes) = self.evaluate(x)?;
        self.objectives.gradient(x, &slopes, gradient)?;
        Ok(value)
    }
}
