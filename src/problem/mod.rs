//! What is asked: an objective, and the metered access that solvers have to it.

pub(crate) mod batches;
pub(crate) mod constraints;
mod curvature;
mod differences;
mod hand_written;
mod kinks;
mod metered;
mod minimize;
mod objective;
mod point;
pub(crate) mod recorded;
pub(crate) mod residuals;
pub(crate) mod shards;
mod stencil;

pub(crate) use curvature::check_dense;
pub use hand_written::HandWritten;
pub use metered::Problem;
pub use minimize::Minimize;
pub(crate) use minimize::{minimize, solve_inner};
pub(crate) use objective::{BlackBox, Objective, Smoothness, Supplies};
pub use point::Point;
