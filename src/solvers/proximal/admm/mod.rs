//! The alternating direction method of multipliers.

mod factored;
mod general;
mod iteration;
mod solver;
mod subproblem;

pub use general::{Coupling, General, MinimizeSplit, Splitting};
pub(crate) use iteration::{Blocks, Tuning, alternate};
pub use solver::Admm;
pub(crate) use subproblem::Subproblem;
