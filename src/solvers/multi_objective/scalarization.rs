//! A front from a sequence of problems with one objective each.

use super::MinimizeSeveral;
use super::directions::Directions;
use super::objectives::Objectives;
use super::tracer::Tracer;
use crate::problem::Minimize;
use crate::run::{Bounded, Ending, Settings, Solver};
use crate::solvers::derivative_free::inner::adopt;

/// A front from any solver for one objective, run once for each of many weights.
///
/// Each objective is first minimized alone, which gives the ideal point z and the ranges. Each
/// vector of weights w then gives one point of the front, from `x0`:
///
/// - [`weighted_sum`](Self::weighted_sum) minimizes Σ wₖfₖ. It finds only the convex parts of a front.
/// - [`chebyshev`](Self::chebyshev) minimizes max wₖ(fₖ − zₖ), which can reach every part. The
///   maximum is smoothed by the exponential method of multipliers, which takes a few solves.
///
/// Both add 10⁻⁶ of each normalized objective, so that no point is only weakly optimal. See
/// Miettinen, *Nonlinear Multiobjective Optimization* (1999). The local solver may have constraints.
/// Its budgets apply to each solve, and bounds go on this one.
///
/// ```
/// use thalweg::prelude::*;
///
/// // The front f₂ = 1 − f₁² is concave, so weighted sums would find only its ends.
/// let front = Scalarization::chebyshev(Lbfgs::new())
///     .divisions(10)
///     .bounds(&[0.0, -1.0], &[1.0, 1.0])
///     .minimize_autodiff(|x| vec![x[0], 1.0 - x[0].powi(2) + x[1].powi(2)], &[0.5, 0.5])?;
/// assert!(front.converged() && front.points.len() == 11);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Scalarization<L> {
    settings: Settings,
    local: L,
    is_chebyshev: bool,
    weights: Directions,
}

impl<L> Scalarization<L> {
    /// Minimizes weighted sums with `local`.
    pub fn weighted_sum(local: L) -> Self {
        Self {
            settings: Settings::default(),
            local,
            is_chebyshev: false,
            weights: Directions::Unset,
        }
    }

    /// Minimizes weighted distances from the ideal point, in the maximum norm, with `local`.
    pub fn chebyshev(local: L) -> Self {
        Self { is_chebyshev: true, ..Self::weighted_sum(local) }
    }

    /// Uses all weights that are multiples of 1/`divisions` and sum to 1, on the objectives divided
    /// by their ranges. By default there are up to 50.
    pub fn divisions(self, divisions: usize) -> Self {
        Self { weights: Directions::Divisions(divisions), ..self }
    }

    /// Uses these weights instead, on the objectives in their own units.
    pub fn weights(self, weights: &[Vec<f64>]) -> Self {
        Self { weights: Directions::Given(weights.to_vec()), ..self }
    }
}

impl<L> Solver for Scalarization<L> {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl<L: Bounded> Bounded for Scalarization<L> {}

impl<L: Minimize + Clone> MinimizeSeveral for Scalarization<L> {
    fn trace(&self, objectives: &mut Objectives) -> Ending {
        let mut all_weights = self.weights.resolve("weights", objectives.count(), 50)?;
        let mut tracer = Tracer::new(adopt(&self.local, objectives.run.settings)?, objectives);
        objectives.run.default_iterations = usize::MAX;
        let (mut anchors, mut anchored, mut traced) = (Vec::new(), 0, 0);
        let ending = objectives.repeat(|objectives| {
            if anchored < objectives.count() {
                anchors.extend(tracer.anchor(objectives, anchored)?);
                anchored += 1;
                objectives.kept.clone_from(&anchors);
                return Ok(());
            }
            if traced == 0 {
                tracer.calibrate(objectives, &anchors)?;
            }
            let Some(weights) = all_weights.get_mut(traced) else {
                return Err(tracer.conclude(&mut objectives.run));
            };
            if let Directions::Given(_) = self.weights {
                weights.iter_mut().zip(&tracer.units).for_each(|(weight, unit)| *weight *= unit);
            }
            let found = tracer.trade_off(objectives, weights, self.is_chebyshev)?;
            if traced == 0 {
                objectives.kept.clear();
            }
            objectives.kept.extend(found);
            traced += 1;
            Ok(())
        });
        if tracer.failures > 0 {
            let note = format!("{} of {traced} scalar problems did not converge.", tracer.failures);
            objectives.run.note(note);
        }
        ending
    }
}
