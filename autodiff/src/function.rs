//! A function with one output, and its derivatives.

use std::fmt;

use crate::engine::Engine;
use crate::error::check_length;
use crate::request::Request;
use crate::{Diagnostics, Error, NonFinite, Order, Replay, SparseMatrix, Var};

/// A function ℝⁿ → ℝ with its gradient and Hessian.
///
/// After a few evaluations the function is replayed and no longer called, so it
/// must depend on its argument alone. If something else that it reads changes,
/// call [`reset`](Self::reset), or set [`Replay::Never`].
///
/// ```
/// use thalweg_autodiff::Function;
///
/// let mut f = Function::new(|x| x[0] * x[1].powi(2));
/// let (mut gradient, mut product) = ([0.0; 2], [0.0; 2]);
/// assert_eq!(f.gradient(&[2.0, 3.0], &mut gradient)?, 18.0);
/// assert_eq!(gradient, [9.0, 12.0]);
/// f.hvp(&[2.0, 3.0], &[0.0, 1.0], &mut product)?;
/// assert_eq!(product, [6.0, 4.0]);
/// # Ok::<(), thalweg_autodiff::Error>(())
/// ```
///
/// # Errors
///
/// Every evaluation fails on a slice of the wrong length, a recording past the
/// [`memory_limit`](Self::memory_limit), or a [`Var`] from another call. A
/// result that is not finite is no error: see
/// [`find_non_finite`](Self::find_non_finite).
#[must_use]
pub struct Function<F> {
    f: F,
    engine: Engine,
}

const ONE: Option<&[f64]> = Some(&[1.0]);

fn closure(f: &impl Fn(&[Var]) -> Var) -> impl Fn(&[Var], &mut Vec<Var>) {
    |x, outputs| outputs.push(f(x))
}

impl<F: Fn(&[Var]) -> Var> Function<F> {
    /// Wraps a closure, or a function that is generic over [`Scalar`](crate::Scalar).
    pub fn new(f: F) -> Self {
        Self { f, engine: Engine::new(true) }
    }

    /// Uses at most this many threads; by default, all of rayon's. Results have
    /// the same bits for any number, and small problems use one.
    pub fn threads(mut self, threads: usize) -> Self {
        self.engine.context.threads = Some(threads);
        self
    }

    /// Limits a recording, or a sparse matrix, to this many bytes; by default
    /// 4 GiB. An operation takes up to 24 bytes, and its derivatives up to as much again.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.engine.context.memory_limit = bytes;
        self
    }

    /// Sets when replay begins.
    pub fn replay(mut self, replay: Replay) -> Self {
        self.engine.policy.replay = replay;
        self.engine.reset();
        self
    }

    /// The value f(x).
    pub fn value(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.engine.evaluate(&closure(&self.f), x, Request::default(), &mut [0.0])
    }

    /// The value at each of several points, which lie end to end. Once the
    /// function is replayed, they are shared among threads.
    pub fn value_at_each(&mut self, points: &[f64], values: &mut [f64]) -> Result<(), Error> {
        self.engine.values(&closure(&self.f), points, values)
    }

    /// Writes ∇f(x), and returns f(x).
    pub fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        check_length("gradient", gradient.len(), x.len())?;
        self.engine.evaluate(
            &closure(&self.f),
            x,
            Request { direction: None, weights: ONE },
            gradient,
        )
    }

    /// The slope ∇f(x)·v, by forward mode.
    pub fn jvp(&mut self, x: &[f64], v: &[f64]) -> Result<f64, Error> {
        let mut slope = [0.0];
        self.engine.derive(
            &closure(&self.f),
            x,
            Request { direction: Some(v), weights: None },
            &mut slope,
        )?;
        Ok(slope[0])
    }

    /// Writes the Hessian-vector product ∇²f(x)·v, by forward over reverse
    /// mode. Further products at the same point reuse work.
    pub fn hvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.engine
            .derive(&closure(&self.f), x, Request { direction: Some(v), weights: ONE }, out)
            .map(drop)
    }

    /// Writes the n × n Hessian.
    pub fn hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.engine.hessian(&closure(&self.f), x, &[1.0], out)
    }

    /// The Hessian, with its pattern found from the recording. The pattern can
    /// change when the function takes another branch.
    pub fn sparse_hessian(&mut self, x: &[f64]) -> Result<&SparseMatrix, Error> {
        self.engine.sparse(&closure(&self.f), x, ONE)
    }

    /// How many entries the sparse Hessian stores, or `None` if it is more than
    /// `at_most` or would take much more than that to find out.
    pub fn hessian_entries(&mut self, x: &[f64], at_most: usize) -> Result<Option<usize>, Error> {
        self.engine.count_entries(&closure(&self.f), x, Order::Hessian, at_most)
    }

    /// Calls the function itself, and returns its value and whether replay
    /// agrees with it. If not, replay is switched off.
    pub fn verify(&mut self, x: &[f64]) -> Result<(f64, bool), Error> {
        let mut value = [0.0];
        let agrees = self.engine.verify(&closure(&self.f), x, &mut value)?;
        Ok((value[0], agrees))
    }

    /// Whether the last recording has a branch, or an operation with a kink such as `abs`, `max`
    /// or `sqrt`. If not, the slopes on all sides of a point agree.
    #[must_use]
    pub fn may_have_kinks(&self) -> bool {
        self.engine.may_have_kinks()
    }

    /// Whether the last recording read a [`value`](crate::Scalar::value), or found two numbers
    /// equal. The function may then depend on its argument in ways that its derivatives miss.
    #[must_use]
    pub fn may_hide_dependence(&self) -> bool {
        self.engine.policy.may_hide_dependence
    }

    /// A first-order bound on the change in f(x) that rounding can cause, in `x` and in each
    /// operation: ε·Σ|∂f/∂v · v| over the recorded values v. It may call the function.
    ///
    /// ```
    /// use thalweg_autodiff::Function;
    ///
    /// // The value is 1, but is what is left of two numbers near 10⁹.
    /// let error = Function::new(|x| (x[0] + 1e9) - 1e9).rounding_error(&[1.0])?;
    /// assert_eq!(error, f64::EPSILON * (1e9 + 3.0));
    /// # Ok::<(), thalweg_autodiff::Error>(())
    /// ```
    pub fn rounding_error(&mut self, x: &[f64]) -> Result<f64, Error> {
        self.engine.rounding_error(&closure(&self.f), x)
    }

    /// Forgets the recording, so that the next evaluation calls the function.
    pub fn reset(&mut self) {
        self.engine.reset();
    }

    /// The operation that makes the value or gradient at `x` infinite or NaN, if any.
    pub fn find_non_finite(&self, x: &[f64]) -> Result<Option<NonFinite>, Error> {
        self.engine.find_non_finite(&closure(&self.f), x)
    }

    /// How the function is being evaluated, and why.
    pub fn diagnostics(&self) -> Diagnostics {
        self.engine.diagnostics()
    }
}

impl<F> fmt::Debug for Function<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Function").field(&self.engine.diagnostics()).finish()
    }
}
