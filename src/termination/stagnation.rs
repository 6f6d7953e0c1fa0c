//! Recognising a run that achieves nothing more.

/// After each this many idle steps, rounding is worth a look.
const SUSPICION: usize = 10;

/// How a run has fared lately.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Progress {
    #[default]
    Steady,
    /// Slow enough to be worth a costly test for rounding.
    Doubtful,
    /// The run can get no further.
    Stuck,
}

/// Counts the steps since any of `N` measures, such as the value and the gradient, reached a new low.
#[derive(Debug)]
pub(crate) struct Stagnation<const N: usize> {
    lowest: [f64; N],
    steps: usize,
    idle: usize,
    /// The run is stuck after this many idle steps, plus this share of all its steps.
    patience: (usize, f64),
}

impl<const N: usize> Stagnation<N> {
    pub fn new(least: usize, share: f64) -> Self {
        Self { lowest: [f64::INFINITY; N], steps: 0, idle: 0, patience: (least, share) }
    }

    pub fn record(&mut self, measures: [f64; N]) {
        (self.steps, self.idle) = (self.steps + 1, self.idle + 1);
        for (lowest, measure) in self.lowest.iter_mut().zip(measures) {
            if measure < *lowest {
                (*lowest, self.idle) = (measure, 0);
            }
        }
    }

    /// Starts the count afresh, because the method has changed.
    pub fn forgive(&mut self) {
        self.idle = 0;
    }

    pub fn progress(&self) -> Progress {
        if self.idle >= self.patience.0 + (self.patience.1 * self.steps as f64) as usize {
            Progress::Stuck
        } else if self.idle > 0 && self.idle.is_multiple_of(SUSPICION) {
            Progress::Doubtful
        } else {
            Progress::Steady
        }
    }
}
