//! How the radius of a trust region follows the agreement between a model and its objective.

use std::ops::RangeInclusive;

/// A step s that was tried.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trial {
    /// ‖s‖, in the region's norm.
    pub length: f64,
    /// gᵀs.
    pub slope: f64,
    /// The model's change, which is negative.
    pub predicted: f64,
    /// The objective's change; +∞ outside its domain.
    pub actual: f64,
}

impl Trial {
    /// ρ, the actual change over the predicted one.
    pub fn agreement(self) -> f64 {
        self.actual / self.predicted
    }
}

/// The thresholds on ρ, which each method takes from its own source.
#[derive(Debug)]
pub(crate) struct RadiusRule {
    /// The region shrinks below this.
    pub poor: f64,
    /// Ranges of ρ, each with the multiple of ‖s‖ that the radius is raised to. The first that
    /// holds ρ counts.
    pub growth: &'static [(RangeInclusive<f64>, f64)],
}

impl RadiusRule {
    /// The radius after a trial. A poor step shrinks it to t‖s‖, where t = ½gᵀs/(gᵀs − Δf) minimizes
    /// the parabola with that slope and both values, kept between 0.1 and 0.5 (Moré, 1978).
    pub fn next(&self, radius: f64, trial: Trial) -> f64 {
        let agreement = trial.agreement();
        if agreement < self.poor {
            let t = 0.5 * trial.slope / (trial.slope - trial.actual);
            return trial.length.min(radius) * if t.is_nan() { 0.1 } else { t.clamp(0.1, 0.5) };
        }
        let growth = self.growth.iter().find(|(range, _)| range.contains(&agreement));
        growth.map_or(radius, |(_, multiple)| radius.max(multiple * trial.length))
    }
}
