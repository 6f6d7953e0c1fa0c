//! The duality gap of least squares with an elastic-net penalty.
//!
//! With r = b − Ax, any θ gives the gap ½‖r − θ‖² + Σ gⱼ(xⱼ) + gⱼ*(aⱼᵀθ) − xⱼaⱼᵀθ, where g* is the
//! conjugate. No term is negative, so the sum suffers no cancellation. θ is r, shrunk until each
//! gⱼ* is finite.

use super::{Form, Quadratic};
use crate::solvers::proximal::composite::Point;
use crate::step::linalg::{Matrix, Qr, norm};

/// A column this near the span of the others, relative to its length, adds nothing to it.
const DEPENDENT: f64 = 1e-13;

/// The gap at a point where the variables without weights have been fitted.
pub(super) fn duality_gap(point: &Point, weights: &[[f64; 2]]) -> f64 {
    let terms = || {
        let all = weights.iter().zip(&point.x).zip(&point.gradient);
        all.filter(|((weights, _), _)| **weights != [0.0; 2])
    };
    let gap_at = |shrinkage: f64| {
        let penalties = terms().map(|((&[l1, l2], &x), slope)| {
            let correlation = -shrinkage * slope;
            let excess = (correlation.abs() - l1).max(0.0);
            let conjugate = if l2 > 0.0 { 0.5 * excess * excess / l2 } else { 0.0 };
            l1 * x.abs() + 0.5 * l2 * x * x + conjugate - correlation * x
        });
        (1.0 - shrinkage).powi(2) * point.smooth + penalties.sum::<f64>().max(0.0)
    };
    let shrinkage_for = |binds: fn([f64; 2]) -> bool| {
        let binding = terms().filter(|((weights, _), _)| binds(**weights));
        binding.fold(1.0, |least, (([l1, _], _), slope)| (l1 / slope.abs()).min(least))
    };
    // A small w₂ makes its conjugate finite but steep, and then it pays to shrink for it as well.
    gap_at(shrinkage_for(|[_, l2]| l2 == 0.0)).min(gap_at(shrinkage_for(|[l1, _]| l1 > 0.0)))
}

/// The variables without a penalty. Their conjugates are finite only where their slopes vanish, so
/// they are solved for exactly.
pub(super) struct FreeVariables {
    /// Each one's index, and the length of its column.
    columns: Vec<(usize, f64)>,
    factors: Qr,
}

impl FreeVariables {
    /// `None` if there are none.
    pub fn new(quadratic: &Quadratic, weights: &[[f64; 2]]) -> Option<Self> {
        let free: Vec<usize> = (0..weights.len()).filter(|&j| weights[j] == [0.0; 2]).collect();
        quadratic.fetch(&free);
        let length = |j: usize| match quadratic.form {
            Form::Squares { .. } => norm(quadratic.column(j)),
            Form::Hessian { .. } => quadratic.diagonal[j].sqrt(),
        };
        let columns: Vec<_> = free.iter().map(|&j| (j, length(j).max(f64::MIN_POSITIVE))).collect();
        let entry = |i: usize, k: usize| quadratic.column(columns[k].0)[i] / columns[k].1;
        let count = Some(free.len()).filter(|&count| count > 0)?;
        let matrix = match &quadratic.form {
            Form::Squares { b, .. } => Matrix::from_fn(b.len(), count, entry),
            Form::Hessian { .. } => {
                Matrix::from_fn(count, count, |i, k| entry(free[i], k) / columns[i].1)
            }
        };
        Some(Self { factors: Qr::pivoted(&matrix)?, columns })
    }

    /// Minimizes over these variables, with the others fixed.
    pub fn fit(&self, quadratic: &Quadratic, x: &mut [f64]) {
        let mut image = quadratic.image(x);
        if let Form::Hessian { .. } = quadratic.form {
            image = self.columns.iter().map(|&(j, length)| image[j] / length).collect();
        }
        let excess = self.factors.least_squares(&image, self.factors.rank(DEPENDENT));
        self.columns.iter().zip(excess).for_each(|(&(j, length), excess)| x[j] -= excess / length);
    }
}
