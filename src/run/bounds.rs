//! The box that a run stays in.

/// Checked limits on the variables. Without any, every method is the identity.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bounds<'a> {
    limits: Option<(&'a [f64], &'a [f64])>,
}

impl<'a> Bounds<'a> {
    pub fn new(lower: &'a [f64], upper: &'a [f64]) -> Self {
        let binding = lower.iter().chain(upper).any(|limit| limit.is_finite());
        Self { limits: binding.then_some((lower, upper)) }
    }

    /// The lower and upper limits, unless all are infinite.
    pub fn limits(self) -> Option<(&'a [f64], &'a [f64])> {
        self.limits
    }

    /// The lower and upper limit of one variable.
    #[inline]
    pub fn of(self, index: usize) -> (f64, f64) {
        self.limits.map_or((f64::NEG_INFINITY, f64::INFINITY), |(lower, upper)| {
            (lower[index], upper[index])
        })
    }

    #[inline]
    pub fn width(self, index: usize) -> f64 {
        let (lower, upper) = self.of(index);
        upper - lower
    }

    /// Whether a variable at `x` is fixed, or on a bound that the `slope` of f presses it against.
    #[inline]
    pub fn is_active(self, index: usize, x: f64, slope: f64) -> bool {
        let (lower, upper) = self.of(index);
        (x <= lower && (x >= upper || slope > 0.0)) || (x >= upper && slope < 0.0)
    }

    pub fn is_finite(self) -> bool {
        self.limits
            .is_some_and(|(lower, upper)| lower.iter().chain(upper).all(|limit| limit.is_finite()))
    }

    pub fn project(self, x: &mut [f64]) {
        if let Some((lower, upper)) = self.limits {
            for ((x, &lower), &upper) in x.iter_mut().zip(lower).zip(upper) {
                *x = x.clamp(lower, upper);
            }
        }
    }

    /// The projection of x + t·`direction`.
    pub fn along(self, x: &[f64], t: f64, direction: &[f64]) -> Vec<f64> {
        let mut end: Vec<f64> = x.iter().zip(direction).map(|(x, d)| x + t * d).collect();
        self.project(&mut end);
        end
    }

    /// One entry of x − P(x − g), where P projects onto the box.
    #[inline]
    pub fn projected_slope(self, index: usize, x: f64, slope: f64) -> f64 {
        let (lower, upper) = self.of(index);
        slope.clamp(x - upper, x - lower)
    }
}

/// `x`, or if it is on a limit, a number a rounding error inside.
pub(crate) fn just_inside(x: f64, (lower, upper): (f64, f64)) -> f64 {
    let gap = f64::EPSILON * if x == 0.0 { (upper - lower).min(1.0) } else { x.abs() };
    let inward = f64::from(x == lower) - f64::from(x == upper);
    (x + inward * gap).clamp(lower, upper)
}
