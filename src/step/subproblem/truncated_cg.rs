//! Conjugate gradients that stop at a radius or at negative curvature: Steihaug, "The conjugate
//! gradient method and trust regions in large scale optimization" (1983).

use crate::step::dogleg::distance_to_sphere;
use crate::step::linalg::{axpy, dot, norm, scale};

/// Sets its second argument to M⁻¹ times its first.
pub(crate) type Preconditioner<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]);

/// When to stop.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CgLimits {
    /// On ‖b − Ax‖/‖b‖.
    pub(crate) tolerance: f64,
    pub(crate) iterations: usize,
    /// On ‖x‖. May be infinite.
    pub(crate) radius: f64,
}

impl CgLimits {
    /// For Newton's equations in `n` unknowns. Rounding spoils the conjugacy that would end an
    /// ill-conditioned solve within n iterations, so it may take several times as many.
    pub(crate) fn for_newton(n: usize, tolerance: f64, radius: f64) -> Self {
        Self { tolerance, iterations: 5 * n + 20, radius }
    }
}

/// The relative residual at which to stop an iterative solve of Newton's equations. It falls with
/// the gradient, which makes convergence superlinear (Dembo, Eisenstat and Steihaug, 1982).
#[derive(Debug, Default)]
pub(crate) struct Forcing {
    largest: f64,
}

impl Forcing {
    pub(crate) fn tolerance(&mut self, gradient: &[f64]) -> f64 {
        let size = norm(gradient);
        self.largest = self.largest.max(size);
        (size / self.largest).powf(0.5).clamp(1e-6, 0.1)
    }
}

/// Why the iteration stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CgEnding {
    Converged,
    IterationLimit,
    /// x reached the radius.
    Boundary,
    /// A does not curve upward along the last direction.
    NotPositive,
    /// A product was not finite, or the preconditioner is not positive definite.
    Breakdown,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct CgOutcome {
    pub(crate) ending: CgEnding,
    pub(crate) iterations: usize,
    /// ½xᵀAx − bᵀx.
    pub(crate) model_change: f64,
}

/// The vectors of the iteration, kept so that a solve allocates nothing.
#[derive(Debug, Clone, Default)]
pub(crate) struct TruncatedCg {
    residual: Vec<f64>,
    direction: Vec<f64>,
    product: Vec<f64>,
}

impl TruncatedCg {
    pub(crate) fn with_capacity(n: usize) -> Self {
        let [residual, direction, product] = std::array::from_fn(|_| Vec::with_capacity(n));
        Self { residual, direction, product }
    }

    /// The direction along which the last solve ended.
    pub(crate) fn last_direction(&self) -> &[f64] {
        &self.direction
    }

    /// (b − Ax)/‖b‖, after a solve that converged.
    pub(crate) fn relative_residual(&self) -> &[f64] {
        &self.residual
    }

    /// Minimises ½xᵀAx − bᵀx from x = 0.
    ///
    /// Along a direction of negative curvature x goes to the radius or, without one, as far as it
    /// would if the curvature had the other sign.
    pub(crate) fn solve<E>(
        &mut self,
        mut multiply: impl FnMut(&[f64], &mut [f64]) -> Result<(), E>,
        mut precondition: Option<Preconditioner>,
        b: &[f64],
        limits: CgLimits,
        x: &mut [f64],
    ) -> Result<CgOutcome, E> {
        let Self { residual, direction, product } = self;
        x.fill(0.0);
        let mut outcome =
            CgOutcome { ending: CgEnding::Converged, iterations: 0, model_change: 0.0 };
        // The residual is kept in units of ‖b‖, so that its square cannot overflow.
        let unit = norm(b);
        residual.clear();
        residual.extend(b.iter().map(|b| if unit > 0.0 { b / unit } else { 0.0 }));
        if unit == 0.0 {
            return Ok(outcome);
        }
        if !unit.is_finite() {
            return Ok(CgOutcome { ending: CgEnding::Breakdown, ..outcome });
        }
        direction.clear();
        direction.resize(b.len(), 0.0);
        product.resize(b.len(), 0.0);
        let mut previous = f64::INFINITY;
        outcome.ending = loop {
            let squares = dot(residual, residual);
            if squares.sqrt() <= limits.tolerance {
                break CgEnding::Converged;
            }
            if outcome.iterations == limits.iterations {
                break CgEnding::IterationLimit;
            }
            let (search, weighted) = match &mut precondition {
                Some(precondition) => {
                    precondition(residual, product);
                    (&*product, dot(residual, product))
                }
                None => (&*residual, squares),
            };
            scale(weighted / previous, direction);
            axpy(1.0, search, direction);
            previous = weighted;
            if !(weighted > 0.0 && weighted.is_finite()) {
                break CgEnding::Breakdown;
            }
            multiply(direction, product)?;
            outcome.iterations += 1;
            let curvature = dot(direction, product);
            if !curvature.is_finite() {
                break CgEnding::Breakdown;
            }
            let mut length = unit * (weighted / curvature.abs());
            let mut ending = (curvature <= 0.0).then_some(CgEnding::NotPositive);
            if limits.radius.is_finite() {
                let to_boundary = distance_to_sphere(x, direction, limits.radius);
                if curvature <= 0.0 || to_boundary <= length {
                    (length, ending) = (to_boundary, Some(CgEnding::Boundary));
                }
            } else if !length.is_finite() {
                break CgEnding::NotPositive;
            }
            axpy(length, direction, x);
            outcome.model_change += length * (0.5 * length * curvature - unit * weighted);
            if let Some(ending) = ending {
                break ending;
            }
            axpy(-length / unit, product, residual);
        };
        Ok(outcome)
    }
}
