//! The solutions of linear equations.

use super::penalty::{MARGIN, Prox, check_dimension, indicator};
use crate::Error;
use crate::error::check_finite;
use crate::solvers::proximal::operator::columns_of;
use crate::step::linalg::{Matrix, Qr, axpy, dot, norm};

/// Equations that disagree by this share of their terms contradict each other.
const CONTRADICTION: f64 = 1e-9;

/// The affine set Ax = b. It is factored once, and each projection costs O(mn).
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Affine(Result<Planes, Error>);

/// The same equations, with orthonormal rows.
#[derive(Clone, Debug, PartialEq)]
struct Planes {
    normals: Matrix,
    offsets: Vec<f64>,
}

impl Affine {
    /// `a` holds a row for each entry of `b`, end to end. Equations may repeat each other, but
    /// must not contradict.
    pub fn new(a: &[f64], b: &[f64]) -> Self {
        Self(Planes::new(a, b))
    }

    fn planes(&self, n: usize) -> Option<&Planes> {
        self.0.as_ref().ok().filter(|planes| planes.normals.columns() == n)
    }
}

impl Planes {
    fn new(a: &[f64], b: &[f64]) -> Result<Self, Error> {
        let n = columns_of("a", a, b.len())?;
        check_finite("a", a)?;
        check_finite("b", b)?;
        // Rows of unit length make the rank independent of each equation's units.
        let lengths: Vec<f64> = a.chunks(n).map(|row| norm(row).max(f64::MIN_POSITIVE)).collect();
        let qr = Qr::pivoted(&Matrix::from_fn(n, b.len(), |j, i| a[i * n + j] / lengths[i]))
            .ok_or_else(|| Error::invalid("`a` cannot be factored", "rescale it"))?;
        let rank = qr.rank(MARGIN);
        let mut offsets: Vec<f64> =
            qr.permutation()[..rank].iter().map(|&i| b[i] / lengths[i]).collect();
        qr.r().solve_upper_transposed(&mut offsets);
        let normals = qr.q_transposed(rank);
        let nearest = normals.transposed_times_vector(&offsets);
        for (i, row) in a.chunks(n).enumerate() {
            let terms = lengths[i] * norm(&nearest) + b[i].abs();
            if (dot(row, &nearest) - b[i]).abs() > CONTRADICTION * terms {
                let problem = format!("equation {i} of the affine set contradicts the others");
                return Err(Error::invalid(problem, "remove or correct it"));
            }
        }
        Ok(Self { normals, offsets })
    }

    /// How far `x` is above plane `k`.
    fn height(&self, k: usize, x: &[f64]) -> f64 {
        dot(self.normals.row(k), x) - self.offsets[k]
    }
}

impl Prox for Affine {
    fn value(&self, x: &[f64]) -> f64 {
        let Some(planes) = self.planes(x.len()) else { return f64::NAN };
        let margin = MARGIN * norm(x);
        indicator((0..planes.offsets.len()).all(|k| planes.height(k, x).abs() <= margin))
    }

    fn apply(&self, x: &mut [f64], _step: f64) -> f64 {
        let Some(planes) = self.planes(x.len()) else { return f64::NAN };
        // The second pass removes the rounding that the first leaves of a distant point.
        for _ in 0..2 {
            for k in 0..planes.offsets.len() {
                axpy(-planes.height(k, x), planes.normals.row(k), x);
            }
        }
        0.0
    }

    fn dimension(&self) -> Option<usize> {
        self.0.as_ref().ok().map(|planes| planes.normals.columns())
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        self.0.as_ref().map_err(Error::clone)?;
        check_dimension(self.dimension(), n)
    }
}
