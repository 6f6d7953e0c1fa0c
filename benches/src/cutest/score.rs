//! Whether a run solved its problem.

use std::time::Duration;

use super::Problem;

/// How runs are limited and judged.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
    /// The time that a run may take.
    pub time: Duration,
    /// The most violation, and excess over the best value. A KKT residual may be ten times this.
    accuracy: f64,
}

impl Rules {
    /// A solver that is not told the original units is held to four digits in them, and not six.
    pub fn of(variant: &str) -> Self {
        match variant {
            "rescaled" | "shifted" => Self { time: Duration::from_secs(2), accuracy: 1e-4 },
            _ => Self { time: Duration::from_secs(5), accuracy: 1e-6 },
        }
    }
}

/// What a point is worth, judged outside the solver.
#[derive(Debug, Clone, Copy)]
pub struct Verdict {
    /// The objective there.
    pub value: f64,
    /// The largest violation of a bound or constraint.
    pub violation: f64,
    /// Whether the point is feasible, and as low as the best known or stationary.
    pub solved: bool,
}

impl Verdict {
    /// Judges `x`. `optimality` gives the projected gradient or KKT residual there, and is called
    /// only when the value alone does not decide.
    pub fn new(
        problem: &Problem,
        x: &[f64],
        rules: Rules,
        optimality: impl FnOnce() -> f64,
    ) -> Self {
        let (value, violation) = (problem.objective(x), problem.violation(x));
        let margin = rules.accuracy * problem.best.abs().max(1.0);
        let solved = violation <= rules.accuracy
            && value.is_finite()
            && (value <= problem.best + margin || optimality() <= 10.0 * margin);
        Self { value, violation, solved }
    }
}

/// One run of one solver on one problem.
#[derive(Debug, Clone)]
pub struct Score {
    /// The problem's name.
    pub problem: String,
    /// See [`Verdict::solved`].
    pub solved: bool,
    /// Whether the solver claimed to have converged.
    pub claimed: bool,
    /// Evaluations of the objective, with or without its gradient.
    pub evaluations: usize,
    /// The time that the run took; zero for a recorded baseline.
    pub elapsed: Duration,
}

impl Score {
    /// Whether the solver claimed a success that it did not have.
    pub fn is_false_success(&self) -> bool {
        self.claimed && !self.solved
    }
}
