//! Whether a step is negligible for each variable.

use super::newton::NewtonModel;
use super::scales::Travel;
use crate::problem::Point;
use crate::run::{Bounds, Digits, Run};

/// The default relative accuracy τ.
pub(super) const ACCURACY: f64 = 1e-7;
/// The same for a gradient from differences, which is good to about ε^⅔ at best.
pub(super) const ACCURACY_BY_DIFFERENCES: f64 = 4e-7;
/// A user's tolerance loosens τ no further than this.
const LOOSEST: f64 = 1e-4;
/// A change of this share of a variable is a few roundings of it.
pub(super) const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// At a minimum, even one like that of x⁸, the step falls below this share of the way travelled
/// before its gain falls below τ² of the objective. Along e⁻ˣ it is then still 1/37.
const UNSETTLED: f64 = 5e-3;

/// τ for this run. A tolerance has the user's units, so it can only hint at the accuracy wanted.
pub(super) fn accuracy(run: &Run, default: f64) -> f64 {
    run.settings.tolerance.map_or(default, |tolerance| (100.0 * tolerance).clamp(default, LOOSEST))
}

/// Φ, the size of the objective: |f|, but no more than the `gain` from the start, which an offset
/// does not inflate. So that it does not vanish with f, it is at least √τ of the mean of ½Dᵢxᵢ².
pub(super) fn objective_size(
    (point, gain): (&Point, f64),
    curvature: &[f64],
    accuracy: f64,
) -> f64 {
    let terms = point.x.iter().zip(curvature).map(|(x, d)| 0.5 * d * x * x);
    let terms = terms.filter(|term| term.is_finite()).sum::<f64>() / point.x.len() as f64;
    point.value.abs().max(accuracy.sqrt() * terms).min(gain)
}

/// A step p from x, and what it is measured against.
pub(super) struct StepTest<'t> {
    bounds: Bounds<'t>,
    scales: Option<&'t [f64]>,
    travel: &'t Travel,
    x: &'t [f64],
    step: &'t [f64],
    model: &'t NewtonModel,
    accuracy: f64,
    /// Φ.
    objective: f64,
}

impl<'t> StepTest<'t> {
    pub fn new<'a: 't>(
        (run, travel): (&Run<'a>, &'t Travel),
        (point, gain): (&'t Point, f64),
        model: &'t NewtonModel,
        accuracy: f64,
    ) -> Self {
        let objective = objective_size((point, gain), &model.curvature, accuracy);
        let (bounds, scales) = (run.bounds, run.settings.scales.as_deref());
        Self { bounds, scales, travel, x: &point.x, step: &model.step, model, accuracy, objective }
    }

    /// The model's own size for the variable, if it has any. Otherwise the larger of |xᵢ| and the
    /// user's scale, or without one √(2Φ/Dᵢ): the move that would change the objective by its size.
    fn size(&self, i: usize) -> f64 {
        let by_curvature = || match self.model.curvature[i] {
            0.0 => 0.0,
            curvature => (2.0 * self.objective / curvature).sqrt(),
        };
        let own = || self.x[i].abs().max(self.scales.map_or_else(by_curvature, |scales| scales[i]));
        self.model.sizes.get(i).copied().unwrap_or_else(own)
    }

    fn travel(&self, i: usize) -> f64 {
        self.travel.of(i).max(self.scales.map_or(0.0, |scales| scales[i]))
    }

    /// |pᵢ| over `limit`, or zero for a step that is lost in the rounding of xᵢ.
    fn ratio(&self, i: usize, limit: f64) -> f64 {
        match self.step[i].abs() {
            step if step <= ROUNDING * self.x[i].abs() => 0.0,
            step if step.is_finite() => step / limit,
            _ => f64::INFINITY,
        }
    }

    /// |pᵢ| / (τ·sizeᵢ), which must not exceed 1.
    pub fn excess(&self, i: usize) -> f64 {
        self.ratio(i, self.accuracy * self.size(i))
    }

    /// The variable with the largest excess, and that excess.
    pub fn worst(&self) -> (usize, f64) {
        let excesses = (0..self.x.len()).map(|i| (i, self.excess(i)));
        excesses.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 0.0))
    }

    /// The variables whose step exceeds τ^¾ of their travel. An offset or a plateau inflates a
    /// size, so for these a small excess proves nothing by itself.
    pub fn unproven(&self) -> impl Iterator<Item = usize> {
        let share = self.accuracy.powf(0.75);
        (0..self.x.len()).filter(move |&i| self.ratio(i, share * self.travel(i)) > 1.0)
    }

    /// Whether every step is within √τ of both the size and the travel: the acceptable level.
    pub fn is_acceptable(&self) -> bool {
        let share = self.accuracy.sqrt().min(UNSETTLED / 5.0);
        (0..self.x.len()).all(|i| self.ratio(i, share * self.size(i).min(self.travel(i))) <= 1.0)
    }

    /// The variables that are as far from the start as they have been, and would go on in strides
    /// that do not shrink beside the way that they have come.
    pub fn diverging(&self, start: &[f64]) -> Vec<usize> {
        let diverges = |&i: &usize| {
            let moved = self.x[i] - start[i];
            moved * self.step[i] >= 0.0
                && moved.abs() >= 0.5 * self.travel.of(i)
                && self.step[i].abs() > UNSETTLED * self.travel(i).max(self.x[i].abs())
        };
        (0..self.x.len()).filter(diverges).collect()
    }

    /// The variables that have fallen to √τ of their travel, and that the step takes on towards zero,
    /// if only such variables fail.
    pub fn vanishing(&self) -> Vec<usize> {
        let vanishes = |&i: &usize| {
            let (x, (lower, upper)) = (self.x[i].abs(), self.bounds.of(i));
            x > 0.0
                && x <= self.accuracy.sqrt() * self.travel.of(i)
                && self.step[i].abs() >= 0.01 * x
                && (lower..=upper).contains(&0.0)
        };
        let failing = || (0..self.x.len()).filter(|&i| self.excess(i) > 1.0);
        let would_do = failing().next().is_some() && failing().all(|i| vanishes(&i));
        if would_do { (0..self.x.len()).filter(vanishes).collect() } else { Vec::new() }
    }
}

/// The note for a variable at `x` that the local model would move by `step`.
pub(super) fn unsettled(i: usize, x: f64, step: f64) -> String {
    let x = Digits(x);
    if step.is_finite() {
        format!("x[{i}] had not settled: at {x}, the local model would move it by {step:.1e}.")
    } else {
        format!("x[{i}] had not settled: at {x}, the objective has a slope but no curvature.")
    }
}

/// `x[1]`, or `x[1], x[4] and 7 more`.
pub(super) fn names(variables: &[usize]) -> String {
    const SHOWN: usize = 4;
    let mut names: Vec<String> = variables.iter().take(SHOWN).map(|i| format!("x[{i}]")).collect();
    if variables.len() > SHOWN {
        names.push(format!("{} more", variables.len() - SHOWN));
    }
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) }
}

/// The note for variables that diverge.
pub(super) fn levels_off(variables: &[usize]) -> String {
    let names = names(variables);
    format!("The objective levels off along {names}; add bounds or a penalty, or start elsewhere.")
}
