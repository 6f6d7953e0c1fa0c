//! Operations with many inputs, many outputs, and derivative rules of their own.

mod check;
mod rules;
mod sparsity;
mod tangent;

pub use check::check_rules;
pub(crate) use rules::Rules;
pub use sparsity::{Order, Sparsity};
pub(crate) use tangent::Tangent;

use crate::{Error, Scalar};

/// A function y(x) that is recorded as one operation, such as a simulator or a C routine.
///
/// Give its value, and the rules that your solvers need: [`vjp`](Self::vjp) for gradients,
/// [`jvp`](Self::jvp) for forward mode, or [`jacobian`](Self::jacobian) for both; and also
/// [`hvp`](Self::hvp) for second derivatives. A mode without its rule is an
/// [`Error::NoRule`]. [`check_rules`] compares the rules with differences.
///
/// ```
/// use thalweg_autodiff::{Block, Error, Function, check_rules};
///
/// /// From polar coordinates to Cartesian ones.
/// #[derive(Clone)]
/// struct Polar;
///
/// impl Block for Polar {
///     fn inputs(&self) -> usize { 2 }
///     fn outputs(&self) -> usize { 2 }
///
///     fn value(&mut self, x: &[f64], y: &mut [f64]) -> Result<(), Error> {
///         y.copy_from_slice(&[x[0] * x[1].cos(), x[0] * x[1].sin()]);
///         Ok(())
///     }
///
///     fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
///         let (sin, cos) = x[1].sin_cos();
///         out.copy_from_slice(&[cos, -x[0] * sin, sin, x[0] * cos]);
///         Ok(())
///     }
/// }
///
/// check_rules(&Polar, &[2.0, 0.3])?;
/// let mut gradient = [0.0; 2];
/// Function::new(|x| Polar.apply(x)[1]).gradient(&[2.0, 0.0], &mut gradient)?;
/// assert_eq!(gradient, [0.0, 2.0]);
/// # Ok::<(), Error>(())
/// ```
///
/// # What a block can rely on
///
/// The recording keeps the block, and calls it again at other points. A derivative rule is called
/// only at the `x` of the last successful [`value`](Self::value), so that may keep whatever the
/// rules need. `out` starts as zeros. A block is cloned for each thread that needs one.
pub trait Block: Clone + Send + 'static {
    /// The length of x.
    fn inputs(&self) -> usize;

    /// The length of y.
    fn outputs(&self) -> usize;

    /// Writes y(x).
    ///
    /// # Errors
    ///
    /// [`Error::undefined`] makes every output NaN, so that a solver shortens its step. Any other
    /// error ends the evaluation.
    fn value(&mut self, x: &[f64], y: &mut [f64]) -> Result<(), Error>;

    /// Writes J·v.
    fn jvp(&mut self, _x: &[f64], _v: &[f64], _out: &mut [f64]) -> Result<(), Error> {
        Err(Error::NoRule { block: self.name(), rule: "jvp" })
    }

    /// Writes Jᵀ·w.
    fn vjp(&mut self, _x: &[f64], _w: &[f64], _out: &mut [f64]) -> Result<(), Error> {
        Err(Error::NoRule { block: self.name(), rule: "vjp" })
    }

    /// Writes (Σ wᵢ ∇²yᵢ)·v.
    fn hvp(&mut self, _x: &[f64], _w: &[f64], _v: &[f64], _out: &mut [f64]) -> Result<(), Error> {
        Err(Error::NoRule { block: self.name(), rule: "hvp" })
    }

    /// Writes J row by row: the entries that [`sparsity`](Self::sparsity) lists, in its order.
    fn jacobian(&mut self, _x: &[f64], _out: &mut [f64]) -> Result<(), Error> {
        Err(Error::NoRule { block: self.name(), rule: "jacobian" })
    }

    /// Which derivatives can be nonzero; by default, all. Couplings are read only for
    /// [`Order::Hessian`].
    fn sparsity(&self, _order: Order) -> Sparsity {
        Sparsity::dense(self.inputs(), self.outputs())
    }

    /// What errors call it; by default, the name of its type.
    fn name(&self) -> &'static str {
        std::any::type_name::<Self>()
    }

    /// Roughly the arithmetic operations in one value.
    fn cost(&self) -> usize {
        100_000
    }

    /// Whether its slopes can jump.
    fn may_have_kinks(&self) -> bool {
        true
    }

    /// Whether `value` can return [`Error::NewPath`], or the sparsity can change with x.
    fn may_branch(&self) -> bool {
        false
    }

    /// Whether its rules may miss some of y's dependence on x, as when a closure that it recorded
    /// read a `value()`. A solver then checks the gradient against differences before it ends.
    fn may_hide_dependence(&self) -> bool {
        false
    }

    /// Σ|∂(wᵀy)/∂u · u| over the numbers u that it computes on the way to y. Times ε, that bounds
    /// what rounding inside it can do. By default, only y itself is taken to be rounded.
    fn rounding(&mut self, _x: &[f64], _w: &[f64]) -> Result<f64, Error> {
        Ok(0.0)
    }

    /// Called before each `value`, with what is known of the evaluation.
    fn prepare(&mut self, _context: Context) {}

    /// The same function by scalar operations, without comparisons. It takes the block's place
    /// where the [`cost`](Self::cost) is small, and gives derivatives beyond the second.
    fn unroll<S: Scalar>(&self, _x: &[S]) -> Option<Vec<S>> {
        None
    }

    /// As [`unroll`](Self::unroll), but right only at `_point`, that of the last value, and to
    /// third order.
    fn unroll_locally<S: Scalar>(&mut self, _point: &[f64], x: &[S]) -> Result<Vec<S>, Error> {
        self.unroll(x).ok_or(Error::NoRule { block: self.name(), rule: "unroll" })
    }

    /// y(x), inside a function that is being differentiated, or on plain numbers.
    ///
    /// If anything goes wrong the outputs are NaN, and a [`Function`](crate::Function) returns
    /// the error.
    #[must_use]
    #[track_caller]
    fn apply<S: Scalar>(self, x: &[S]) -> Vec<S> {
        S::block(self, x)
    }
}

/// What is known of an evaluation as it begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Context {
    /// The most threads to use, or `None` for all.
    pub threads: Option<usize>,
    /// Whether a `vjp` will follow, so that work may be shared with the value.
    pub vjp_follows: bool,
    /// Whether an iteration may start from the last call's result. If not, the bits of y must
    /// depend on x alone.
    pub warm_start: bool,
    /// The most bytes that a recording may take.
    pub memory_limit: usize,
}

impl Context {
    pub(crate) const DEFAULT: Self = Self {
        threads: None,
        vjp_follows: false,
        warm_start: true,
        memory_limit: if usize::BITS < 64 { 1 << 30 } else { (4_u64 << 30) as usize },
    };
    pub(crate) const UNLIMITED: Self = Self { memory_limit: usize::MAX, ..Self::DEFAULT };
}

impl Default for Context {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// y(x) on plain numbers, or NaN.
pub(crate) fn plain_value(block: &mut impl Block, x: &[f64]) -> Option<Vec<f64>> {
    let mut y = vec![0.0; block.outputs()];
    (x.len() == block.inputs() && block.value(x, &mut y).is_ok()).then_some(y)
}
