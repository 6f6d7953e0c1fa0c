//! Sparse Jacobians and Hessians: their patterns, and few products that fill them.

mod colouring;
mod matrix;
mod pattern;
mod sets;

pub(crate) use colouring::{Probe, Probes};
pub use matrix::SparseMatrix;
pub(crate) use pattern::{
    Subject, for_each_sloped, hessian_pattern, jacobian_pattern, linear_outputs,
};
pub(crate) use sets::Sets;
