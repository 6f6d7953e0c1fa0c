//! The quadratic program for one step.

use super::curvature::Model;
use crate::run::Limits;
use crate::solvers::constrained::quadratic::{DualActiveSet, Outcome, Polytope};
use crate::solvers::constrained::scaling::{Point, Scaling};
use crate::step::linalg::{Cholesky, Matrix, Sparse, norm_inf};

/// Each elastic constraint adds a variable. Beyond this many more than the problem has, the
/// sparse restoration phase is cheaper.
const MOST_SHARES: usize = 200;

/// The steps that meet the linearized constraints and the bounds.
pub(super) fn linearized(scaling: &Scaling, point: &Point) -> Polytope {
    let limits = shifted_limits(scaling, &point.constraints, &point.w);
    let uncertainty = 1e-12 * norm_inf(&point.w).max(1.0);
    Polytope { uncertainty, ..Polytope::new(point.jacobian.clone(), limits.pairs()) }
}

/// The limits on a step from `w`, where the constraints have these values.
pub(super) fn shifted_limits(scaling: &Scaling, constraints: &[f64], w: &[f64]) -> Limits {
    let pairs = scaling.limits.pairs().chain(scaling.bounds.pairs());
    pairs.zip(constraints.iter().chain(w)).map(|((low, high), at)| (low - at, high - at)).collect()
}

/// A solved subproblem.
pub(super) struct Subproblem {
    pub step: Vec<f64>,
    /// For the constraints, and then the bounds.
    pub multipliers: Vec<f64>,
    /// What a second-order correction starts from. An elastic step has none.
    solver: Option<(DualActiveSet, Vec<f64>)>,
}

impl Subproblem {
    /// `None` if the constraints are inconsistent.
    pub fn solve(model: &Model, polytope: &Polytope, guess: &[f64]) -> Option<Self> {
        let mut solver = DualActiveSet::new(model.hessian.clone(), &model.factor, polytope, guess);
        let outcome =
            solver.solve(&model.gradient, polytope, DualActiveSet::ample_iterations(polytope));
        (outcome == Outcome::Solved).then(|| Self {
            step: solver.x.clone(),
            multipliers: solver.multipliers(polytope),
            solver: Some((solver, model.gradient.clone())),
        })
    }

    /// Lets each violated constraint keep a share eⱼ ∈ [0, 1] of its violation, at `price` for each
    /// unit. The zero step with every eⱼ = 1 is then feasible. `None` if too many are violated.
    pub fn solve_elastic(model: &Model, polytope: &Polytope, price: f64) -> Option<Self> {
        let (n, rows) = (model.gradient.len(), polytope.limits.len());
        let mut normals = Sparse::zeros(0, n);
        let mut gradient = model.gradient.clone();
        for row in 0..rows {
            let shortfall = -polytope.limits.excess(row, 0.0);
            let share = (shortfall != 0.0).then_some((gradient.len(), shortfall));
            normals.push_row(polytope.normals.row(row).chain(share));
            gradient.extend(share.map(|_| price * shortfall.abs()));
        }
        let order = gradient.len();
        if order > 2 * n + MOST_SHARES {
            return None;
        }
        normals.columns = order;
        (n..order).for_each(|share| normals.push_row([(share, 1.0)]));
        let limits = polytope.limits.pairs().chain((n..order).map(|_| (0.0, 1.0))).collect();
        let polytope = Polytope { normals, limits, uncertainty: polytope.uncertainty };
        // The dual method needs the shares to have some curvature too.
        let hessian = Matrix::from_fn(order, order, |i, j| match i.max(j) < n {
            true => model.hessian[(i, j)],
            false if i == j => 0.1 * gradient[i],
            false => 0.0,
        });
        let model = Model { factor: Cholesky::new(&hessian)?, hessian, gradient };
        let Self { mut step, mut multipliers, .. } = Self::solve(&model, &polytope, &[])?;
        step.truncate(n);
        multipliers.truncate(rows);
        Some(Self { step, multipliers, solver: None })
    }

    pub fn is_elastic(&self) -> bool {
        self.solver.is_none()
    }

    /// The step for other limits on the same normals.
    pub fn solve_again(&mut self, polytope: &Polytope) -> Option<Vec<f64>> {
        let (solver, gradient) = self.solver.as_mut()?;
        let last_iteration = solver.iterations + DualActiveSet::ample_iterations(polytope);
        (solver.solve(gradient, polytope, last_iteration) == Outcome::Solved)
            .then(|| solver.x.clone())
    }
}
