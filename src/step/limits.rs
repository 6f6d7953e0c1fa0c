//! Limits on variables or on constraints.

/// Lower and upper limits on the entries of a vector.
#[derive(Clone, Debug, Default)]
pub(crate) struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl FromIterator<(f64, f64)> for Limits {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(pairs: I) -> Self {
        let (lower, upper) = pairs.into_iter().unzip();
        Self { lower, upper }
    }
}

impl Limits {
    pub fn len(&self) -> usize {
        self.lower.len()
    }

    #[inline]
    pub fn of(&self, i: usize) -> (f64, f64) {
        (self.lower[i], self.upper[i])
    }

    pub fn pairs(&self) -> impl Iterator<Item = (f64, f64)> {
        (0..self.len()).map(|i| self.of(i))
    }

    pub fn is_equality(&self, i: usize) -> bool {
        self.lower[i] == self.upper[i]
    }

    /// How far `value` is above its upper limit or, as a negative number, below its lower.
    #[inline]
    pub fn excess(&self, i: usize, value: f64) -> f64 {
        value - value.clamp(self.lower[i], self.upper[i])
    }

    /// One entry of x − P(x − slope), where P projects onto the limits.
    pub fn projected_slope(&self, i: usize, x: f64, slope: f64) -> f64 {
        slope.max(x - self.upper[i]).min(x - self.lower[i])
    }

    /// The index and size of the largest violation.
    pub fn worst(&self, values: &[f64]) -> Option<(usize, f64)> {
        let violations = values.iter().enumerate().map(|(i, &v)| (i, self.excess(i, v).abs()));
        violations.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn violation(&self, values: &[f64]) -> f64 {
        self.worst(values).map_or(0.0, |(_, violation)| violation)
    }

    /// The room between `value` and the limit that the sign of `multiplier` refers to.
    #[inline]
    pub fn room(&self, i: usize, value: f64, multiplier: f64) -> f64 {
        if self.is_equality(i) { 0.0 } else { room(self.of(i), value, multiplier) }
    }
}

#[inline]
pub(crate) fn room((lower, upper): (f64, f64), value: f64, multiplier: f64) -> f64 {
    (if multiplier > 0.0 { upper - value } else { value - lower }).max(0.0)
}
