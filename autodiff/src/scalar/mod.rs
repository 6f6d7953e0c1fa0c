//! The number type that differentiable code is written over.

mod bounds;
mod condition;
mod slices;

use std::cmp::Ordering;
use std::fmt::{Debug, Display};
use std::iter::{Product, Sum};
use std::ops::Neg;

use bounds::{Assign, Implies, Left, Operands};
pub use condition::{Condition, select};
use num_traits::{One, Zero};
pub(crate) use slices::sum_of_products;
pub use slices::{dot, log_sum_exp, norm};

use crate::Var;
use crate::block::{Block, plain_value};
use crate::primitives::{Binary, Primitive, Unary};

/// The few operations on which every method of [`Scalar`] is built. Being
/// private, it seals `Scalar`, and its names cannot clash with a user's.
pub(crate) trait Core: Copy {
    /// Whether it carries no derivative.
    const IS_PLAIN: bool = false;
    /// These four are as in [`Parts`](crate::Parts).
    const PARTS: usize = 1;
    const RECORDED: bool = false;

    fn get_part(self, index: usize) -> Var;

    fn with_parts(first: usize, part: &impl Fn(usize) -> Var) -> Self;

    fn unary(self, op: Unary) -> Self;

    fn binary(self, op: Binary, other: Self) -> Self;

    fn custom(self, primitive: Primitive) -> Self;

    fn block<B: Block>(block: B, x: &[Self]) -> Vec<Self>;

    /// The number, if it is the same at every point that a replay could visit, and has no slope.
    fn as_constant(self) -> Option<f64>;

    /// The number, leaving a guard.
    fn read(self) -> f64;

    /// Whether this is zero at every point that a replay could visit.
    fn vanishes(self) -> bool;

    /// Σ aᵢbᵢ from left to right, or NaN if the lengths differ.
    #[track_caller]
    fn inner_product<A: Copy + Into<Self>, B: Copy + Into<Self>>(a: &[A], b: &[B]) -> Self
    where
        Self: Scalar,
    {
        sum_of_products(a, b)
    }

    /// The product in which zero times anything is zero.
    #[inline(always)]
    #[track_caller]
    fn chain(self, other: Self) -> Self {
        self.binary(Binary::Chain, other)
    }

    /// The sum of two derivatives, which records nothing if one is absent.
    #[inline(always)]
    #[track_caller]
    fn accumulate(self, other: Self) -> Self {
        match (self.vanishes(), other.vanishes()) {
            (true, _) => other,
            (_, true) => self,
            _ => self.binary(Binary::Add, other),
        }
    }
}

/// Calls `$apply!` with the methods that are one primitive each: first those
/// that `num_traits::Float` also has, then the rest.
macro_rules! with_primitive_methods {
    ($apply:ident) => {
        $apply! {
            [abs Abs, recip Recip, sqrt Sqrt, cbrt Cbrt, exp Exp, exp2 Exp2, exp_m1 ExpM1, ln Ln,
             log2 Log2, log10 Log10, ln_1p Ln1p, sin Sin, cos Cos, tan Tan, asin Asin, acos Acos,
             atan Atan, sinh Sinh, cosh Cosh, tanh Tanh, asinh Asinh, acosh Acosh, atanh Atanh,
             fract Fract, floor Floor, ceil Ceil, round Round, trunc Trunc, signum Signum]
            [powf Powf, hypot Hypot, atan2 Atan2, copysign Copysign, max Max, min Min]
            [round_ties_even RoundTiesEven]
            [rem_euclid RemEuclid, div_euclid DivEuclid]
        }
    };
}
pub(crate) use with_primitive_methods;

macro_rules! provide {
    ($([$($unary:ident $unary_op:ident),*] [$($binary:ident $binary_op:ident),*])*) => {$(
        $(#[doc = concat!("As [`f64::", stringify!($unary), "`].")]
        #[inline]
        #[must_use]
        #[track_caller]
        fn $unary(self) -> Self {
            self.unary(Unary::$unary_op)
        })*
        $(#[doc = concat!("As [`f64::", stringify!($binary), "`]; `other` is `Self` or `f64`.")]
        #[inline]
        #[must_use]
        #[track_caller]
        fn $binary(self, other: impl Into<Self>) -> Self {
            self.binary(Binary::$binary_op, other.into())
        })*
    )*};
}

