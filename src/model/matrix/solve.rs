//! x = A⁻¹b, with ẋ = A⁻¹(ḃ − Ȧx), b̄ = A⁻ᵀx̄ and Ā = −b̄xᵀ.

use std::sync::Arc;

use super::factor::{Factored, Shared};
use super::lower::unrolled_cholesky;
use super::structure::{Structure, constants, packed};
use crate::autodiff::{Block, Error, Order, Scalar, Sparsity, fail, select};
use crate::step::linalg::least_pivot;

#[track_caller]
pub(super) fn solve<S: Scalar>(
    structure: Structure,
    n: usize,
    a: &[S],
    shared: &Shared,
    b: &[S],
) -> Vec<S> {
    if b.len() != n {
        let problem = format!("a {n} × {n} matrix was given a right side of length {}", b.len());
        fail(Error::invalid(problem, "give it an entry for each row"));
        return vec![f64::NAN.into(); n];
    }
    let constant = constants(a).map(Arc::new);
    let inputs = [b, if constant.is_some() { &[] } else { a }].concat();
    Solve { a: Factored::new(structure, n, shared), constant, x: Vec::new() }.apply(&inputs)
}

/// The inputs are b, and then A's entries unless they are constant.
#[derive(Clone)]
struct Solve {
    a: Factored,
    constant: Option<Arc<Vec<f64>>>,
    x: Vec<f64>,
}

impl Solve {
    /// Visits the places of A with their inputs, unless it is constant.
    #[inline(always)]
    fn visit(&self, mut visit: impl FnMut(usize, usize, usize)) {
        if self.constant.is_none() {
            self.a.structure.visit(self.a.n, |i, j, at| visit(i, j, self.a.n + at));
        }
    }
}

impl Block for Solve {
    fn name(&self) -> &'static str {
        "solve"
    }

    fn inputs(&self) -> usize {
        self.a.n + if self.constant.is_some() { 0 } else { self.a.entries() }
    }

    fn outputs(&self) -> usize {
        self.a.n
    }

    fn cost(&self) -> usize {
        let n = self.a.n;
        match self.a.structure {
            Structure::General => 3 * n * n * n,
            Structure::Symmetric => n * n * n / 3,
            Structure::Lower | Structure::Upper => n * n,
        }
    }

    fn may_have_kinks(&self) -> bool {
        false
    }

    fn value(&mut self, inputs: &[f64], x: &mut [f64]) -> Result<(), Error> {
        let (b, a) = inputs.split_at(self.a.n);
        x.copy_from_slice(b);
        match (&self.constant, self.a.get()) {
            (Some(_), Ok(factor)) => factor.solve(x, false),
            (constant, _) => self.a.update(constant.as_ref().map_or(a, |a| a))?.solve(x, false),
        }
        self.x = x.to_vec();
        Ok(())
    }

    fn jvp(&mut self, _: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(&v[..self.a.n]);
        self.visit(|i, j, at| out[i] -= v[at] * self.x[j]);
        self.a.get()?.solve(out, false);
        Ok(())
    }

    fn vjp(&mut self, _: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let mut lambda = w.to_vec();
        self.a.get()?.solve(&mut lambda, true);
        out[..w.len()].copy_from_slice(&lambda);
        self.visit(|i, j, at| out[at] -= lambda[i] * self.x[j]);
        Ok(())
    }

    /// With λ = A⁻ᵀw, whose tangent is −A⁻ᵀȦᵀλ, that of Ā is −(λ̇xᵀ + λẋᵀ).
    fn hvp(&mut self, inputs: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        if self.constant.is_some() {
            return Ok(());
        }
        let (mut lambda, mut dx, mut d_lambda) =
            (w.to_vec(), vec![0.0; w.len()], vec![0.0; w.len()]);
        self.jvp(inputs, v, &mut dx)?;
        let factor = self.a.get()?;
        factor.solve(&mut lambda, true);
        self.visit(|i, j, at| d_lambda[j] -= v[at] * lambda[i]);
        factor.solve(&mut d_lambda, true);
        out[..w.len()].copy_from_slice(&d_lambda);
        self.visit(|i, j, at| out[at] -= d_lambda[i] * self.x[j] + lambda[i] * dx[j]);
        Ok(())
    }

    fn sparsity(&self, _: Order) -> Sparsity {
        let mut sparsity = Sparsity::default();
        let all = sparsity.group(0..self.inputs());
        (0..self.a.n).for_each(|_| sparsity.output([all]));
        if self.constant.is_none() {
            let matrix = sparsity.group(self.a.n..self.inputs());
            sparsity.couple(matrix, all);
        }
        sparsity
    }

    fn unroll<S: Scalar>(&self, inputs: &[S]) -> Option<Vec<S>> {
        let (b, a) = inputs.split_at(self.a.n);
        let lifted =
            self.constant.as_ref().map(|a| a.iter().map(|&a| a.into()).collect::<Vec<S>>());
        let (a, b) = (lifted.as_deref().unwrap_or(a), b.to_vec());
        Some(match self.a.structure {
            Structure::General => eliminate(a, b),
            Structure::Lower => substitute_forward(a, b),
            Structure::Upper => substitute_back(|i, j| a[packed(j, i)], b),
            Structure::Symmetric => {
                let lower = unrolled_cholesky(self.a.n, a);
                substitute_back(|i, j| lower[packed(j, i)], substitute_forward(&lower, b))
            }
        })
    }
}

fn substitute_forward<S: Scalar>(lower: &[S], mut x: Vec<S>) -> Vec<S> {
    for i in 0..x.len() {
        x[i] = (0..i).fold(x[i], |rest, j| rest - lower[packed(i, j)] * x[j]) / lower[packed(i, i)];
    }
    x
}

fn substitute_back<S: Scalar>(upper: impl Fn(usize, usize) -> S, mut x: Vec<S>) -> Vec<S> {
    for i in (0..x.len()).rev() {
        x[i] = (i + 1..x.len()).fold(x[i], |rest, j| rest - upper(i, j) * x[j]) / upper(i, i);
    }
    x
}

/// Gaussian elimination with scaled partial pivoting. Rows are swapped by `select`, so that the
/// choice of pivots leaves no guard.
fn eliminate<S: Scalar>(a: &[S], b: Vec<S>) -> Vec<S> {
    let n = b.len();
    // Each row is followed by its right side and its size.
    let extend = |(row, b): (&[S], S)| {
        let size = row.iter().fold(S::zero(), |size, a| size.max(a.abs()));
        [row, &[b, size]].concat()
    };
    let mut rows: Vec<Vec<S>> = a.chunks(n.max(1)).zip(b).map(extend).collect();
    for k in 0..n {
        let (done, rest) = rows.split_at_mut(k);
        let Some((top, below)) = rest.split_first_mut() else { break };
        for row in &mut *below {
            let swaps = (row[k].abs() / row[n + 1]).greater_than(top[k].abs() / top[n + 1]);
            for (a, b) in top.iter_mut().zip(row) {
                (*a, *b) = (select(swaps, *b, *a), select(swaps, *a, *b));
            }
        }
        let terms: S = (0..k).map(|j| (top[j] * done[j][k]).abs()).sum();
        top[k] = select(top[k].abs().greater_than(terms * least_pivot(n)), top[k], f64::NAN);
        for row in below {
            let multiplier = row[k] / top[k];
            row[k] = multiplier;
            (k + 1..=n).for_each(|j| row[j] -= multiplier * top[j]);
        }
    }
    substitute_back(|i, j| rows[i][j], rows.iter().map(|row| row[n]).collect())
}
