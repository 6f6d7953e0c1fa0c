//! Penalties and sets, each with its proximal operator.
//!
//! | Penalty | g(x) | Set | Its points |
//! |---|---|---|---|
//! | [`L1`] | Σ wᵢ\|xᵢ\| | [`BoxSet`] | l ≤ x ≤ u |
//! | [`L2`] | w‖x‖₂ | [`NonNegative`] | x ≥ 0 |
//! | [`SquaredL2`] | ½w‖x‖₂² | [`L1Ball`] | ‖x‖₁ ≤ r |
//! | [`ElasticNet`] | w₁‖x‖₁ + ½w₂‖x‖₂² | [`L2Ball`] | ‖x‖₂ ≤ r |
//! | [`GroupLasso`] | Σ wₖ‖x in group k‖₂ | [`Simplex`] | x ≥ 0, Σ xᵢ = s |
//! | [`NuclearNorm`] | w Σ σᵢ(X) | [`NuclearBall`] | Σ σᵢ(X) ≤ r |
//! | [`Zero`] | 0 | [`Affine`] | Ax = b |
//!
//! A set is the penalty that is 0 inside and +∞ outside, and its operator is the projection.
//! Arguments are checked when a run starts. The formulas are those of Parikh and Boyd, "Proximal
//! algorithms" (2014).

mod affine;
mod balls;
mod boxes;
mod entrywise;
mod groups;
mod penalty;
mod pointers;
mod spectral;

pub use affine::Affine;
pub use balls::{L1Ball, L2Ball, Simplex};
pub use boxes::{BoxSet, NonNegative};
pub use entrywise::{ElasticNet, L1, SquaredL2, Zero};
pub use groups::{GroupLasso, L2};
pub use penalty::{Compact, Prox, Separable};
pub use spectral::{NuclearBall, NuclearNorm};
