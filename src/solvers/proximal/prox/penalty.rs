//! What solvers ask of a penalty or a set, and what the operators share.

use crate::Error;
use crate::error::{check_finite, check_positive};

/// A convex penalty g with a proximal operator.
///
/// ```
/// use thalweg::prelude::*;
///
/// /// Σ max(xᵢ, 0).
/// struct Hinge;
///
/// impl Prox for Hinge {
///     fn value(&self, x: &[f64]) -> f64 {
///         x.iter().map(|x| x.max(0.0)).sum()
///     }
///
///     fn apply(&self, x: &mut [f64], step: f64) -> f64 {
///         x.iter_mut().for_each(|x| *x -= x.clamp(0.0, step));
///         self.value(x)
///     }
/// }
///
/// assert_eq!(Hinge.prox(&[-1.0, 0.25, 2.0], 0.5)?, [-1.0, 0.0, 1.5]);
/// let solution = Fista::new(Hinge).minimize_autodiff(|x| (x[0] - 2.0).powi(2), &[0.0])?;
/// assert!(solution.converged() && (solution.x[0] - 1.5).abs() < 1e-8);
/// # Ok::<(), thalweg::Error>(())
/// ```
pub trait Prox {
    /// g(x), which is +∞ outside its domain.
    fn value(&self, x: &[f64]) -> f64;

    /// Replaces `x` by the z that minimizes g(z) + ‖z − x‖²/(2·`step`), and returns g(z). A set
    /// returns 0, whatever rounding does to z.
    ///
    /// Solvers call this once [`check`](Self::check) has passed. Otherwise the result means
    /// nothing; [`prox`](Self::prox) checks for you.
    fn apply(&self, x: &mut [f64], step: f64) -> f64;

    /// The number of variables, if only one number will do.
    fn dimension(&self) -> Option<usize> {
        None
    }

    /// Checks that this is a penalty on `n` variables.
    fn check(&self, n: usize) -> Result<(), Error> {
        check_dimension(self.dimension(), n)
    }

    /// The result of [`apply`](Self::apply), with every argument checked.
    fn prox(&self, x: &[f64], step: f64) -> Result<Vec<f64>, Error> {
        self.check(x.len())?;
        check_finite("x", x)?;
        check_positive("step", step)?;
        let mut z = x.to_vec();
        self.apply(&mut z, step);
        Ok(z)
    }
}

/// A penalty that is a sum of one term for each variable, Σ gᵢ(xᵢ).
///
/// [`CoordinateDescent`](crate::proximal::CoordinateDescent) needs one, and with one the other solvers also
/// take [`bounds`](crate::Bounded::bounds).
pub trait Separable: Prox {
    /// gᵢ(x), for i = `index`.
    fn value_at(&self, index: usize, x: f64) -> f64;

    /// The z that minimizes gᵢ(z) + (z − x)²/(2·`step`).
    fn prox_at(&self, index: usize, x: f64, step: f64) -> f64;

    /// `[w₁, w₂]` if gᵢ(x) is w₁|x| + ½w₂x². Least squares with such terms has a duality gap.
    fn elastic_weights(&self, _index: usize) -> Option<[f64; 2]> {
        None
    }
}

/// A bounded convex set, over which [`FrankWolfe`](crate::proximal::FrankWolfe) can minimize.
pub trait Compact {
    /// Whether `x` is in the set, to within rounding.
    fn contains(&self, x: &[f64]) -> bool;

    /// Writes a point of the set at which `gradient`ᵀx is least.
    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]);

    /// Checks that this is a bounded set in `n` dimensions.
    fn check_compact(&self, _n: usize) -> Result<(), Error> {
        Ok(())
    }
}

/// A point this little outside a set, relative to the set's size, is inside but for rounding.
pub(super) const MARGIN: f64 = 1e-12;

pub(super) fn indicator(inside: bool) -> f64 {
    if inside { 0.0 } else { f64::INFINITY }
}

pub(super) fn check_dimension(dimension: Option<usize>, n: usize) -> Result<(), Error> {
    match dimension {
        Some(expected) if expected != n => Err(Error::invalid(
            format!("the penalty is for {expected} variables, but it is applied to {n}"),
            "make the two agree",
        )),
        _ => Ok(()),
    }
}

/// [`Prox::value`] of a separable penalty.
pub(super) fn sum_terms(penalty: &impl Separable, x: &[f64]) -> f64 {
    x.iter().enumerate().fold(0.0, |sum, (i, &x)| sum + penalty.value_at(i, x))
}

/// [`Prox::apply`] of a separable penalty.
pub(super) fn apply_terms(penalty: &impl Separable, x: &mut [f64], step: f64) -> f64 {
    x.iter_mut().enumerate().for_each(|(i, x)| *x = penalty.prox_at(i, *x, step));
    sum_terms(penalty, x)
}

/// Moves `x` towards zero by `amount`, and no further.
#[inline]
pub(super) fn shrink(x: f64, amount: f64) -> f64 {
    if x.abs() <= amount { 0.0 } else { x - amount.copysign(x) }
}
