//! Any scalar as the `Var`s that it is made of.

use crate::{Scalar, Var};

/// Takes a [`Scalar`] apart, for a block whose closure is generic.
///
/// An `f64` is one constant. A `Dual` is the parts of its primal, then those of its tangent.
pub trait Parts: Scalar {
    /// How many parts there are.
    const COUNT: usize = Self::PARTS;
    /// Whether the parts can be variables of a recording.
    const RECORDS: bool = Self::RECORDED;

    /// The part of this index.
    #[inline(always)]
    fn part(self, index: usize) -> Var {
        self.get_part(index)
    }

    /// The number that has these parts.
    #[inline(always)]
    fn from_parts(part: impl Fn(usize) -> Var) -> Self {
        Self::with_parts(0, &part)
    }
}

impl<S: Scalar> Parts for S {}
