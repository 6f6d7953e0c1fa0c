//! Summaries of many runs.

use std::fmt;

use super::Score;

/// A Markdown table with a row for each solver on each group.
#[derive(Debug, Clone, Default)]
pub struct Table {
    rows: Vec<String>,
}

impl Table {
    /// Adds a row that summarises `scores`.
    pub fn push(&mut self, group: &str, solver: &str, scores: &[Score]) {
        let set = format!("{group}, {}", scores.len());
        let solved = solved_count(scores);
        let false_successes = scores.iter().filter(|score| score.is_false_success()).count();
        let converged = scores.iter().filter(|score| score.solved && score.claimed).count();
        let (evaluations, micros) = (
            median_of(scores, |score| score.evaluations as f64),
            median_of(scores, |score| 1e6 * score.elapsed.as_secs_f64()),
        );
        self.rows.push(format!(
            "| {set:18} | {solver:28} | {solved:6} | {converged:13} | {false_successes:15} | {evaluations:18.0} | {micros:9.0} |"
        ));
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "| {:18} | {:28} | Solved | And converged | False successes | Median evaluations | Median µs |",
            "Set", "Solver"
        )?;
        writeln!(f, "|---|---|--:|--:|--:|--:|--:|")?;
        self.rows.iter().try_for_each(|row| writeln!(f, "{row}"))
    }
}

/// How many of the runs solved their problem.
pub fn solved_count(scores: &[Score]) -> usize {
    scores.iter().filter(|score| score.solved).count()
}

/// The geometric mean of our evaluations over theirs, on the problems that both solved.
pub fn evaluation_ratio(ours: &[Score], theirs: &[Score]) -> f64 {
    let log_ratio = |our: &Score| {
        let their = theirs.iter().find(|their| their.problem == our.problem && their.solved)?;
        our.solved.then(|| (our.evaluations as f64 / their.evaluations as f64).ln())
    };
    let logs: Vec<f64> = ours.iter().filter_map(log_ratio).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// Over the solved problems.
fn median_of(scores: &[Score], figure: impl Fn(&Score) -> f64) -> f64 {
    median(scores.iter().filter(|score| score.solved).map(figure).collect())
}

/// The median, or NaN of nothing.
pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    match figures.len() {
        0 => f64::NAN,
        n => figures[(n - 1) / 2].midpoint(figures[n / 2]),
    }
}
