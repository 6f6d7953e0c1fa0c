//! Tables, matrices, inner solves and blocks of one's own.

mod inner;
mod matrix;
mod modes;
mod own;
mod random;
mod solvers;
mod table;
