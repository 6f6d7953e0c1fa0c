//! C = AB, with Ā = C̄Bᵀ and B̄ = AᵀC̄.

use std::ops::Mul;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::Matrix;
use crate::autodiff::{Block, Error, Order, Scalar, Sparsity, as_constant, fail};

impl Matrix {
    /// The product of this matrix of data with one of variables. The data are not copied.
    #[must_use]
    #[track_caller]
    pub fn times<S: Scalar>(&self, other: &Matrix<S>) -> Matrix<S> {
        product(self, other)
    }
}

impl<S: Scalar> Mul<&Matrix<S>> for &Matrix<S> {
    type Output = Matrix<S>;

    #[track_caller]
    fn mul(self, other: &Matrix<S>) -> Matrix<S> {
        product(self, other)
    }
}

impl<S: Scalar> Mul<&[S]> for &Matrix<S> {
    type Output = Vec<S>;

    #[track_caller]
    fn mul(self, x: &[S]) -> Vec<S> {
        Arc::unwrap_or_clone(product(self, &Matrix::from_slice(x.len(), 1, x)).entries)
    }
}

#[track_caller]
fn product<A: Scalar + Into<S>, S: Scalar>(a: &Matrix<A>, b: &Matrix<S>) -> Matrix<S> {
    if a.columns != b.rows {
        let problem = format!("a {} matrix was multiplied by a {} one", a.shape(), b.shape());
        fail(Error::invalid(problem, "give the first as many columns as the second has rows"));
        return Matrix::undefined(a.rows, b.columns);
    }
    let block =
        Product { shape: [a.rows, a.columns, b.columns], constants: [a.constant(), b.constant()] };
    let mut x: Vec<S> = Vec::with_capacity(block.inputs());
    x.extend(a.entries[..block.inputs_of(0)].iter().map(|&entry| entry.into()));
    x.extend(&b.entries[..block.inputs_of(1)]);
    Matrix::new(a.rows, b.columns, block.apply(&x))
}

/// The inputs are the entries of those operands that are not constant.
#[derive(Clone)]
struct Product {
    /// A's rows, its columns, and B's columns.
    shape: [usize; 3],
    constants: [Option<Arc<Vec<f64>>>; 2],
}

/// out += AB, row by row.
fn add_product(out: &mut [f64], a: Option<MatRef<f64>>, b: Option<MatRef<f64>>) {
    if let (Some(a), Some(b), false) = (a, b, out.is_empty()) {
        let out = MatMut::from_row_major_slice_mut(out, a.nrows(), b.ncols());
        matmul(out, Accum::Add, a, b, 1.0, Par::Seq);
    }
}

impl Product {
    fn inputs_of(&self, side: usize) -> usize {
        if self.constants[side].is_some() { 0 } else { self.shape[side] * self.shape[side + 1] }
    }

    /// The operands that are not constant, or their tangents.
    fn varying<'a>(&self, x: &'a [f64]) -> [Option<MatRef<'a, f64>>; 2] {
        let (a, b) = x.split_at(self.inputs_of(0));
        [(0, a), (1, b)]
            .map(|(side, entries)| self.constants[side].is_none().then(|| self.view(side, entries)))
    }

    fn view<'a>(&self, side: usize, entries: &'a [f64]) -> MatRef<'a, f64> {
        MatRef::from_row_major_slice(entries, self.shape[side], self.shape[side + 1])
    }

    fn operands<'a>(&'a self, x: &'a [f64]) -> [Option<MatRef<'a, f64>>; 2] {
        let varying = self.varying(x);
        [0, 1].map(|side| {
            varying[side].or_else(|| Some(self.view(side, self.constants[side].as_ref()?)))
        })
    }

    fn pull_back(&self, [a, b]: [Option<MatRef<f64>>; 2], w: &[f64], out: &mut [f64]) {
        let w = Some(MatRef::from_row_major_slice(w, self.shape[0], self.shape[2]));
        let (left, right) = out.split_at_mut(self.inputs_of(0));
        add_product(left, w, b.map(|b| b.transpose()));
        add_product(right, a.map(|a| a.transpose()), w);
    }
}

