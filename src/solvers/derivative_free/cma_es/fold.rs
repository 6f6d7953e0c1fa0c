//! A smooth map from the whole line onto one variable's interval.

use crate::solvers::derivative_free::space::{Space, mirrored};

/// The share of the extent, next to each bound, over which the map bends. It is small because a
/// straight valley is curved there, and slow to follow.
const MARGIN: f64 = 0.005;

/// The identity well inside the interval, a parabola that touches each bound, and mirror images
/// beyond. A minimum on a bound becomes a smooth one, with no plateau outside it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fold {
    lower: f64,
    upper: f64,
    margin: f64,
}

impl Fold {
    pub fn new(space: &Space, i: usize) -> Self {
        Self {
            lower: space.bounds.lower[i],
            upper: space.bounds.upper[i],
            margin: MARGIN * space.extent(i),
        }
    }

    pub fn fold(self, t: f64) -> f64 {
        let Self { lower, upper, margin } = self;
        let t = mirrored(t, lower - margin, upper + margin);
        let bent = |depth: f64| margin * (0.5 + 0.5 * depth / margin).powi(2);
        if t < lower + margin {
            lower + bent(t - lower)
        } else if t > upper - margin {
            upper - bent(upper - t)
        } else {
            t
        }
    }

    pub fn unfold(self, x: f64) -> f64 {
        let Self { lower, upper, margin } = self;
        let straight = |depth: f64| margin * (2.0 * (depth / margin).sqrt() - 1.0);
        if x < lower + margin {
            lower + straight(x - lower)
        } else if x > upper - margin {
            upper - straight(upper - x)
        } else {
            x
        }
    }
}
