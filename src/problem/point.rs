//! A point with its gradient.

use super::Problem;
use crate::run::Stop;
use crate::step::linalg::{all_finite, norm_inf};

/// A point with the objective's value and gradient there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// The variables.
    pub x: Vec<f64>,
    /// The value; +∞ where it or the gradient is not finite.
    pub value: f64,
    /// The gradient.
    pub gradient: Vec<f64>,
}

impl Problem<'_> {
    /// Evaluates the value and gradient at `x`.
    pub fn point(&mut self, x: &[f64]) -> Result<Point, Stop> {
        let mut gradient = vec![0.0; x.len()];
        let value = self.gradient(x, &mut gradient)?;
        Ok(Point { x: x.to_vec(), value, gradient })
    }

    /// The largest entry of the gradient's projection on the box.
    pub(crate) fn projected_norm(&self, Point { x, gradient, .. }: &Point) -> f64 {
        let bounds = self.run.bounds;
        if bounds.limits().is_none() {
            return norm_inf(gradient);
        }
        (0..x.len()).map(|i| bounds.projected_slope(i, x[i], gradient[i]).abs()).fold(0.0, f64::max)
    }

    /// Whether a solver can work with this gradient. An infinite slope that holds its variable at
    /// a bound, as that of √x does at 0, is replaced by a steep one.
    pub(super) fn is_usable(&self, x: &[f64], gradient: &mut [f64]) -> bool {
        if all_finite(gradient) {
            return true;
        }
        let steep =
            gradient.iter().filter(|g| g.is_finite()).fold(1.0, |most, g| g.abs().max(most));
        for (i, slope) in gradient.iter_mut().enumerate() {
            if !slope.is_finite() && self.run.bounds.is_active(i, x[i], *slope) {
                *slope = steep.copysign(*slope);
            }
        }
        all_finite(gradient)
    }
}
