//! Tests that need no model, because a method's own numbers bound its error: a duality gap, a
//! bracket, or residuals beside their terms.

use super::stagnation::Progress;
use crate::problem::Problem;
use crate::run::{Limits, Run, Status, Stop, Test};
use crate::step::linalg::{Matrix, Sparse, axpy, norm_inf, random_signs};

/// The default shares of the objective for a lasso's gap, and for Frank and Wolfe's.
const LASSO_GAP: f64 = 1e-12;
const LINEAR_GAP: f64 = 1e-8;
/// A gap from differences, or that of a run that is stuck, may be this many times larger.
const LENIENCE: f64 = 100.0;
/// The relative error of a gradient that is put down to rounding.
const ROUNDING: f64 = 256.0 * f64::EPSILON;
/// The residuals at the solution of a quadratic program, as a share of their terms.
const QUADRATIC: f64 = 1e-10;

/// The length of a residual, and of the terms that should cancel in it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Residual {
    pub size: f64,
    pub terms: f64,
}

/// A residual, with the largest that it or its terms have been.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RelativeResidual {
    pub now: Residual,
    pub largest: f64,
}

impl RelativeResidual {
    pub fn read(&mut self, size: f64, terms: f64) {
        self.now = Residual { size, terms };
        self.largest = self.largest.max(size).max(terms);
    }

    /// The residual over its terms. Those may vanish at the solution, so they count as at least a
    /// hundredth of their past.
    pub fn error(self) -> f64 {
        let Residual { size, terms } = self.now;
        if size == 0.0 { 0.0 } else { size / terms.max(0.01 * self.largest) }
    }
}

/// The test of a splitting method that knows nothing else of its problem (Boyd and others, 2011).
pub(crate) fn primal_dual(residuals: [RelativeResidual; 2], tolerance: f64) -> Option<Test> {
    residuals.iter().all(|residual| residual.error() <= tolerance).then_some(Test::PrimalDual)
}

/// The duality gap at which a lasso with this value passes.
pub(crate) fn lasso_limit(run: &Run, value: f64) -> f64 {
    run.tolerance_or(LASSO_GAP) * value
}

pub(crate) fn duality_gap(gap: f64, limit: f64) -> Option<Test> {
    (gap <= limit).then_some(Test::DualityGap)
}

/// Frank and Wolfe's gap ∇f(x)ᵀ(x − s), where s is the lowest point of a set for that gradient.
#[derive(Debug, Default)]
pub(crate) struct LinearGap {
    largest: f64,
}

impl LinearGap {
    /// The gap is measured against |f|, kept between 10⁻³ of the largest gap so far and that gap
    /// itself, or against a hundredth of its own terms. The rounding of ∇f excuses more once the
    /// run slows.
    pub fn test(
        &mut self,
        problem: &mut Problem,
        (x, value, gradient): (&[f64], f64, &[f64]),
        (target, gap): (&[f64], f64),
        progress: Progress,
    ) -> Result<Option<Test>, Stop> {
        self.largest = self.largest.max(gap);
        let terms: f64 = (0..x.len()).map(|i| (gradient[i] * (x[i] - target[i])).abs()).sum();
        let size = value.abs().min(self.largest).max(1e-3 * self.largest).max(0.01 * terms);
        let is_lenient = !problem.supplies.gradient || progress == Progress::Stuck;
        let limit = match problem.run.settings.tolerance {
            Some(tolerance) => tolerance.min(tolerance * self.largest.max(size)),
            None => LINEAR_GAP * size * if is_lenient { LENIENCE } else { 1.0 },
        };
        if gap.abs() <= limit || progress == Progress::Steady {
            return Ok(duality_gap(gap.abs(), limit));
        }
        // The last digits of x move the gradient by about |H||x|, which a few products estimate.
        let mut noise: Vec<f64> = gradient.iter().map(|slope| slope.abs()).collect();
        let mut product = vec![0.0; x.len()];
        for round in 0..3 {
            problem.finite_hvp(x, &random_signs(round, x.iter().copied()), &mut product)?;
            noise.iter_mut().zip(&product).for_each(|(most, entry)| *most = most.max(entry.abs()));
        }
        let moving = (0..x.len()).filter(|&i| x[i] != target[i]);
        let noise: f64 = moving.map(|i| ROUNDING * noise[i] * (x[i].abs() + target[i].abs())).sum();
        Ok((gap.abs() <= limit + noise).then_some(Test::Precision))
    }
}

/// The test of a bracket that is narrow enough. `spans` has each half width so far, with the rise of
/// f across it. Across a root the rise shrinks with the bracket, until rounding takes over. Across a
/// jump it stays, and across a pole it grows.
pub(crate) fn bracketed_root(
    value: f64,
    is_narrow: bool,
    spans: &[(f64, f64)],
    resolution: f64,
) -> Option<Test> {
    let (first, last) = (spans.first()?, spans.last()?);
    let is_continuous = || match spans.iter().rfind(|span| span.0 > 1e6 * last.0) {
        Some(wider) => last.1 < 0.5 * wider.1 || last.1 < 1e-8 * first.1 && last.1 < 1e3 * wider.1,
        None => last.1 < 0.5 * first.1 || first.0 <= 4.0 * resolution,
    };
    (value == 0.0 || is_narrow && is_continuous()).then_some(Test::Root)
}

/// The status of a linear system with this ‖b − Ax‖/‖b‖, if it is solved.
pub(crate) fn linear_system(residual: f64, tolerance: f64) -> Option<Status> {
    (residual <= tolerance).then_some(Status::Converged(Test::Gradient))
}

/// The status of min ½xᵀHx + gᵀx with `limits` on Ax, if the constraints hold and the Lagrangian is
/// stationary. An active-set method keeps the rest of the optimality conditions throughout.
pub(crate) fn quadratic_program(
    (hessian, gradient): (&Matrix, &[f64]),
    (normals, limits): (&Sparse, &Limits),
    (x, multipliers): (&[f64], &[f64]),
) -> Option<Status> {
    let mut slopes = hessian.times_vector(x);
    // A slope of the linear term must not be put down to rounding in another row.
    let scale = |i: usize| {
        norm_inf(if norm_inf(gradient) > 0.0 { hessian.row(i) } else { hessian.as_slice() })
    };
    let rounding = |i: usize| 1e-14 * scale(i) * norm_inf(x);
    let terms = norm_inf(&slopes).max(norm_inf(gradient));
    axpy(1.0, gradient, &mut slopes);
    let slopes = normals.add_transposed_times(multipliers, slopes);
    let is_met = |row: usize| {
        let excess = limits.excess(row, normals.row_times(row, x));
        excess.abs() <= 100.0 * QUADRATIC * normals.row_norm(row) * norm_inf(x)
    };
    let is_stationary =
        |i: usize| terms == 0.0 || slopes[i].abs() <= QUADRATIC * terms + rounding(i);
    ((0..x.len()).all(is_stationary) && (0..limits.len()).all(is_met))
        .then_some(Status::Converged(Test::Kkt))
}
