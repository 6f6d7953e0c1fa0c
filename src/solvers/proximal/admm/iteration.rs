//! ADMM for Σ fₖ(xₖ) + g(z) subject to each xₖ = z. With one block this is the simple form.

use crate::Error;
use crate::error::{check_positive, check_setting};
use crate::problem::Problem;
use crate::run::{Ending, Stop};
use crate::solvers::proximal::balance::Balance;
use crate::solvers::proximal::composite::{Composite, Point};
use crate::solvers::proximal::driver::{Finding, Method, drive};
use crate::solvers::proximal::step_size::StepSize;
use crate::step::linalg::{distance, dot, norm, scale};
use crate::termination::certificates::{RelativeResidual, Residual};
use crate::termination::penalized::Claim;
use crate::termination::stagnation::Progress;

/// ρ stays above this share of the trace, so that a singular matrix plus ρI can be factored.
const LEAST_SHIFT: f64 = 1e-12;
/// The share of their past at which the residuals call for the judge, unless a tolerance is set.
const AGREEMENT: f64 = 1e-7;

/// The settings that every form of ADMM has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub rho: Option<f64>,
    pub adaptive: bool,
    pub relaxation: f64,
}

impl Tuning {
    pub fn check(self) -> Result<(), Error> {
        check_positive("rho", self.rho.unwrap_or(1.0))?;
        let valid = self.relaxation > 0.0 && self.relaxation < 2.0;
        check_setting("relaxation", self.relaxation, valid, "above 0 and below 2")
    }
}

/// The smooth side of the splitting. The vectors of this process's blocks lie end to end.
pub(crate) trait Blocks {
    /// The number of blocks in all processes.
    fn count(&self) -> usize {
        1
    }

    /// Each block's gradient at the start.
    fn gradients(&mut self, _problem: &mut Problem, start: &Point) -> Result<Vec<f64>, Stop> {
        Ok(start.gradient.clone())
    }

    /// The trace of the Hessian, if `minimize` factors it; otherwise 0.
    fn trace(&self) -> f64 {
        0.0
    }

    /// Moves each xₖ to the minimum of fₖ(x) + ½ρ‖x − centreₖ‖².
    fn minimize(
        &mut self,
        problem: &mut Problem,
        centres: &[f64],
        rho: f64,
        x: &mut [f64],
    ) -> Result<(), Stop>;

    /// Replaces each number by its sum over all processes.
    fn add_up(&mut self, _numbers: &mut [f64]) -> Result<(), Stop> {
        Ok(())
    }
}

/// Runs ADMM from z = `start`.
pub(crate) fn alternate(
    composite: &mut Composite,
    start: Point,
    tuning: Tuning,
    blocks: &mut dyn Blocks,
) -> Ending {
    let least_rho = (LEAST_SHIFT * blocks.trace()).max(f64::MIN_POSITIVE);
    let rho = match tuning.rho {
        Some(rho) => rho,
        None if blocks.trace().is_normal() => blocks.trace() / start.x.len() as f64,
        None => curvature_along_gradient(composite.problem, &start)? / blocks.count() as f64,
    };
    let rho = rho.max(least_rho);
    // These multipliers leave each x at the start, so a warm start stays warm.
    let mut u = blocks.gradients(composite.problem, &start)?;
    scale(-1.0 / rho, &mut u);
    let x: Vec<f64> = start.x.iter().copied().cycle().take(u.len()).collect();
    let mut state = State {
        blocks,
        tuning,
        rho,
        least_rho,
        centres: x.clone(),
        x,
        u,
        last_z: start.x.clone(),
        primal: RelativeResidual::default(),
        dual: RelativeResidual::default(),
        balance: Balance::default(),
    };
    state.primal.largest = norm(&start.x);
    state.dual.largest = norm(&start.gradient);
    drive(composite, start, &mut state)
}

fn curvature_along_gradient(problem: &mut Problem, point: &Point) -> Result<f64, Stop> {
    let (mut direction, mut product) = (point.gradient.clone(), vec![0.0; point.x.len()]);
    let length = norm(&direction);
    if length.is_normal() {
        scale(1.0 / length, &mut direction);
        problem.hvp(&point.x, &direction, &mut product)?;
    }
    let curvature = dot(&direction, &product).abs();
    Ok(if curvature.is_normal() { curvature } else { 1.0 / StepSize::at(point).length })
}

