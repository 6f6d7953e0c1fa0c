//! CUTEst problems, read from the expression graphs that `benches/python/cutest/export.py` writes,
//! and the scoring of runs on them.

mod baseline;
mod graph;
mod problem;
mod residual;
mod score;
mod table;
mod variant;

pub use baseline::Baseline;
pub use problem::Problem;
pub use residual::kkt_residual;
pub use score::{Rules, Score, Verdict};
pub use table::{Table, evaluation_ratio, median, solved_count};
pub use variant::{VARIANTS, Variant};

/// The iterations that a run may take.
pub const MAX_ITERATIONS: usize = 10_000;

/// Why a data file could not be read.
pub type ReadError = Box<dyn std::error::Error>;
