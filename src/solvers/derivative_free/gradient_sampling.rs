//! Descent along a kink, where every axis leads uphill.
//!
//! It gathers the gradient wherever a direction fails, and next tries the direction that descends
//! for all of them, until there is none. This is the inner loop of gradient sampling and of Bagirov,
//! Karasözen and Sezer, "Discrete gradient method".

use rand::{RngExt, SeedableRng};

use super::reduced::ReducedObjective;
use super::space::{Rng, Sample};
use crate::autodiff::{Replay, Scalar, Var};
use crate::problem::Minimize;
use crate::run::{Bounded, Solver, Stop};
use crate::solvers::smooth::Lbfgs;
use crate::step::linalg::{norm, norm_inf};

/// A gradient is taken this many strides off its trial point, which may lie on a kink.
const JITTER: f64 = 3e-3;
/// The step of a difference, in strides.
const DIFFERENCE: f64 = 1e-5;
/// Differences that fail to add up by this share have straddled a kink.
const STRADDLED: f64 = 1e-2;
const MOST_GRADIENTS: usize = 64;
/// A combination of unit gradients that is this short counts as zero.
const BALANCED: f64 = 1e-6;

/// A better point at most a stride from `centre` in each variable, trying `direction` first.
pub(super) fn follow_kink(
    reduced: &mut ReducedObjective,
    centre: &Sample,
    strides: &[f64],
    mut direction: Vec<f64>,
) -> Result<Option<Sample>, Stop> {
    let (space, x) = (reduced.space, &centre.x);
    let free: Vec<[bool; 2]> = (0..x.len())
        .map(|i| {
            [x[i] - space.bounds.lower[i], space.bounds.upper[i] - x[i]]
                .map(|gap| gap >= strides[i])
        })
        .collect();
    let (mut gradients, mut rng) = (Vec::new(), Rng::seed_from_u64(0));
    for _ in 0..(4 * x.len() + 4).min(MOST_GRADIENTS) {
        let length = norm_inf(&direction).max(f64::MIN_POSITIVE);
        let trial = reduced.sample(space.point(|i| x[i] + strides[i] * (direction[i] / length)))?;
        if trial.is_clearly_below(centre) {
            return Ok(Some(trial));
        }
        let jittered = |i: usize| trial.x[i] + JITTER * strides[i] * rng.random_range(-1.0..1.0);
        let beside = reduced.sample(space.point(jittered))?;
        let Some(gradient) = unit_gradient(reduced, &beside, strides)? else { continue };
        gradients.push(gradient);
        direction = common_descent(&gradients, &free)?;
        if norm(&direction) <= BALANCED {
            break;
        }
    }
    Ok(None)
}

/// The direction of the gradient, in units of the strides, if differences can tell it.
fn unit_gradient(
    reduced: &mut ReducedObjective,
    at: &Sample,
    strides: &[f64],
) -> Result<Option<Vec<f64>>, Stop> {
    let (space, n) = (reduced.space, strides.len());
    let corner = space.point(|i| {
        let step = DIFFERENCE * strides[i];
        at.x[i] + if at.x[i] + step <= space.bounds.upper[i] { step } else { -step }
    });
    let along = |k: usize| space.point(|i| if i == k { corner[i] } else { at.x[i] });
    let shifted = reduced.samples((0..n).map(along).collect())?;
    let changes: Vec<f64> = shifted.iter().map(|to| to.value - at.value).collect();
    let mismatch = (reduced.value(&corner)? - at.value - changes.iter().sum::<f64>()).abs();
    let slopes: Vec<f64> =
        (0..n).map(|i| changes[i] * (strides[i] / (corner[i] - at.x[i]))).collect();
    // A slope of zero stays zero, and leaves no direction to try.
    let length = norm(&slopes).max(f64::MIN_POSITIVE);
    let sound = norm(&slopes).is_finite() && mismatch <= STRADDLED * norm(&changes) + at.rounding();
    Ok(sound.then(|| slopes.iter().map(|slope| slope / length).collect()))
}

/// Minus the shortest convex combination of the gradients, up to a positive factor, with no move
/// down or up a variable that is not `free` that way.
fn common_descent(gradients: &[Vec<f64>], free: &[[bool; 2]]) -> Result<Vec<f64>, Stop> {
    fn descent<S: Scalar>(weights: &[S], gradients: &[Vec<f64>], free: &[[bool; 2]]) -> Vec<S> {
        let entry = |(i, &[down, up]): (usize, &[bool; 2])| {
            let entry: S = weights.iter().zip(gradients).map(|(&w, g)| w * -g[i]).sum();
            let entry = if down { entry } else { entry.max(0.0) };
            if up { entry } else { entry.min(0.0) }
        };
        free.iter().enumerate().map(entry).collect()
    }
    // Penalizing Σw ≠ 1 instead of forbidding it only scales the answer.
    let objective = |weights: &[Var]| {
        let squares: Var = descent(weights, gradients, free).iter().map(|&d| d * d).sum();
        squares + (weights.iter().sum::<Var>() - 1.0).powi(2)
    };
    let count = gradients.len();
    let weights = Lbfgs::new()
        .bounds(&vec![0.0; count], &vec![1.0; count])
        .tolerance(BALANCED * BALANCED)
        .max_iterations(200)
        .replay(Replay::Never)
        .minimize_autodiff(objective, &vec![1.0 / count as f64; count])?;
    Ok(descent(&weights.x, gradients, free))
}
