//! What the local model says of one point.

use std::cmp::Ordering;

use super::newton::NewtonModel;
use super::noise;
use super::step_test::{ACCURACY, ROUNDING, StepTest};
use super::subject::Subject;
use super::survey::Survey;
use crate::problem::Point;
use crate::run::{Bounds, Stop};
use crate::step::linalg::random_signs;

/// The share of their travel by which variables are moved to look beyond a step.
const BEYOND: f64 = 0.03;
/// A predicted decrease of up to this many times the noise is lost in it.
const NOISE_MARGIN: f64 = 4.0;
/// A scaled eigenvalue below this is not known to one digit.
const UNRESOLVED: f64 = 1e-12;
/// A move of this many widths of a valley may be on its way to infinity.
const FAR: f64 = 1e3;

/// A problem, with its model at a point.
pub(super) struct Examination<'e, 'a> {
    pub subject: &'e mut dyn Subject<'a>,
    pub model: &'e NewtonModel,
    pub survey: Survey<'e>,
}

impl Examination<'_, '_> {
    pub fn step_test<'t>(&'t self, point: &'t Point) -> StepTest<'t> {
        let (subject, travel) = (&*self.subject, self.survey.travel);
        let at = (point, subject.gain(point));
        StepTest::new((&subject.problem().run, travel), at, self.model, subject.accuracy())
    }

    /// An offset inflates |f|, and a distant start the gain, so the lesser of them.
    pub fn objective_size(&self, point: &Point) -> f64 {
        point.value.abs().min(self.subject.gain(point))
    }

    /// Whether the model would remove a good part of the value, as on the way to an exact fit.
    fn value_vanishes(&self, point: &Point) -> bool {
        self.model.decrease >= self.subject.accuracy().sqrt() * point.value.abs()
    }

    /// Whether the step is negligible, and not because a size is inflated.
    pub fn is_negligible(&mut self, point: &Point) -> Result<bool, Stop> {
        let test = self.step_test(point);
        if test.worst().1 > 1.0 || !self.is_in_range(point) {
            return Ok(false);
        }
        // A step that only an offset makes look short must either be taken, or be worth nothing.
        let is_harmless = self.subject.takes_step()
            || self.model.decrease <= self.subject.accuracy().powf(1.5) * point.value.abs();
        let unproven: Vec<usize> = test.unproven().collect();
        Ok(unproven.is_empty() || is_harmless && self.is_quadratic(point, &unproven)?)
    }

    /// The level that a singular minimum reaches: a step within √τ, and δ within τ² of the objective.
    pub fn is_acceptable(&self, point: &Point) -> bool {
        let size = match self.value_vanishes(point) {
            true => self.subject.gain(point),
            false => self.objective_size(point),
        };
        self.model.decrease <= self.subject.accuracy().powi(2) * size
            && self.step_test(point).is_acceptable()
    }

    /// Whether a run that has been at that level since it had the value `earlier` is at a minimum.
    /// In a narrow curved valley steps are short too, but the value neither settles nor vanishes.
    pub fn has_settled(&mut self, point: &Point, earlier: f64) -> Result<bool, Stop> {
        let (fall, size) = (earlier - point.value, point.value.abs());
        let is_level = fall <= self.subject.accuracy() * size && self.is_in_range(point);
        Ok((fall >= size || is_level) && self.rises_beyond(point)?)
    }

    /// Whether the value rises well beyond the end of the step. The steps towards a singular minimum
    /// look much like those down the tail of e⁻ˣ, but there it falls or stays level.
    fn rises_beyond(&mut self, point: &Point) -> Result<bool, Stop> {
        let (step, travel) = (&self.model.step, self.survey.travel);
        let multiples = step.iter().enumerate().map(|(i, p)| BEYOND * travel.of(i) / p.abs());
        let Some(multiple) = multiples.filter(|t| t.is_normal()).reduce(f64::min) else {
            return Ok(true);
        };
        let mut x = self.subject.problem().run.bounds.along(&point.x, multiple, step);
        let is_cut = x != Bounds::default().along(&point.x, multiple, step);
        Ok(is_cut
            || self.subject.value(&mut x)?.partial_cmp(&point.value).is_none_or(Ordering::is_gt))
    }

    /// Whether the gradient lies in the range of the Hessian, but for a part that could gain nothing.
    /// Otherwise the point may be on the side of a valley too narrow for the arithmetic to resolve.
    fn is_in_range(&self, point: &Point) -> bool {
        let (accuracy, model) = (self.subject.accuracy(), self.model);
        model.outside_range
            <= (accuracy.powi(2).max(ROUNDING) * point.value.abs())
                .max(accuracy.sqrt() * model.decrease)
    }

