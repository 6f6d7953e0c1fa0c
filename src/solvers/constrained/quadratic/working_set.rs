//! The constraints that are active at their limits, and the factors that follow them.

use crate::step::linalg::{Cholesky, Matrix, Sparse, axpy, dot, norm};

/// A normal with less than this share outside the span of the others depends on them.
const DEPENDENT: f64 = 1e-10;

/// One side of one constraint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Face {
    pub row: usize,
    /// 1 at the lower limit and −1 at the upper: the row times this is the inward normal.
    pub inward: f64,
}

/// For a Hessian H and the normals N of q faces, a matrix B with BHBᵀ = I and BN = [R; 0], where R
/// is upper triangular. The last n − q rows of B span the directions that keep to the faces.
#[derive(Clone, Debug)]
pub(super) struct WorkingSet {
    pub faces: Vec<Face>,
    basis: Matrix,
    /// The columns of R, without their zeros.
    triangle: Vec<Vec<f64>>,
}

impl WorkingSet {
    pub fn empty(hessian: &Cholesky) -> Self {
        let mut basis = Matrix::identity(hessian.upper().rows());
        for k in 0..basis.rows() {
            hessian.solve_upper(&mut basis.row_mut(k)[..=k]);
        }
        Self { faces: Vec::new(), basis, triangle: Vec::new() }
    }

    /// B times the normal of a face.
    pub fn coordinates(&self, normals: &Sparse, face: Face) -> Vec<f64> {
        let coordinate = |k| face.inward * normals.row_times(face.row, self.basis.row(k));
        (0..self.basis.rows()).map(coordinate).collect()
    }

    /// The length of the part of a normal that the faces do not span, unless that is negligible.
    pub fn novelty(&self, coordinates: &[f64]) -> Option<f64> {
        let length = norm(&coordinates[self.faces.len()..]);
        (length > DEPENDENT * norm(coordinates)).then_some(length)
    }

    /// The direction that keeps to the faces and gains most on a normal with these coordinates.
    pub fn primal_direction(&self, coordinates: &[f64]) -> Vec<f64> {
        self.combination(self.faces.len(), &coordinates[self.faces.len()..])
    }

    /// R⁻¹ times the first q coordinates: a normal's shares in those of the faces.
    pub fn dual_direction(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut shares = coordinates[..self.faces.len()].to_vec();
        for (k, column) in self.triangle.iter().enumerate().rev() {
            shares[k] /= column[k];
            axpy(-shares[k], &column[..k], &mut shares[..k]);
        }
        shares
    }

    /// The x and u with Hx + `gradient` = Nu and Nᵀx = `targets`.
    pub fn minimizer(&self, gradient: &[f64], mut targets: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
        for (k, column) in self.triangle.iter().enumerate() {
            targets[k] = (targets[k] - dot(&column[..k], &targets[..k])) / column[k];
        }
        let q = targets.len();
        let mut slopes = self.basis.times_vector(gradient);
        axpy(1.0, &targets, &mut slopes[..q]);
        targets.extend(slopes[q..].iter().map(|slope| -slope));
        (self.combination(0, &targets), self.dual_direction(&slopes))
    }

    /// Adds a face whose normal has some novelty, by reflecting that onto one row of B.
    pub fn add(&mut self, face: Face, mut coordinates: Vec<f64>) {
        let q = self.faces.len();
        let mut mirror = coordinates.split_off(q);
        let diagonal = -norm(&mirror).copysign(mirror[0]);
        mirror[0] -= diagonal;
        let along = self.combination(q, &mirror);
        for (k, &entry) in mirror.iter().enumerate().filter(|(_, entry)| **entry != 0.0) {
            axpy(entry / mirror[0] / diagonal, &along, self.basis.row_mut(q + k));
        }
        coordinates.push(diagonal);
        self.triangle.push(coordinates);
        self.faces.push(face);
    }

    /// Removes a face, and rotates the later columns of R back into a triangle.
    pub fn remove(&mut self, place: usize) {
        self.faces.remove(place);
        self.triangle.remove(place);
        let n = self.basis.rows();
        for k in place..self.faces.len() {
            let length = self.triangle[k][k].hypot(self.triangle[k][k + 1]);
            let (cos, sin) = (self.triangle[k][k] / length, self.triangle[k][k + 1] / length);
            let rotated = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for column in &mut self.triangle[k..] {
                (column[k], column[k + 1]) = rotated(column[k], column[k + 1]);
            }
            self.triangle[k].pop();
            let (upper, lower) = self.basis.as_mut_slice()[k * n..][..2 * n].split_at_mut(n);
            upper.iter_mut().zip(lower).for_each(|(a, b)| (*a, *b) = rotated(*a, *b));
        }
    }

    /// The rows of B from `first` on, weighted and summed.
    fn combination(&self, first: usize, weights: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.basis.rows()];
        for (k, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            axpy(weight, self.basis.row(first + k), &mut sum);
        }
        sum
    }
}
