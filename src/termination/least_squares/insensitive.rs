//! Variables that have lost their effect.
//!
//! A vanishing column can mean a minimum, as for a² at 0, or a plateau, as for
//! e^(−kt) at large k. Slopes cannot tell which, so the loss is probed.

use super::gauss_newton::{FitJudge, MOST_PROBED};
use crate::problem::residuals::{Residuals, Sample};
use crate::run::Stop;
use crate::termination::probes::Outlook;

enum Side {
    Falls(Sample),
    Rises,
    Level,
    /// Level as far as a limit.
    Ends,
}

impl FitJudge<'_> {
    /// The step that one variable would take if it alone could move.
    pub fn lone_step(&self, j: usize) -> f64 {
        -self.model.gradient[j] / self.model.norms[j] / self.model.norms[j]
    }

    /// Whether the model asks a variable to change by a thousand times its size.
    pub(super) fn is_insensitive(&self, j: usize) -> bool {
        self.sizes[j] > 0.0 && self.lone_step(j).abs() > 1e3 * self.sizes[j]
    }

    /// An insensitive variable is on a plateau, or merely far smaller than it should be. If its
    /// long step pays, it is the latter, and that step becomes its size. `None` if no size changes.
    pub fn wider_sizes(&self, problem: &mut Residuals) -> Result<Option<Vec<f64>>, Stop> {
        let insensitive: Vec<usize> = self.free().filter(|&j| self.is_insensitive(j)).collect();
        let mut sizes = self.sizes.to_vec();
        for &j in &insensitive {
            let (x, (lower, upper)) = (self.model.x()[j], problem.limits.of(j));
            let longest = self.lone_step(j).clamp(lower - x, upper - x);
            for step in [1.0, 0.1, 0.01].map(|share| share * longest) {
                let pays = |(_, decrease)| decrease > -0.1 * step * self.model.gradient[j];
                if step.is_finite()
                    && step.abs() > sizes[j]
                    && (insensitive.len() > MOST_PROBED
                        || self.try_along(problem, j, step)?.is_some_and(pays))
                {
                    sizes[j] = step.abs();
                }
            }
        }
        Ok((sizes != self.sizes).then_some(sizes))
    }

    fn try_along(
        &self,
        problem: &mut Residuals,
        j: usize,
        distance: f64,
    ) -> Result<Option<(Sample, f64)>, Stop> {
        let mut step = vec![0.0; self.active.len()];
        step[j] = distance;
        self.trial(problem, problem.moved(self.model.x(), &step))
    }

    pub(super) fn probe(&self, problem: &mut Residuals, j: usize) -> Result<Outlook<Sample>, Stop> {
        let (mut rises, mut is_open) = (false, false);
        for sign in [-1.0, 1.0] {
            match self.probe_side(problem, j, sign)? {
                Side::Falls(sample) => return Ok(Outlook::Lower(sample)),
                Side::Rises => rises = true,
                Side::Level => is_open = true,
                Side::Ends => {}
            }
        }
        Ok(Outlook::of_sides(rises, is_open))
    }

    /// Strides out until the loss changes. A stride can leap a valley, so a rise
    /// is followed back to where it begins.
    fn probe_side(&self, problem: &mut Residuals, j: usize, sign: f64) -> Result<Side, Stop> {
        let here = &self.model.sample;
        let (lower, upper) = problem.limits.of(j);
        let span = if self.sizes[j] > 0.0 { self.sizes[j] } else { 1.0 };
        let to_bound = if sign > 0.0 { upper - here.x[j] } else { here.x[j] - lower };
        let noise = self.noise_level().max(16.0 * f64::EPSILON * here.value);
        let (mut level, mut risen) = (0.0, None);
        while risen.is_none_or(|risen| risen - level > 1e-6 * span) {
            let distance = match risen {
                Some(risen) => f64::midpoint(level, risen),
                None if level >= to_bound => return Ok(Side::Ends),
                None if level >= 16.0 * span => return Ok(Side::Level),
                None => (4.0 * level).max(1e-4 * span).min(to_bound),
            };
            match self.try_along(problem, j, sign * distance)? {
                Some((sample, decrease)) if decrease > noise => return Ok(Side::Falls(sample)),
                Some((_, decrease)) if decrease >= -noise => level = distance,
                _ => risen = Some(distance),
            }
        }
        Ok(Side::Rises)
    }
}