    /// Whether these variables have the same curvature at the end of the step. On a plateau, or at
    /// a singular minimum, it changes by a good part of itself.
    pub fn is_quadratic(&mut self, point: &Point, variables: &[usize]) -> Result<bool, Stop> {
        if !self.model.decrease.is_finite() {
            return Ok(false);
        }
        let problem = self.subject.problem();
        let end = problem.run.bounds.along(&point.x, 1.0, &self.model.step);
        let share = if problem.supplies.gradient { self.subject.accuracy().sqrt() } else { 0.05 };
        let (here, there) = (&self.model.diagonal, self.subject.diagonal(&end, &self.survey)?);
        Ok(variables.iter().all(|&i| (there[i] - here[i]).abs() <= share * here[i]))
    }

    /// Whether each slope is gentle beside the mean slope on the way here. Beside a singularity, or
    /// far enough out, the curvature makes any step short and the noise hides any gain.
    pub fn slopes_have_fallen(&self, point: &Point) -> bool {
        let (Point { x, value, gradient }, travel) = (point, self.survey.travel);
        let (gain, bounds) = (self.subject.gain(point), self.subject.problem().run.bounds);
        let most = 0.1 * value.abs().max(1e-3 * gain).min(gain) + ROUNDING * value.abs();
        (0..x.len()).all(|i| {
            (gradient[i] * travel.of(i)).abs() <= most
                || travel.of(i) <= ACCURACY.sqrt() * x[i].abs()
                || bounds.is_active(i, x[i] + self.model.step[i], gradient[i])
        })
    }

    /// The variables that stride on, although the objective has nothing more to gain from them.
    pub fn striding(&self, point: &Point, is_stuck: bool) -> Vec<usize> {
        let most = match is_stuck {
            true => ACCURACY * self.subject.gain(point),
            false => ACCURACY * ACCURACY * self.objective_size(point),
        };
        let start = &self.subject.problem().run.solution.start;
        if self.model.decrease <= most { self.step_test(point).diverging(start) } else { vec![] }
    }

    /// The variables that have run so far along a valley that the model cannot see its floor. H is
    /// singular to rounding, and ½Dᵢ·travelᵢ² dwarfs both the value and the run's gain.
    /// A start high on a wall inflates the gain, so a variable may have outgrown its start instead.
    pub fn lost_in_valley(&self, point: &Point) -> Vec<usize> {
        let is_singular = self.model.least_curvature.is_some_and(|least| least <= UNRESOLVED);
        if !is_singular || self.value_vanishes(point) {
            return Vec::new();
        }
        let start = &self.subject.problem().run.solution.start;
        let is_lost = |&i: &usize| {
            let (moved, start) = ((point.x[i] - start[i]).abs(), start[i].abs());
            let across = 0.5 * self.model.diagonal[i] * (moved / FAR).powi(2);
            across > point.value.abs()
                && (across > self.subject.gain(point) || start > 0.0 && moved > FAR * start)
        };
        (0..start.len()).filter(is_lost).collect()
    }

    /// Whether δ is within the objective's noise: the tape's bound on it, or else a measurement.
    pub fn is_lost_in_noise(&mut self, point: &Point) -> Result<bool, Stop> {
        let NewtonModel { decrease, sizes, step, .. } = self.model;
        let noise = decrease / NOISE_MARGIN;
        // Noise explains neither a large share of the value, unless the step is short, nor a step
        // that only the model's damping has kept from being longer.
        let is_short = || self.step_test(point).worst().1 * self.subject.accuracy() <= 1e-4;
        let is_large = *decrease > 1e-3 * point.value.abs() && !is_short();
        let is_damped = sizes.iter().zip(step).any(|(size, step)| step.abs() > *size);
        if !noise.is_finite() || is_large || is_damped || !self.is_in_range(point) {
            return Ok(false);
        }
        let subject = &mut *self.subject;
        if noise <= f64::EPSILON * point.value.abs() || noise <= subject.rounding_error(point)? {
            return Ok(true);
        }
        // Over a thousandth of the step, neither the curvature nor a kink can pass for noise.
        let least = random_signs(0, point.x.iter().map(|x| ROUNDING * x));
        let spacing: Vec<f64> = step.iter().zip(least).map(|(p, least)| 1e-3 * p + least).collect();
        let bounds = subject.problem().run.bounds;
        let measured = noise::measure(&[point.value], |k| {
            let value = subject.value_on_tangent(&mut bounds.along(&point.x, k, &spacing))?;
            Ok(value.is_finite().then(|| vec![value]))
        })?;
        Ok(noise <= measured[0])
    }
}
