//! Polynomials, sums and matrices.

use thalweg::model::{Matrix, Table};
use thalweg::{Scalar, dot, log_sum_exp};

use crate::problem::{Objective, Random};

/// Half the squared error of a polynomial with `m` coefficients, fitted to sign(t) at `n` points.
pub struct Polynomial {
    pub n: usize,
    pub m: usize,
}

impl Objective for Polynomial {
    fn start(&self) -> Vec<f64> {
        Random(7).uniforms(self.m)
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let mut total = S::zero();
        for i in 0..self.n {
            let t = 2.0 * i as f64 / (self.n - 1) as f64 - 1.0;
            let (mut residual, mut power) = (S::from(if t == 0.0 { 0.0 } else { t.signum() }), 1.0);
            for &coefficient in x {
                residual -= coefficient * power;
                power *= t;
            }
            total += residual * residual;
        }
        total * 0.5
    }
}

/// [`Polynomial`] over a table of t and its sign.
pub struct PolynomialTable(pub Polynomial, Table);

impl PolynomialTable {
    pub fn new(polynomial: Polynomial) -> Result<Self, thalweg::Error> {
        let places = (0..polynomial.n).map(|i| 2.0 * i as f64 / (polynomial.n - 1) as f64 - 1.0);
        let rows = places.flat_map(|t| [t, if t == 0.0 { 0.0 } else { t.signum() }]);
        let table = Table::from_vec(rows.collect(), 2)?;
        Ok(Self(polynomial, table))
    }
}

impl Objective for PolynomialTable {
    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let square = |row: &[S]| {
            let (mut residual, mut power) = (row[1], S::one());
            for &coefficient in x {
                residual -= coefficient * power;
                power *= row[0];
            }
            residual * residual
        };
        self.1.sum(square) * 0.5
    }
}

/// ln Σ exp xᵢ, from its parts, as the benchmark asks; or by the library's function.
pub struct LogSumExp {
    pub n: usize,
    pub built_in: bool,
}

impl Objective for LogSumExp {
    fn start(&self) -> Vec<f64> {
        Random(8).uniforms(self.n)
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        if self.built_in {
            return log_sum_exp(x);
        }
        let largest = x[1..].iter().fold(x[0], |largest, &x| largest.max(x));
        x.iter().map(|&x| (x - largest).exp()).sum::<S>().ln() + largest
    }
}

/// The determinant of a square matrix of this size, by expansion in minors.
pub struct Determinant(pub usize);

impl Determinant {
    /// The minor in the last rows and in the columns whose bits are set.
    fn minor<S: Scalar>(&self, a: &[S], row: usize, columns: u32) -> S {
        if row + 1 == self.0 {
            return a[row * self.0 + columns.trailing_zeros() as usize];
        }
        let (mut total, mut left, mut adds) = (S::zero(), columns, true);
        while left != 0 {
            let column = left.trailing_zeros() as usize;
            let term = a[row * self.0 + column] * self.minor(a, row + 1, columns ^ (1 << column));
            total = if adds { total + term } else { total - term };
            (left, adds) = (left & (left - 1), !adds);
        }
        total
    }
}

impl Objective for Determinant {
    fn start(&self) -> Vec<f64> {
        Random(10).uniforms(self.0 * self.0)
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        self.minor(x, 0, (1 << self.0) - 1)
    }
}

/// Twice the negative log-likelihood of a Gaussian process with a squared exponential kernel, but
/// for a constant. Parameters: the signal's size, its length scale and the noise's size.
pub struct GaussianProcess {
    /// The times, and then the values.
    pub data: Vec<f64>,
}

impl GaussianProcess {
    pub fn new(n: usize) -> Self {
        let mut random = Random(14);
        let t: Vec<f64> = random.uniforms(n).iter().map(|u| 10.0 * u).collect();
        let y = t.iter().map(|t| t.sin() + 0.3 * random.normal()).collect();
        Self { data: [t, y].concat() }
    }

    fn covariance<S: Scalar>(&self, p: &[S], i: usize, j: usize) -> S {
        let signal =
            p[0] * p[0] * (-(p[1].recip() * (self.data[i] - self.data[j])).powi(2) * 0.5).exp();
        if i == j { signal + p[2] * p[2] } else { signal }
    }
}

impl Objective for GaussianProcess {
    fn start(&self) -> Vec<f64> {
        vec![1.0, 1.5, 0.4]
    }

    fn value<S: Scalar>(&self, p: &[S]) -> S {
        let n = self.data.len() / 2;
        let y: Vec<S> = self.data[n..].iter().map(|&y| y.into()).collect();
        let factor = Matrix::from_fn(n, n, |i, j| self.covariance(p, i, j)).cholesky();
        dot::<_, _, S>(&y, &factor.solve(&y)) + factor.ln_det()
    }

    /// The textbook's Cholesky-Banachiewicz loop, on the lower triangle alone.
    fn plain(&self, p: &[f64]) -> f64 {
        let n = self.data.len() / 2;
        let (mut l, mut z, mut value) = (vec![0.0; n * n], vec![0.0; n], 0.0);
        for i in 0..n {
            for j in 0..=i {
                let known: f64 =
                    l[i * n..][..j].iter().zip(&l[j * n..][..j]).map(|(a, b)| a * b).sum();
                let rest = self.covariance(p, i, j) - known;
                l[i * n + j] = if i == j { rest.sqrt() } else { rest / l[j * n + j] };
            }
            let known: f64 = l[i * n..][..i].iter().zip(&z).map(|(a, b)| a * b).sum();
            z[i] = (self.data[n + i] - known) / l[i * n + i];
            value += z[i] * z[i] + 2.0 * l[i * n + i].ln();
        }
        value
    }
}
