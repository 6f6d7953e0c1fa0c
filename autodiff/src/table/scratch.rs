//! Memory that passes reuse.

use crate::Error;
use crate::simd::{Aligned, Batch};
use crate::tape::Derivatives;

#[derive(Debug, Default)]
pub(super) struct Scratch {
    pub workers: Vec<Worker>,
    pub waiting: Vec<Results>,
}

#[derive(Debug, Default)]
pub(super) struct Worker {
    pub batch: Batch,
    pub sweeper: Sweeper,
    /// One row's inputs, tangents and results.
    pub numbers: [Vec<f64>; 3],
}

/// For one row at a time.
#[derive(Debug, Default)]
pub(super) struct Sweeper {
    pub values: Vec<f64>,
    pub derivatives: Derivatives,
    pub product: Vec<f64>,
}

/// Those of one chunk of rows.
#[derive(Debug, Default)]
pub(super) struct Results {
    pub totals: Vec<f64>,
    pub spills: Aligned,
    pub error: Option<Error>,
}