/// A number that behaves as `f64` does: `f64` itself, [`Var`](crate::Var) or
/// [`Dual`](crate::Dual).
///
/// Arithmetic and comparisons mix it with `f64` on either side, by value or by
/// reference, so a function becomes differentiable by a change of signature:
///
/// ```
/// use thalweg_autodiff::{Dual, Scalar};
///
/// fn hinge<S: Scalar>(margins: &[S]) -> S {
///     margins.iter().map(|m| (1.0 - m).max(0.0)).sum()
/// }
///
/// assert_eq!(hinge(&[0.25, 2.0]), 0.75);
/// assert_eq!(hinge(&[Dual::variable(0.25)]).tangent(), -1.0);
/// ```
///
/// Whatever returns a `bool` or an `f64` leaves a *guard* on a recording: the
/// recording is replayed only where the answer stays the same.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a differentiable number",
    note = "`Scalar` is implemented by `f64`, `Var` and `Dual`; convert other numbers with `as f64`"
)]
#[allow(private_bounds, reason = "it is sealed")]
pub trait Scalar:
    Core
    + 'static
    + Debug
    + Display
    + Default
    + From<f64>
    + Zero
    + One
    + Neg<Output = Self>
    + PartialOrd
    + PartialOrd<f64>
    + Operands<Self, Self>
    + Operands<f64, Self>
    + Assign<Self>
    + Assign<f64>
    + Sum
    + Product
    + for<'a> Sum<&'a Self>
    + for<'a> Product<&'a Self>
    + Implies<f64, Is: Left<Self> + PartialOrd<Self> + PartialOrd<f64>>
    + for<'a> Implies<&'a f64, Is: Left<Self>>
    + for<'a> Implies<&'a Self, Is: Operands<Self, Self> + Operands<f64, Self> + Neg<Output = Self>>
{
    /// The plain number. No derivative passes through it, and a recording that
    /// reads it is replayed only where it is exactly the same: take an index
    /// from `x.floor().value()`, which changes less often than `x.value()`.
    #[inline]
    fn value(self) -> f64 {
        self.read()
    }

    with_primitive_methods!(provide);

    /// As [`f64::powi`].
    #[inline]
    #[must_use]
    #[track_caller]
    fn powi(self, exponent: i32) -> Self {
        match exponent {
            2 => self.unary(Unary::Square),
            _ => self.binary(Binary::Powi, f64::from(exponent).into()),
        }
    }

    /// As [`f64::log`].
    #[must_use]
    #[track_caller]
    fn log(self, base: impl Into<Self>) -> Self {
        self.ln() / base.into().ln()
    }

    /// As [`f64::sin_cos`].
    #[track_caller]
    fn sin_cos(self) -> (Self, Self) {
        (self.sin(), self.cos())
    }

    /// `self * factor + addend`. Unlike [`f64::mul_add`], it may round twice.
    #[must_use]
    #[track_caller]
    fn mul_add(self, factor: impl Into<Self>, addend: impl Into<Self>) -> Self {
        self * factor.into() + addend.into()
    }

    /// As [`f64::clamp`], but without a panic: if the limits cross, `upper` wins.
    #[must_use]
    #[track_caller]
    fn clamp(self, lower: impl Into<Self>, upper: impl Into<Self>) -> Self {
        self.binary(Binary::RaiseTo, lower.into()).binary(Binary::LowerTo, upper.into())
    }

    /// As [`f64::midpoint`].
    #[must_use]
    #[track_caller]
    fn midpoint(self, other: impl Into<Self>) -> Self {
        self * 0.5 + other.into() * 0.5
    }

    /// As [`f64::to_degrees`].
    #[must_use]
    #[track_caller]
    fn to_degrees(self) -> Self {
        self * 1.0_f64.to_degrees()
    }

    /// As [`f64::to_radians`].
    #[must_use]
    #[track_caller]
    fn to_radians(self) -> Self {
        self * 1.0_f64.to_radians()
    }

    /// ln(1 + eˣ), without overflow.
    #[must_use]
    #[track_caller]
    fn softplus(self) -> Self {
        self.unary(Unary::Softplus)
    }

    /// 1 / (1 + e⁻ˣ), without overflow.
    #[must_use]
    #[track_caller]
    fn sigmoid(self) -> Self {
        self.unary(Unary::Sigmoid)
    }

    /// The error function.
    #[must_use]
    #[track_caller]
    fn erf(self) -> Self {
        self.unary(Unary::Erf)
    }

    /// 1 − erf x, accurate for large x.
    #[must_use]
    #[track_caller]
    fn erfc(self) -> Self {
        self.unary(Unary::Erfc)
    }

    /// ln |Γ(x)|.
    #[must_use]
    #[track_caller]
    fn ln_gamma(self) -> Self {
        self.unary(Unary::LnGamma)
    }

    /// Applies a [`Primitive`] of your own.
    #[must_use]
    #[track_caller]
    fn apply(self, primitive: Primitive) -> Self {
        self.custom(primitive)
    }

    /// `self < other` for [`select`], without a guard.
    fn less_than(self, other: impl Into<Self>) -> Condition<Self> {
        Condition(self.binary(Binary::Less, other.into()))
    }

    /// `self > other` for [`select`], without a guard.
    fn greater_than(self, other: impl Into<Self>) -> Condition<Self> {
        other.into().less_than(self)
    }

    /// `self <= other` for [`select`], without a guard.
    fn at_most(self, other: impl Into<Self>) -> Condition<Self> {
        Condition(self.binary(Binary::LessOrEqual, other.into()))
    }

    /// `self >= other` for [`select`], without a guard.
    fn at_least(self, other: impl Into<Self>) -> Condition<Self> {
        other.into().at_most(self)
    }

    /// As [`f64::is_nan`].
    fn is_nan(self) -> bool {
        self.binary(Binary::Equal, self).value() == 0.0
    }

    /// As [`f64::is_finite`].
    fn is_finite(self) -> bool {
        self.abs() < f64::INFINITY
    }

    /// As [`f64::is_infinite`].
    fn is_infinite(self) -> bool {
        self.abs() == f64::INFINITY
    }

    /// As [`f64::is_normal`].
    fn is_normal(self) -> bool {
        self.is_finite() && self.abs() >= f64::MIN_POSITIVE
    }

    /// As [`f64::is_subnormal`].
    fn is_subnormal(self) -> bool {
        self.abs() < f64::MIN_POSITIVE && self != 0.0
    }

    /// As [`f64::is_sign_positive`].
    fn is_sign_positive(self) -> bool {
        Self::one().copysign(self) > 0.0
    }

    /// As [`f64::is_sign_negative`].
    fn is_sign_negative(self) -> bool {
        !self.is_sign_positive()
    }

    /// As [`f64::total_cmp`].
    fn total_cmp(&self, other: &Self) -> Ordering {
        match self.partial_cmp(other) {
            Some(order @ (Ordering::Less | Ordering::Greater)) => order,
            Some(Ordering::Equal) => self.is_sign_positive().cmp(&other.is_sign_positive()),
            None => f64::total_cmp(&self.value(), &other.value()),
        }
    }
}

