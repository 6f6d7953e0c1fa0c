//! A point of a smooth objective plus a penalty.

/// A point, with both parts of the objective there.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// f(x); +∞ where it or its gradient is not finite.
    pub smooth: f64,
    pub gradient: Vec<f64>,
    /// g(x).
    pub penalty: f64,
}

impl Point {
    pub fn value(&self) -> f64 {
        self.smooth + self.penalty
    }
}
