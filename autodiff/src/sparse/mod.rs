//! Sparse Jacobians and Hessians: their patterns, and few products that fill them.

mod colouring;
mod matrix;
mod pattern;

pub(crate) use colouring::{Probe, Probes};
pub use matrix::SparseMatrix;
pub(crate) use pattern::{Subject, hessian_pattern, jacobian_pattern, linear_outputs};
