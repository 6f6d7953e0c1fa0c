//! SVG charts of a run or a fit. Needs the feature `plot`.
//!
//! ```
//! use thalweg::plot::Chart;
//!
//! let svg = Chart::new("Decay", "time", "amount")
//!     .points("measured", [(0.0, 1.0), (1.0, 0.4), (2.0, 0.1)])
//!     .curve("model", 0.0..2.0, |t| (-t).exp())
//!     .to_svg()?;
//! assert!(svg.contains("measured"));
//! # Ok::<(), std::io::Error>(())
//! ```

mod draw;

use std::ops::Range;

use crate::Solution;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mark {
    Points,
    Line,
    Band,
}

#[derive(Clone, Debug)]
struct Series {
    label: String,
    mark: Mark,
    points: Vec<(f64, f64)>,
}

/// A chart of points, lines and bands. Series with one label share a colour and
/// a legend entry. Points that are not finite are left out.
#[derive(Clone, Debug)]
#[must_use]
pub struct Chart {
    title: String,
    axes: [String; 2],
    logarithmic: [bool; 2],
    series: Vec<Series>,
}

impl Chart {
    /// An empty chart.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            axes: [x_label.into(), y_label.into()],
            logarithmic: [false; 2],
            series: Vec::new(),
        }
    }

    /// How a run converged, on a logarithmic scale. The chart is empty unless
    /// the solver kept its [`history`](crate::Solver::history).
    pub fn convergence(solution: &Solution) -> Self {
        let records = || (0..).map(f64::from).zip(&solution.history);
        Self::new("Convergence", "iteration", "")
            .log_y()
            .line(
                "|value − final value|",
                records().map(|(i, record)| (i, (record.value - solution.value).abs())),
            )
            .line("optimality", records().filter_map(|(i, record)| Some((i, record.optimality?))))
            .line("violation", records().map(|(i, record)| (i, record.violation)))
    }

    /// Makes the horizontal axis logarithmic, which leaves out points at or below zero.
    pub fn log_x(mut self) -> Self {
        self.logarithmic[0] = true;
        self
    }

    /// Makes the vertical axis logarithmic, which leaves out points at or below zero.
    pub fn log_y(mut self) -> Self {
        self.logarithmic[1] = true;
        self
    }

    /// Adds a dot at each (x, y).
    pub fn points(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Mark::Points, points.into_iter().collect())
    }

    /// Adds a line through the (x, y) in order.
    pub fn line(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Mark::Line, points.into_iter().collect())
    }

    /// Adds the graph of a function, such as a fitted model.
    pub fn curve(self, label: &str, over: Range<f64>, mut f: impl FnMut(f64) -> f64) -> Self {
        let abscissae =
            (0..=400).map(|i| over.start + (over.end - over.start) * f64::from(i) / 400.0);
        self.line(label, abscissae.map(|x| (x, f(x))))
    }

    /// Shades the area between the limits in each (x, lower, upper).
    pub fn band(self, label: &str, limits: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        let (mut outline, upper): (Vec<_>, Vec<_>) =
            limits.into_iter().map(|(x, low, high)| ((x, low), (x, high))).unzip();
        outline.extend(upper.into_iter().rev());
        self.with(label, Mark::Band, outline)
    }

    fn with(mut self, label: &str, mark: Mark, points: Vec<(f64, f64)>) -> Self {
        self.series.push(Series { label: label.into(), mark, points });
        self
    }
}
