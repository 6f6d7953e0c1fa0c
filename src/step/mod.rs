//! Parts that solvers share: line searches, subproblems and linear algebra.

pub(crate) mod dogleg;
pub(crate) mod in_box;
pub(crate) mod kkt;
pub(crate) mod limited_memory;
pub(crate) mod linalg;
pub(crate) mod line_search;
pub(crate) mod noise;
pub(crate) mod radius;
pub(crate) mod secant;
pub(crate) mod subproblem;
