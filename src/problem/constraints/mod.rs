//! General constraints, and the metered access that solvers have to them.

mod list;
mod nlp;
mod residuals;

pub use list::Constraints;
pub(crate) use nlp::{Nlp, Sample};
pub(crate) use residuals::{bound_multiplier, residuals};
