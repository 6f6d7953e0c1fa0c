//! The Cholesky factor L itself, by the rules of Murray (2016), "Differentiation of the Cholesky
//! decomposition". Φ keeps a matrix's lower triangle and halves its diagonal.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatRef, Par};

use super::factor::Factored;
use super::structure::{Structure, packed};
use crate::autodiff::{Block, Error, Scalar, select};
use crate::step::linalg::least_pivot;

/// From the lower triangle of A to that of L.
#[derive(Clone)]
pub(super) struct Lower(pub Factored);

pub(super) fn times(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(a.nrows(), b.ncols());
    matmul(&mut product, Accum::Replace, a, b, 1.0, Par::Seq);
    product
}

fn phi(mut matrix: Mat<f64>) -> Mat<f64> {
    for j in 0..matrix.ncols() {
        matrix.col_as_slice_mut(j)[..j].fill(0.0);
        matrix[(j, j)] /= 2.0;
    }
    matrix
}

impl Lower {
    /// M = Φ(L⁻¹ȦL⁻ᵀ), for which L̇ = LM.
    fn relative_tangent(&self, l: MatRef<f64>, v: &[f64]) -> Mat<f64> {
        let mut m = Structure::Symmetric.unpack(self.0.n, v);
        solve_lower_triangular_in_place(l, m.as_mut(), Par::Seq);
        solve_lower_triangular_in_place(l, m.as_mut().transpose_mut(), Par::Seq);
        phi(m)
    }
}

/// Adds L⁻ᵀPL⁻¹ to the entries of a symmetric matrix.
fn add_congruent(l: MatRef<f64>, mut p: Mat<f64>, out: &mut [f64]) {
    solve_upper_triangular_in_place(l.transpose(), p.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(l.transpose(), p.as_mut().transpose_mut(), Par::Seq);
    Structure::Symmetric.fold(p.as_ref(), 1.0, out);
}

impl Block for Lower {
    fn name(&self) -> &'static str {
        "cholesky"
    }

    fn inputs(&self) -> usize {
        self.0.entries()
    }

    fn outputs(&self) -> usize {
        self.0.entries()
    }

    fn cost(&self) -> usize {
        self.0.entries() * (self.0.n + 3) * 2 / 3
    }

    fn may_have_kinks(&self) -> bool {
        false
    }

    fn value(&mut self, a: &[f64], l: &mut [f64]) -> Result<(), Error> {
        Structure::Lower.fold(self.0.update(a)?.lower(), 1.0, l);
        Ok(())
    }

    fn jvp(&mut self, _: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let l = self.0.get()?.lower();
        Structure::Lower.fold(times(l, self.relative_tangent(l, v).as_ref()).as_ref(), 1.0, out);
        Ok(())
    }

    /// Ā = L⁻ᵀPL⁻¹, with P = Φ(LᵀL̄).
    fn vjp(&mut self, _: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let (l, w) = (self.0.get()?.lower(), Structure::Lower.unpack(self.0.n, w));
        add_congruent(l, phi(times(l.transpose(), w.as_ref())), out);
        Ok(())
    }

    /// The tangent of that: L⁻ᵀ(Φ(MᵀLᵀL̄) − MᵀP − PM)L⁻¹.
    fn hvp(&mut self, _: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let (l, w) = (self.0.get()?.lower(), Structure::Lower.unpack(self.0.n, w));
        let (m, product) = (self.relative_tangent(l, v), times(l.transpose(), w.as_ref()));
        let (mut sum, p) = (phi(times(m.transpose(), product.as_ref())), phi(product));
        matmul(&mut sum, Accum::Add, m.transpose(), p.as_ref(), -1.0, Par::Seq);
        matmul(&mut sum, Accum::Add, p.as_ref(), m.as_ref(), -1.0, Par::Seq);
        add_congruent(l, sum, out);
        Ok(())
    }

    fn unroll<S: Scalar>(&self, a: &[S]) -> Option<Vec<S>> {
        Some(unrolled_cholesky(self.0.n, a))
    }
}

/// L by scalar operations. All of it is NaN unless A is positive definite.
pub(super) fn unrolled_cholesky<S: Scalar>(n: usize, a: &[S]) -> Vec<S> {
    let (mut l, mut is_definite) = (Vec::<S>::with_capacity(a.len()), true.into());
    for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let rest = (0..j).fold(a[packed(i, j)], |rest, k| rest - l[packed(i, k)] * l[packed(j, k)]);
        if i == j {
            is_definite = rest.greater_than(a[packed(i, i)] * least_pivot(n)) & is_definite;
        }
        l.push(if i == j { rest.sqrt() } else { rest / l[packed(j, j)] });
    }
    let factor = select(is_definite, S::one(), f64::NAN);
    l.into_iter().map(|entry| entry * factor).collect()
}
