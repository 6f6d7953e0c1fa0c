//! How far a point can move inside its bounds.

/// A point in a box.
#[derive(Debug, Clone, Copy)]
pub(crate) struct InBox<'a> {
    pub(crate) x: &'a [f64],
    pub(crate) lower: &'a [f64],
    pub(crate) upper: &'a [f64],
}

impl InBox<'_> {
    /// Whether variable `i` is fixed, or on a bound that the `slope` of f presses it against.
    pub(crate) fn holds(self, i: usize, slope: f64) -> bool {
        let (at_lower, at_upper) = (self.x[i] <= self.lower[i], self.x[i] >= self.upper[i]);
        (at_lower && (at_upper || slope > 0.0)) || (at_upper && slope < 0.0)
    }

    /// Whether variable `i` is on a bound.
    pub(crate) fn touches(self, i: usize) -> bool {
        self.x[i] <= self.lower[i] || self.x[i] >= self.upper[i]
    }

    /// The move of variable `i` to the bound that `direction` points at.
    pub(crate) fn towards(self, i: usize, direction: f64) -> f64 {
        (if direction > 0.0 { self.upper[i] } else { self.lower[i] }) - self.x[i]
    }

    /// The multiple of `direction` that takes variable `i` to a bound; infinite if none does.
    pub(crate) fn step_to_bound(self, i: usize, direction: f64) -> f64 {
        if direction == 0.0 {
            f64::INFINITY
        } else {
            (self.towards(i, direction) / direction).abs()
        }
    }

    /// The feasible move of variable `i` that is nearest to `step`.
    pub(crate) fn clip(self, i: usize, step: f64) -> f64 {
        step.max(self.lower[i] - self.x[i]).min(self.upper[i] - self.x[i])
    }

    /// The multiples of `direction` at which its projection on the box first bends, and ends.
    pub(crate) fn bends(self, direction: &[f64]) -> (f64, f64) {
        let moving = direction.iter().enumerate().filter(|&(_, &d)| d != 0.0);
        let reaches = moving.map(|(i, &d)| self.step_to_bound(i, d));
        reaches
            .fold((f64::INFINITY, 0.0), |(first, last), reach| (first.min(reach), last.max(reach)))
    }

    /// The slope of f as the projection of x + αd arrives at `alpha`, where f has this `gradient`.
    pub(crate) fn path_slope(self, alpha: f64, direction: &[f64], gradient: &[f64]) -> f64 {
        let moving =
            direction.iter().enumerate().filter(|&(i, &d)| self.step_to_bound(i, d) >= alpha);
        moving.map(|(i, d)| d * gradient[i]).sum()
    }

    /// out ← the projection of x + αd. A move that reaches a bound lands exactly on it.
    pub(crate) fn advance(self, alpha: f64, direction: &[f64], out: &mut [f64]) {
        let boxes = self.lower.iter().zip(self.upper);
        for (((out, x), d), (&lower, &upper)) in
            out.iter_mut().zip(self.x).zip(direction).zip(boxes)
        {
            let step = alpha * d;
            *out = if step <= lower - x {
                lower
            } else if step >= upper - x {
                upper
            } else {
                (x + step).max(lower).min(upper)
            };
        }
    }
}
