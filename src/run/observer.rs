//! Watching a run.

use std::cell::RefCell;
use std::fmt;
use std::io::{self, Write};
use std::ops::ControlFlow;

/// What an observer sees.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The iterations done; 0 at the start.
    pub iteration: usize,
    /// The current point.
    pub x: &'a [f64],
    /// The objective's value there.
    pub value: f64,
    /// The solver's measure of the distance from optimality, if it has one.
    pub optimality: Option<f64>,
    /// The largest violation of a constraint.
    pub violation: f64,
    /// The evaluations so far.
    pub evaluations: usize,
}

/// A solver with an observer; see [`Solver::observer`](super::Solver::observer).
///
/// The observer is kept out of the solver so that it can borrow, while solvers
/// stay plain data that can be cloned and sent to other threads.
#[derive(Clone)]
#[must_use]
pub struct Observed<S, F> {
    pub(crate) solver: S,
    pub(super) observer: RefCell<F>,
}

impl<S, F> Observed<S, F> {
    pub(super) fn new(solver: S, observer: F) -> Self {
        Self { solver, observer: RefCell::new(observer) }
    }
}

impl<S: fmt::Debug, F> fmt::Debug for Observed<S, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observed").field("solver", &self.solver).finish_non_exhaustive()
    }
}

pub(super) fn table(writer: impl Write) -> impl FnMut(&Progress) -> ControlFlow<()> {
    let mut writer = Some(writer);
    move |progress| {
        writer.take_if(|writer| write_row(writer, progress).is_err());
        ControlFlow::Continue(())
    }
}

fn write_row(writer: &mut impl Write, progress: &Progress) -> io::Result<()> {
    let Progress { iteration, evaluations, value, violation, .. } = progress;
    if *iteration == 0 {
        writeln!(writer, "iteration  evaluations             value  optimality  violation")?;
    }
    let optimality =
        progress.optimality.map_or_else(|| "-".into(), |measure| format!("{measure:.2e}"));
    writeln!(
        writer,
        "{iteration:>9}  {evaluations:>11}  {value:>16.9e}  {optimality:>10}  {violation:>9.2e}"
    )
}
