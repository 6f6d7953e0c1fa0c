//! Semidefinite programs as sequences of definite ones.
//!
//! Adding ½Σ εᵢ(xᵢ − centreᵢ)² makes the Hessian definite. Moving the centre to each solution in
//! turn converges to a solution of the original, and every round reuses the last one's factors.

use super::{DualActiveSet, Outcome, Polytope};
use crate::step::linalg::{Cholesky, Matrix, axpy, dot, norm_inf};
use crate::termination::certificates;
use crate::{Error, Stall, Status};

/// The added curvature, as a share of what is natural for the variable.
const PROXIMITY: f64 = 1e-7;

const MOST_ROUNDS: usize = 500;

pub(super) struct Answer {
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub status: Status,
    pub iterations: usize,
}

/// Solves from a centre and a guess of the multipliers, which may be empty.
pub(super) fn solve(
    hessian: &Matrix,
    gradient: &[f64],
    polytope: &Polytope,
    (x, multipliers): (Vec<f64>, Vec<f64>),
    most_iterations: usize,
) -> Result<Answer, Error> {
    let status = Status::Stalled(Stall::NoDescent);
    let mut answer = Answer { x, multipliers, status, iterations: 0 };
    let mut size = norm_inf(&answer.x).max(1.0);
    let (mut solver, mut weights) = prepare(hessian, gradient, polytope, &answer, size)?;
    for _ in 0..MOST_ROUNDS {
        let proximal_terms = weights.iter().zip(&answer.x).map(|(weight, centre)| weight * centre);
        let shifted: Vec<f64> =
            gradient.iter().zip(proximal_terms).map(|(g, term)| g - term).collect();
        let outcome = solver.solve(&shifted, polytope, most_iterations);
        let mut step = solver.x.clone();
        axpy(-1.0, &answer.x, &mut step);
        answer.x.clone_from(&solver.x);
        (answer.multipliers, answer.iterations) = (solver.multipliers(polytope), solver.iterations);
        let (rows, at) =
            ((&polytope.normals, &polytope.limits), (&*answer.x, &*answer.multipliers));
        let optimal = || certificates::quadratic_program((hessian, gradient), rows, at);
        answer.status = match outcome {
            Outcome::Infeasible => Status::Infeasible,
            Outcome::Unfinished if solver.iterations >= most_iterations => Status::MaxIterations,
            Outcome::Unfinished => break,
            Outcome::Solved if is_ray(hessian, gradient, polytope, &step) => Status::Unbounded,
            Outcome::Solved if let Some(status) = optimal() => status,
            Outcome::Solved => {
                // A solution that is far away needs longer steps.
                if norm_inf(&answer.x) > 100.0 * size {
                    size = norm_inf(&answer.x);
                    (solver, weights) = prepare(hessian, gradient, polytope, &answer, size)?;
                }
                continue;
            }
        };
        break;
    }
    Ok(answer)
}

/// The solver for variables of this size, and the εᵢ that it adds. They are zero if H is definite.
fn prepare(
    hessian: &Matrix,
    gradient: &[f64],
    polytope: &Polytope,
    start: &Answer,
    size: f64,
) -> Result<(DualActiveSet, Vec<f64>), Error> {
    let natural =
        Some(norm_inf(gradient).max(norm_inf(hessian.as_slice())) / size).filter(|c| c.is_normal());
    let weight = |own: f64| if own > 0.0 { own } else { natural.unwrap_or(1.0) };
    let definite = Cholesky::new(hessian).filter(|factor| {
        factor
            .upper()
            .diagonal()
            .zip(hessian.diagonal())
            .all(|(pivot, own)| pivot * pivot > 1e-12 * own)
    });
    let share = if definite.is_some() { 0.0 } else { PROXIMITY };
    let weights: Vec<f64> = hessian.diagonal().map(|own| share * weight(own)).collect();
    let mut shifted = hessian.clone();
    weights.iter().enumerate().for_each(|(i, weight)| shifted[(i, i)] += weight);
    let factor = definite.or_else(|| Cholesky::new(&shifted)).ok_or_else(|| {
        Error::invalid(
            "`hessian` has a negative eigenvalue",
            "use `InteriorPoint` for a nonconvex program",
        )
    })?;
    let mut solver = DualActiveSet::new(shifted, &factor, polytope, &start.multipliers);
    solver.iterations = start.iterations;
    Ok((solver, weights))
}

/// Whether the objective falls linearly along a step that no constraint ever stops.
fn is_ray(hessian: &Matrix, gradient: &[f64], polytope: &Polytope, step: &[f64]) -> bool {
    let negligible = 1e-12 * norm_inf(step);
    let is_flat =
        |i: usize| dot(hessian.row(i), step).abs() <= negligible * norm_inf(hessian.row(i));
    let is_open = |row: usize| {
        let change = polytope.normals.row_times(row, step);
        change.abs() <= negligible * polytope.normals.row_norm(row)
            || polytope.limits.distance_to_limit(row, 0.0, change) == f64::INFINITY
    };
    dot(gradient, step) < -1e3 * negligible * norm_inf(gradient)
        && (0..step.len()).all(is_flat)
        && (0..polytope.limits.len()).all(is_open)
}
