//! Solves inside an objective: the root of a system, or the minimizer of a function.
//!
//! The closure may capture the objective's variables p. The solve runs on plain numbers, and its
//! iterations are never recorded. The solution z(p) satisfies F(z, p) = 0, so by the implicit
//! function theorem dz/dp = −(∂F/∂z)⁻¹ ∂F/∂p. For a minimum, F is the gradient.
//!
//! ```
//! use thalweg::model::inner;
//! use thalweg::prelude::*;
//!
//! // Kepler's equation, E − e sin E = M, and the slopes of E in e and M.
//! let anomaly = |p: &[Var]| inner::root(|z| vec![z[0] - p[0] * z[0].sin() - p[1]], &[1.0])[0];
//! let mut slopes = [0.0; 2];
//! let e = Function::new(anomaly).gradient(&[0.3, 1.0], &mut slopes)?;
//! assert!((slopes[1] - 1.0 / (1.0 - 0.3 * e.cos())).abs() < 1e-14);
//! # Ok::<(), thalweg::Error>(())
//! ```
//!
//! Solutions are found to working precision, in any units. A solve that fails gives NaN, which
//! shortens the outer solver's step. So does a solution at which ∂F/∂z is singular, or at a kink,
//! since it has no derivative.
//!
//! Under replay a solve begins at the last solution. Its result is kept only if F is monotone on the
//! way from your start to it, and otherwise the solve begins again at your start. That is tested
//! at a few points. If F has many roots close together, give a start near the one that you mean.

mod block;
mod equations;
mod factors;
mod search;

use block::Implicit;
use equations::{Equations, Kind};

use crate::autodiff::{Block, Capturing, Error, Var, fail};

/// The z with f(z) = 0, as found from `start`. `f` gives as many equations as z has entries.
///
/// It takes Newton's steps while they are safe, and otherwise those of [`Dogleg`](crate::Dogleg).
/// A large sparse Jacobian has sparse factors.
#[track_caller]
pub fn root(f: impl Fn(&[Var]) -> Vec<Var>, start: &[f64]) -> Vec<Var> {
    solve(Kind::Root, &f, start)
}

/// The z at which f(z) has a local minimum, as found from `start`.
///
/// It takes Newton's steps while they are safe, and otherwise those of
/// [`NewtonCg`](crate::NewtonCg). `f` must be smooth at the minimum, and its Hessian positive
/// definite.
///
/// ```
/// use thalweg::model::inner;
/// use thalweg::prelude::*;
///
/// // (z − 3)² + λz² is least at 3/(1 + λ).
/// let shrunk = |p: &[Var]| inner::minimum(|z| (z[0] - 3.0).powi(2) + p[0] * z[0] * z[0], &[0.0])[0];
/// let mut slope = [0.0];
/// let z = Function::new(shrunk).gradient(&[1.0], &mut slope)?;
/// assert!((z - 1.5).abs() < 1e-14 && (slope[0] + 0.75).abs() < 1e-14);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[track_caller]
pub fn minimum(f: impl Fn(&[Var]) -> Var, start: &[f64]) -> Vec<Var> {
    solve(Kind::Minimum, &|z| vec![f(z)], start)
}

#[track_caller]
fn solve(kind: Kind, f: &dyn Fn(&[Var]) -> Vec<Var>, start: &[f64]) -> Vec<Var> {
    let mut closure = Capturing::new(f);
    let block = check_start(kind, start)
        .and_then(|()| Equations::record(kind, &mut closure, start))
        .and_then(|equations| Implicit::new(equations, start, &mut closure));
    match block {
        Ok(block) => block.apply(closure.variables()),
        Err(error) => {
            fail(error);
            vec![f64::NAN.into(); start.len().max(1)]
        }
    }
}

fn check_start(kind: Kind, start: &[f64]) -> Result<(), Error> {
    let fault = match start.iter().position(|z| !z.is_finite()) {
        Some(at) => format!("has {} at index {at}", start[at]),
        None if start.is_empty() => "is empty".into(),
        None => return Ok(()),
    };
    let problem = format!("the start of `{}` {fault}", kind.name());
    Err(Error::invalid(problem, "give a finite number for each unknown"))
}
