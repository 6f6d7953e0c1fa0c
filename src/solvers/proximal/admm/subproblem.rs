//! The x-step for any smooth function.

use std::mem;

use super::iteration::Blocks;
use crate::problem::Problem;
use crate::run::{Bounds, Stop};
use crate::solvers::proximal::composite::Point;
use crate::solvers::proximal::step_size::{MOST_TRIALS, curvature};
use crate::step::in_box::InBox;
use crate::step::limited_memory::{BoxedStep, Pairs};
use crate::step::linalg::{dot, norm};

/// An x-step ends once its gradient has fallen to this share. Each starts from the last, so the
/// errors shrink along with ADMM's own steps.
const REDUCTION: f64 = 0.05;
const MOST_ITERATIONS: usize = 50;
const PAIRS: usize = 10;
/// A step lowers a parabola while it is under twice as long as the best.
const LONGEST_RATIO: f64 = 1.9;

/// Writes f's gradient and returns its value, or +∞ if either is not finite.
pub(crate) type Gradient<'g> = &'g mut dyn FnMut(&[f64], &mut [f64]) -> Result<f64, Stop>;

/// Minimizes f(x) + ½ρ‖x − centre‖² by L-BFGS, for one centre after another.
///
/// The centre does not change the Hessian, so the model of that is kept from each x-step to the
/// next, and most take only a few evaluations.
pub(crate) struct Subproblem {
    /// Both hold f alone.
    point: Point,
    trial: Point,
    start_value: f64,
    pairs: Pairs,
    boxed: Option<BoxedStep>,
    /// The ρ that the pairs belong to.
    rho: f64,
}

impl Subproblem {
    pub fn new(point: Point) -> Self {
        let (pairs, start_value) = (Pairs::new(point.x.len(), PAIRS), point.smooth);
        Self { trial: point.clone(), point, start_value, pairs, boxed: None, rho: f64::NAN }
    }

    pub fn x(&self) -> &[f64] {
        &self.point.x
    }

    /// Moves x near the minimum.
    pub fn solve(
        &mut self,
        f: Gradient,
        bounds: Bounds,
        centre: &[f64],
        rho: f64,
    ) -> Result<(), Stop> {
        if mem::replace(&mut self.rho, rho) != rho {
            self.pairs.restart(rho);
        }
        let augmented = |Point { x, gradient, .. }: &Point| -> Vec<f64> {
            // What is left of a slope that a multiplier cancels is rounding, and may dwarf the others.
            let entry = |i: usize| {
                let slope = gradient[i] + rho * (x[i] - centre[i]);
                let rounding = 4.0 * f64::EPSILON * (gradient[i].abs() + rho * centre[i].abs());
                if slope.abs() < rounding { 0.0 } else { slope }
            };
            (0..x.len()).map(entry).collect()
        };
        let (mut gradient, mut first) = (augmented(&self.point), None);
        let mut direction = vec![0.0; centre.len()];
        for _ in 0..MOST_ITERATIONS {
            let at = InBox { x: &self.point.x, bounds };
            let slope = (0..gradient.len())
                .filter(|&i| !at.is_active(i, gradient[i]))
                .fold(0.0, |most, i| gradient[i].abs().max(most));
            if slope <= REDUCTION * *first.get_or_insert(slope) {
                break;
            }
            if bounds.limits().is_some() {
                let boxed = self.boxed.get_or_insert_with(|| BoxedStep::new(&self.pairs));
                boxed.find(&mut self.pairs, at, &gradient, &mut direction);
            } else {
                self.pairs.newton_step(&gradient, &mut direction);
            }
            if !self.search(f, bounds, &direction, -dot(&gradient, &direction))? {
                self.pairs.restart(rho);
                break;
            }
            let next = augmented(&self.trial);
            let (old, new) = (&self.point.x[..], &self.trial.x[..]);
            self.pairs.push(
                (old, 0.0, &gradient),
                (new, 0.0, &next),
                bounds.limits().map(|_| InBox { x: new, bounds }),
            );
            mem::swap(&mut self.point, &mut self.trial);
            gradient = next;
        }
        Ok(())
    }

    /// Backtracks along a direction whose slope is −`fall`, and says whether the trial is lower.
    fn search(
        &mut self,
        f: Gradient,
        bounds: Bounds,
        direction: &[f64],
        fall: f64,
    ) -> Result<bool, Stop> {
        let (point, trial) = (&self.point, &mut self.trial);
        let (length, mut share) = (norm(direction), 1.0);
        for _ in 0..MOST_TRIALS {
            InBox { x: &point.x, bounds }.advance(share, direction, &mut trial.x);
            if trial.x == point.x || fall <= 0.0 || fall.is_nan() {
                break;
            }
            trial.smooth = f(&trial.x, &mut trial.gradient)?;
            let bend = curvature(point, trial, self.start_value) + self.rho;
            let ratio = share * bend * length * (length / fall);
            if ratio <= LONGEST_RATIO {
                return Ok(true);
            }
            share /= if ratio < 10.0 { ratio } else { 10.0 };
        }
        Ok(false)
    }
}

/// The problem's own objective, as the only block.
impl Blocks for Subproblem {
    fn minimize(
        &mut self,
        problem: &mut Problem,
        centre: &[f64],
        rho: f64,
        x: &mut [f64],
    ) -> Result<(), Stop> {
        let bounds = problem.run.bounds;
        self.solve(&mut |x, gradient| problem.gradient(x, gradient), bounds, centre, rho)?;
        x.copy_from_slice(self.x());
        Ok(())
    }
}