impl Block for Product {
    fn name(&self) -> &'static str {
        "Matrix product"
    }

    fn inputs(&self) -> usize {
        self.inputs_of(0) + self.inputs_of(1)
    }

    fn outputs(&self) -> usize {
        self.shape[0] * self.shape[2]
    }

    fn cost(&self) -> usize {
        self.outputs().saturating_mul(2 * self.shape[1])
    }

    fn may_have_kinks(&self) -> bool {
        false
    }

    fn value(&mut self, x: &[f64], y: &mut [f64]) -> Result<(), Error> {
        let [a, b] = self.operands(x);
        add_product(y, a, b);
        Ok(())
    }

    fn jvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let ([a, b], [da, db]) = (self.operands(x), self.varying(v));
        add_product(out, da, b);
        add_product(out, a, db);
        Ok(())
    }

    fn vjp(&mut self, x: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.pull_back(self.operands(x), w, out);
        Ok(())
    }

    fn hvp(&mut self, _: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.pull_back(self.varying(v), w, out);
        Ok(())
    }

    fn sparsity(&self, _: Order) -> Sparsity {
        let ([m, k, n], first, mut sparsity) = (self.shape, self.inputs_of(0), Sparsity::default());
        let (a, b) = (|i: usize, l: usize| i * k + l, |l: usize, j: usize| first + l * n + j);
        let cells = (0..m).flat_map(|i| (0..n).map(move |j| (i, j)));
        let is_sparse =
            |entries: &[f64]| 4 * entries.iter().filter(|&&c| c != 0.0).count() <= entries.len();
        match &self.constants {
            [Some(left), None] if is_sparse(left) => cells.for_each(|(i, j)| {
                let group =
                    sparsity.group((0..k).filter(|&l| left[i * k + l] != 0.0).map(|l| b(l, j)));
                sparsity.output([group]);
            }),
            [None, Some(right)] if is_sparse(right) => cells.for_each(|(i, j)| {
                let group =
                    sparsity.group((0..k).filter(|&l| right[l * n + j] != 0.0).map(|l| a(i, l)));
                sparsity.output([group]);
            }),
            [left, right] => {
                let rows: Vec<_> = (0..m)
                    .map(|i| left.is_none().then(|| sparsity.group((0..k).map(|l| a(i, l)))))
                    .collect();
                let columns: Vec<_> = (0..n)
                    .map(|j| right.is_none().then(|| sparsity.group((0..k).map(|l| b(l, j)))))
                    .collect();
                cells.for_each(|(i, j)| sparsity.output(rows[i].into_iter().chain(columns[j])));
                for l in (0..k).filter(|_| left.is_none() && right.is_none()) {
                    let (column, row) = (
                        sparsity.group((0..m).map(|i| a(i, l))),
                        sparsity.group((0..n).map(|j| b(l, j))),
                    );
                    sparsity.couple(column, row);
                }
            }
        }
        sparsity
    }

    fn unroll<S: Scalar>(&self, x: &[S]) -> Option<Vec<S>> {
        let ([_, k, n], first) = (self.shape, self.inputs_of(0));
        let entry = |side: usize, at: usize| match &self.constants[side] {
            Some(entries) => entries[at].into(),
            None => x[side * first + at],
        };
        let sum = |cell: usize| {
            let terms = (0..k).map(|l| [entry(0, cell / n * k + l), entry(1, l * n + cell % n)]);
            let kept =
                terms.filter(|pair| pair.iter().all(|&factor| as_constant(factor) != Some(0.0)));
            kept.map(|[a, b]| a * b).reduce(|sum, term| sum + term).unwrap_or_default()
        };
        Some((0..self.outputs()).map(sum).collect())
    }
}
