//! The number that records.

use std::fmt;
use std::marker::PhantomData;

use super::{Form, Op, apply, dot, recorder};
use crate::primitives::{Binary, Primitive, Unary};
use crate::scalar::{Core, sum_of_products};
use crate::{Block, Error, Scalar};

/// A number that records what is done to it, so that it can be differentiated.
///
/// The library makes the `Var`s that a function is called with, and they belong
/// to that call and that thread. `Var::from(2.0)` is a constant, valid anywhere.
///
/// ```compile_fail
/// let x = thalweg_autodiff::Var::from(1.0);
/// std::thread::spawn(move || x.exp());
/// ```
#[derive(Clone, Copy, Default)]
pub struct Var {
    pub(super) value: f64,
    /// The recording's tag in the high half and the slot in the low; 0 for a constant.
    pub(super) id: u64,
    thread: PhantomData<*const VarsStayOnTheThreadThatRecordsThem>,
}

/// Its name explains the compiler's complaint when a `Var` is sent away.
struct VarsStayOnTheThreadThatRecordsThem;

impl Var {
    #[inline(always)]
    pub(super) fn new(value: f64, id: u64) -> Self {
        Self { value, id, thread: PhantomData }
    }

    /// Its place in the order of its recording.
    pub(crate) fn slot(self) -> u32 {
        self.id as u32
    }

    /// The number at the point of recording, without a guard.
    pub(crate) fn peek(self) -> f64 {
        self.value
    }

    #[inline(always)]
    pub(super) fn is_constant(self) -> bool {
        self.id == 0
    }

    #[inline(always)]
    #[track_caller]
    fn record(self, op: Op, second: u64, value: f64) -> Self {
        Self::new(value, recorder::push(op.head(), self, self, second, value))
    }

    /// The chain rule's product with a constant, most often 0 or 1.
    #[track_caller]
    fn chain_constant(self, factor: f64) -> Self {
        if factor == 0.0 {
            return Self::zero();
        } else if factor == 1.0 {
            return self;
        }
        let op = if factor.is_finite() { Binary::Mul } else { Binary::Chain };
        self.record(Op::Binary(op, Form::Left), factor.to_bits(), op.value(self.value, factor))
    }
}

impl Scalar for Var {}

impl Core for Var {
    const RECORDED: bool = true;

    #[inline(always)]
    fn get_part(self, _: usize) -> Var {
        self
    }

    #[inline(always)]
    fn with_parts(first: usize, part: &impl Fn(usize) -> Var) -> Self {
        part(first)
    }

    #[inline(always)]
    #[track_caller]
    fn unary(self, op: Unary) -> Self {
        let value = op.value(self.value);
        if self.is_constant() { value.into() } else { self.record(Op::Unary(op), 0, value) }
    }

    #[inline(always)]
    #[track_caller]
    fn binary(self, op: Binary, other: Self) -> Self {
        let value = op.value(self.value, other.value);
        let (variable, form, constant) = match (self.is_constant(), other.is_constant()) {
            (true, true) => return value.into(),
            (false, true) => (self, Form::Left, other.value),
            (true, false) => (other, Form::Right, self.value),
            (false, false) => {
                let slot = u64::from(other.id as u32);
                let id =
                    recorder::push(Op::Binary(op, Form::Both).head(), self, other, slot, value);
                return Self::new(value, id);
            }
        };
        if op == Binary::Chain {
            return variable.chain_constant(constant);
        }
        variable.record(Op::Binary(op, form), constant.to_bits(), value)
    }

    #[track_caller]
    fn custom(self, primitive: Primitive) -> Self {
        let value = primitive.value(self.value);
        if self.is_constant() {
            return value.into();
        }
        self.record(Op::Custom, recorder::register(primitive), value)
    }

    #[track_caller]
    fn block<B: Block>(block: B, x: &[Self]) -> Vec<Self> {
        apply::apply(block, x)
    }

    #[inline(always)]
    fn as_constant(self) -> Option<f64> {
        self.is_constant().then_some(self.value)
    }

    #[inline]
    fn read(self) -> f64 {
        if self.is_constant() { self.value } else { recorder::guard(self) }
    }

    #[inline(always)]
    fn vanishes(self) -> bool {
        self.is_constant() && self.value == 0.0
    }

    #[track_caller]
    fn inner_product<A: Copy + Into<Self>, B: Copy + Into<Self>>(a: &[A], b: &[B]) -> Self {
        if a.len() != b.len() {
            let argument = "the second slice of `dot`";
            recorder::fail(Error::Length { argument, expected: a.len(), found: b.len() });
            return f64::NAN.into();
        }
        let compact = match a.first() {
            Some(&first) if first.into().is_constant() => dot::push(a, b),
            _ => dot::push(b, a),
        };
        match compact {
            Some(product) => product,
            None => sum_of_products(a, b),
        }
    }
}

impl From<f64> for Var {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::new(value, 0)
    }
}

impl fmt::Debug for Var {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Var").field(&self.value).finish()
    }
}

impl fmt::Display for Var {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}