struct State<'b> {
    blocks: &'b mut dyn Blocks,
    tuning: Tuning,
    rho: f64,
    least_rho: f64,
    x: Vec<f64>,
    /// The multipliers, divided by ρ.
    u: Vec<f64>,
    centres: Vec<f64>,
    last_z: Vec<f64>,
    primal: RelativeResidual,
    dual: RelativeResidual,
    balance: Balance,
}

impl State<'_> {
    /// Finishes the step of the multipliers, measures the residuals, and adapts ρ.
    fn update_multipliers(&mut self, z: &[f64]) -> Result<(), Stop> {
        let mut squares = [0.0; 3];
        for (k, &z) in (0..self.x.len()).zip(z.iter().cycle()) {
            self.u[k] -= z;
            let (x, u) = (self.x[k], self.u[k]);
            // Both steps keep to the bounds, so the multiplier of a variable on one couples nothing.
            let is_fixed = x == z && self.last_z[k % self.last_z.len()] == z;
            let entries = [x - z, x, if is_fixed { 0.0 } else { u }];
            squares.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += entry * entry);
        }
        self.blocks.add_up(&mut squares)?;
        let [primal, x, u] = squares.map(f64::sqrt);
        let copies = (self.blocks.count() as f64).sqrt();
        let (moved, z) = (copies * distance(z, &self.last_z), copies * norm(z));
        self.primal.read(primal, x.max(z));
        // Under a huge ρ the steps vanish in rounding, which must not pass for convergence.
        let least = f64::EPSILON * z;
        // Under a tiny ρ, rounding alone moves z where f is flat, which must not lower ρ further.
        let is_drift = self.rho * moved <= least * self.blocks.trace();
        let dual = Residual { size: if is_drift { least } else { moved.max(least) }, terms: u };
        self.dual.read(self.rho * dual.size, self.rho * u);
        let factor = self.balance.factor(self.primal.now, dual);
        if let Some(factor) = factor.filter(|_| self.tuning.adaptive) {
            let rho = (self.rho * factor).max(self.least_rho);
            scale(self.rho / rho, &mut self.u);
            self.rho = rho;
        }
        Ok(())
    }
}

impl Method for State<'_> {
    fn step(&mut self, composite: &mut Composite, point: &mut Point) -> Result<(), Stop> {
        let (z, alpha) = (&mut point.x, self.tuning.relaxation);
        for ((centre, u), z) in self.centres.iter_mut().zip(&self.u).zip(z.iter().cycle()) {
            *centre = z - u;
        }
        self.blocks.minimize(composite.problem, &self.centres, self.rho, &mut self.x)?;

        self.last_z.clone_from(z);
        z.fill(0.0);
        for (x, u) in self.x.chunks_exact(z.len()).zip(self.u.chunks_exact_mut(z.len())) {
            for i in 0..z.len() {
                u[i] += x[i] + (alpha - 1.0) * (x[i] - self.last_z[i]);
                z[i] += u[i];
            }
        }
        self.blocks.add_up(z)?;
        let count = self.blocks.count() as f64;
        scale(1.0 / count, z);
        point.penalty = composite.prox(z, 1.0 / (count * self.rho));
        self.update_multipliers(z)?;
        composite.evaluate(point)
    }

    fn test(&mut self, composite: &mut Composite, point: &Point) -> Result<Finding, Stop> {
        let step = 1.0 / (self.rho * self.blocks.count() as f64);
        let share = |of: RelativeResidual| of.now.size / of.largest.max(f64::MIN_POSITIVE);
        let residual = share(self.primal).max(share(self.dual));
        let agree = residual <= composite.problem.run.tolerance_or(AGREEMENT);
        // In a run that has slowed, the point may be right though the multipliers are not.
        let residuals_vanish = (agree || composite.progress == Progress::Steady).then_some(agree);
        let claim = Claim { progress: composite.progress, step, residuals_vanish, coupling: None };
        Ok(Finding {
            // The start has no residuals, and must not set a low that no step can beat.
            residual: if residual > 0.0 { residual } else { f64::INFINITY },
            is_retuned: self.tuning.adaptive && self.balance.has_just_changed(),
            ..composite.assess(point, claim, |_| 0.0)?.into()
        })
    }
}