impl Scalar for f64 {}

/// The number, if it is sure to depend on no variable. This leaves no guard.
///
/// A [`Block`] can keep such operands as data, and so take no derivatives in them.
#[inline]
pub fn as_constant<S: Scalar>(number: S) -> Option<f64> {
    number.as_constant()
}

impl Core for f64 {
    const IS_PLAIN: bool = true;

    #[inline(always)]
    fn get_part(self, _: usize) -> Var {
        self.into()
    }

    #[inline(always)]
    fn with_parts(first: usize, part: &impl Fn(usize) -> Var) -> Self {
        part(first).peek()
    }

    fn block<B: Block>(mut block: B, x: &[Self]) -> Vec<Self> {
        plain_value(&mut block, x).unwrap_or_else(|| vec![Self::NAN; block.outputs()])
    }

    #[inline(always)]
    fn as_constant(self) -> Option<f64> {
        Some(self)
    }

    #[inline(always)]
    fn unary(self, op: Unary) -> Self {
        op.value(self)
    }

    #[inline(always)]
    fn binary(self, op: Binary, other: Self) -> Self {
        op.value(self, other)
    }

    fn custom(self, primitive: Primitive) -> Self {
        primitive.value(self)
    }

    #[inline(always)]
    fn read(self) -> f64 {
        self
    }

    #[inline(always)]
    fn vanishes(self) -> bool {
        self == 0.0
    }

    #[inline(always)]
    fn accumulate(self, other: Self) -> Self {
        self + other
    }
}
