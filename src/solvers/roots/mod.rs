//! Roots of functions and of square systems.
//!
//! [`Dogleg`] solves n equations in n unknowns, and [`Brent`] finds a root of
//! one variable inside a bracket.

mod brent;
mod damped_newton;
mod dogleg;
mod find_root;
mod newton;

pub use brent::Brent;
pub use dogleg::Dogleg;
pub use find_root::FindRoot;

pub(crate) mod prelude {
    pub use super::{Brent, Dogleg, FindRoot};
}
