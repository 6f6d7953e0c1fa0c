//! Steepest descent, plain or accelerated.

use std::mem;

use super::descent::{Descent, Method, descend};
use super::scaled::Scaled;
use super::search::{Search, steepest_descent};
use crate::problem::{Minimize, Point, Problem};
use crate::run::{Bounded, Ending, Settings, Solver, Stop};
use crate::step::line_search::SUFFICIENT_DECREASE;
use crate::step::noise::ROUNDING;

/// The first trial's growth where the last step met no upward curvature.
const GROWTH: f64 = 4.0;
/// Acceleration needs a steady rate, so there it grows slowly.
const ACCELERATED_GROWTH: f64 = 1.1;

/// Steepest descent with Armijo's backtracking, projected onto any bounds.
///
/// Each search starts from the Barzilai-Borwein step sᵀs / sᵀy, so there is no rate to tune. It is
/// here to compare with and to teach from: [`Lbfgs`](crate::Lbfgs) is nearly always faster.
///
/// Bertsekas, "On the Goldstein-Levitin-Polyak gradient projection method" (1976).
///
/// ```
/// use thalweg::prelude::*;
///
/// let solution = GradientDescent::new()
///     .nesterov(true)
///     .minimize_autodiff(|x| (x[0] - 1.0).powi(2) + 50.0 * (x[1] + 2.0).powi(2), &[0.0, 0.0])?;
/// assert!(solution.converged() && (solution.x[0] - 1.0).abs() < 1e-6);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct GradientDescent {
    settings: Settings,
    nesterov: bool,
}

impl GradientDescent {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to take each step from a point ahead, with Nesterov's momentum. The momentum restarts
    /// when it points uphill or raises the value (O'Donoghue and Candès, 2015). Off by default.
    pub fn nesterov(self, nesterov: bool) -> Self {
        Self { nesterov, ..self }
    }
}

impl Solver for GradientDescent {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for GradientDescent {}

impl Minimize for GradientDescent {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        descend(problem, x0, self)
    }
}

impl Method for GradientDescent {
    fn begin(&self, _: &mut Scaled, point: &Point) -> Result<Box<dyn Descent + '_>, Stop> {
        let direction = vec![0.0; point.x.len()];
        let plain = Plain { direction, rate: None, search: Search::new(point) };
        Ok(match self.nesterov {
            true => Box::new(Accelerated { plain, behind: point.clone(), t: 1.0 }),
            false => Box::new(plain),
        })
    }
}

struct Plain {
    direction: Vec<f64>,
    /// The multiple of −g to try first.
    rate: Option<f64>,
    search: Search,
}

impl Plain {
    /// Takes a step that gains the share `required` of what the slope promises. Returns its rate.
    fn descend(
        &mut self,
        problem: &mut Scaled,
        point: &mut Point,
        required: f64,
    ) -> Result<Option<f64>, Stop> {
        let theta = steepest_descent(problem, point, &mut self.direction);
        let first = self.rate.map_or(1.0, |rate| rate * theta);
        let taken = self.search.armijo(problem, point, &self.direction, first, required)?;
        Ok(taken.map(|taken| taken.length / theta))
    }
}

impl Descent for Plain {
    fn step(&mut self, problem: &mut Scaled, point: &mut Point) -> Result<bool, Stop> {
        let Some(rate) = self.descend(problem, point, SUFFICIENT_DECREASE)? else {
            return Ok(false);
        };
        let previous = self.search.previous();
        let (mut ss, mut sy) = (0.0, 0.0);
        for (i, x) in point.x.iter().enumerate() {
            let s = x - previous.x[i];
            ss += s * s;
            sy += s * (point.gradient[i] - previous.gradient[i]);
        }
        self.rate = Some(if sy > 0.0 && (ss / sy).is_normal() { ss / sy } else { GROWTH * rate });
        Ok(true)
    }

    fn recover(&mut self, problem: &mut Scaled, point: &mut Point) -> Result<bool, Stop> {
        Ok(self.rate.take().is_some() && self.step(problem, point)?)
    }
}

struct Accelerated {
    plain: Plain,
    /// The iterate before this one. During a step it holds the point ahead.
    behind: Point,
    /// Nesterov's sequence, which sets the momentum.
    t: f64,
}

impl Descent for Accelerated {
    fn step(&mut self, problem: &mut Scaled, point: &mut Point) -> Result<bool, Stop> {
        let next_t = 0.5 + (0.25 + self.t * self.t).sqrt();
        let momentum = (self.t - 1.0) / next_t;
        let ahead = &mut self.behind;
        if momentum > 0.0 {
            ahead.x.iter_mut().zip(&point.x).for_each(|(old, x)| *old = x + momentum * (x - *old));
            problem.project(&mut ahead.x);
            ahead.value = problem.gradient(&ahead.x, &mut ahead.gradient)?;
        } else {
            ahead.clone_from(point);
        }
        // Gaining half of the promise is the descent lemma, on which the acceleration rests.
        let rate =
            if ahead.value.is_finite() { self.plain.descend(problem, ahead, 0.5)? } else { None };
        let ceiling = point.value + ROUNDING * point.value.abs();
        let Some(rate) = rate.filter(|_| momentum == 0.0 || ahead.value <= ceiling) else {
            self.t = 1.0;
            return Ok(momentum > 0.0 && self.step(problem, point)?);
        };
        let from = &self.plain.search.previous().x;
        let uphill: f64 =
            (0..from.len()).map(|i| (from[i] - ahead.x[i]) * (ahead.x[i] - point.x[i])).sum();
        self.t = if uphill > 0.0 { 1.0 } else { next_t };
        self.plain.rate = Some(ACCELERATED_GROWTH * rate);
        mem::swap(point, ahead);
        Ok(true)
    }

    fn recover(&mut self, problem: &mut Scaled, point: &mut Point) -> Result<bool, Stop> {
        self.plain.recover(problem, point)
    }
}
