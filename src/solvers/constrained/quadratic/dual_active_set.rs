//! Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic
//! programs" (1983).
//!
//! The point always minimizes the objective on some faces, with multipliers of the right sign.
//! Each iteration moves it towards a violated constraint, and drops any face whose multiplier
//! falls to zero on the way. So no feasible start is needed, and any guess of the faces will do.

use super::working_set::{Face, WorkingSet};
use crate::run::Limits;
use crate::step::linalg::{Cholesky, Matrix, Sparse, all_finite, axpy, norm_inf};

/// A constraint is met if it misses by less than this share of its terms.
const MET: f64 = 1e-13;

/// A constraint that contradicts the faces by less than this share is taken to repeat them.
const REDUNDANT: f64 = 1e-9;

/// Limits on linear functions.
#[derive(Clone, Debug, Default)]
pub(in crate::solvers::constrained) struct Polytope {
    pub normals: Sparse,
    pub limits: Limits,
    /// The error in the limits, for a normal of length 1.
    pub uncertainty: f64,
}

impl Polytope {
    /// The general constraints, and then one for each variable.
    pub fn new(mut normals: Sparse, limits: impl Iterator<Item = (f64, f64)>) -> Self {
        (0..normals.columns).for_each(|i| normals.push_row([(i, 1.0)]));
        Self { normals, limits: limits.collect(), uncertainty: 0.0 }
    }

    fn target(&self, Face { row, inward }: Face) -> f64 {
        if inward > 0.0 { self.limits.lower[row] } else { -self.limits.upper[row] }
    }

    /// How far `x` is outside the face.
    fn shortfall(&self, face: Face, x: &[f64]) -> f64 {
        self.target(face) - face.inward * self.normals.row_times(face.row, x)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solvers::constrained) enum Outcome {
    Solved,
    Infeasible,
    /// The iterations ran out, or the numbers overflowed.
    Unfinished,
}

/// The solver for one Hessian and one set of normals. Each solve starts from the last one's faces.
#[derive(Clone, Debug)]
pub(in crate::solvers::constrained) struct DualActiveSet {
    pub x: Vec<f64>,
    /// The changes of the working set so far, after the first guess.
    pub iterations: usize,
    hessian: Matrix,
    set: WorkingSet,
    /// One multiplier for each face, positive unless it is an equation's.
    duals: Vec<f64>,
}

impl DualActiveSet {
    /// Starts on the equations, and on the faces where `guess` has a multiplier.
    pub fn new(hessian: Matrix, factor: &Cholesky, polytope: &Polytope, guess: &[f64]) -> Self {
        let mut set = WorkingSet::empty(factor);
        let limits = &polytope.limits;
        let equations = (0..limits.len()).filter(|&row| limits.is_equality(row));
        let guessed =
            guess.iter().enumerate().filter(|&(row, &y)| y != 0.0 && !limits.is_equality(row));
        let guessed = guessed.map(|(row, y)| Face { row, inward: -y.signum() });
        for face in equations.map(|row| Face { row, inward: 1.0 }).chain(guessed) {
            let coordinates = set.coordinates(&polytope.normals, face);
            if polytope.target(face).is_finite() && set.novelty(&coordinates).is_some() {
                set.add(face, coordinates);
            }
        }
        Self { x: vec![0.0; hessian.rows()], iterations: 0, hessian, set, duals: Vec::new() }
    }

    /// A number of iterations that only cycling exceeds.
    pub fn ample_iterations(polytope: &Polytope) -> usize {
        100 + 20 * polytope.limits.len()
    }

    /// Minimizes ½xᵀHx + gᵀx, until the count of iterations reaches `last_iteration`.
    pub fn solve(
        &mut self,
        gradient: &[f64],
        polytope: &Polytope,
        last_iteration: usize,
    ) -> Outcome {
        const MOST_REFRESHES: usize = 4;
        let mut redundant = vec![false; polytope.limits.len()];
        // The steps gather errors, so their end is computed afresh and checked again.
        for _ in 0..MOST_REFRESHES {
            if !self.release_faces(gradient, polytope, last_iteration) {
                return Outcome::Unfinished;
            }
            let before = self.iterations;
            while let Some(face) = self.most_violated(polytope, &redundant) {
                match self.enforce(face, polytope, last_iteration) {
                    Outcome::Solved => {}
                    Outcome::Infeasible => {
                        self.refresh(gradient, polytope);
                        let allowance = REDUNDANT * norm_inf(&self.x) + polytope.uncertainty;
                        if polytope.shortfall(face, &self.x)
                            > allowance * polytope.normals.row_norm(face.row)
                        {
                            return Outcome::Infeasible;
                        }
                        redundant[face.row] = true;
                    }
                    Outcome::Unfinished => return Outcome::Unfinished,
                }
            }
            if self.iterations == before {
                break;
            }
        }
        if all_finite(&self.x) { Outcome::Solved } else { Outcome::Unfinished }
    }

    /// One for each constraint, positive at an upper limit.
    pub fn multipliers(&self, polytope: &Polytope) -> Vec<f64> {
        let mut multipliers = vec![0.0; polytope.limits.len()];
        for (face, &dual) in self.set.faces.iter().zip(&self.duals) {
            let dual = if polytope.limits.is_equality(face.row) { dual } else { dual.max(0.0) };
            multipliers[face.row] -= face.inward * dual;
        }
        multipliers
    }

    /// Drops faces until the multipliers have the right signs. Says whether there was time to.
    fn release_faces(
        &mut self,
        gradient: &[f64],
        polytope: &Polytope,
        last_iteration: usize,
    ) -> bool {
        loop {
            self.refresh(gradient, polytope);
            let weighted =
                |k: usize| self.duals[k] * polytope.normals.row_norm(self.set.faces[k].row);
            let weakest =
                self.inequalities(polytope).min_by(|&a, &b| weighted(a).total_cmp(&weighted(b)));
            match weakest.filter(|&k| weighted(k) < -f64::EPSILON * norm_inf(gradient)) {
                None => return true,
                Some(_) if self.iterations >= last_iteration => return false,
                Some(k) => self.set.remove(k),
            }
            self.iterations += 1;
        }
    }

    /// Minimizes on the faces, with iterative refinement.
    fn refresh(&mut self, gradient: &[f64], polytope: &Polytope) {
        self.x.fill(0.0);
        self.duals = vec![0.0; self.set.faces.len()];
        for _ in 0..3 {
            let mut slopes = self.hessian.times_vector(&self.x);
            axpy(1.0, gradient, &mut slopes);
            for (face, dual) in self.set.faces.iter().zip(&self.duals) {
                polytope
                    .normals
                    .row(face.row)
                    .for_each(|(i, a)| slopes[i] -= face.inward * dual * a);
            }
            let shortfalls = self.set.faces.iter().map(|&face| polytope.shortfall(face, &self.x));
            let (step, change) = self.set.minimizer(&slopes, shortfalls.collect());
            axpy(1.0, &step, &mut self.x);
            axpy(1.0, &change, &mut self.duals);
            if norm_inf(&step) <= 1e-10 * norm_inf(&self.x) {
                break;
            }
        }
    }

    /// The face that x is furthest outside of.
    fn most_violated(&self, polytope: &Polytope, redundant: &[bool]) -> Option<Face> {
        let mut settled = redundant.to_vec();
        self.set.faces.iter().for_each(|face| settled[face.row] = true);
        let rounding = f64::EPSILON * norm_inf(&self.x);
        let violation = |row: usize| {
            let excess = polytope.limits.excess(row, polytope.normals.row_times(row, &self.x));
            if excess == 0.0 {
                return None;
            }
            let terms: f64 = polytope.normals.row(row).map(|(i, a)| (a * self.x[i]).abs()).sum();
            let length = polytope.normals.row_norm(row);
            let face = Face { row, inward: -excess.signum() };
            (excess.abs() > MET * terms + rounding * length)
                .then_some((face, excess.abs() / length))
        };
        let violations = (0..settled.len()).filter(|&row| !settled[row]).filter_map(violation);
        violations.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(face, _)| face)
    }

    /// Moves x onto a violated face, and adds that to the working set.
    fn enforce(&mut self, face: Face, polytope: &Polytope, last_iteration: usize) -> Outcome {
        let mut dual = 0.0;
        while self.iterations < last_iteration {
            let coordinates = self.set.coordinates(&polytope.normals, face);
            let shares = self.set.dual_direction(&coordinates);
            let negligible = 1e-11 * norm_inf(&shares);
            let blocking = self
                .inequalities(polytope)
                .filter(|&k| shares[k] > negligible)
                .map(|k| (k, self.duals[k].max(0.0) / shares[k]))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let shortfall = polytope.shortfall(face, &self.x);
            let full = self.set.novelty(&coordinates).map(|novelty| shortfall / novelty / novelty);
            let blocking = blocking.filter(|&(_, partial)| full.is_none_or(|full| partial < full));
            let Some(length) = blocking.map(|(_, partial)| partial).or(full) else {
                return Outcome::Infeasible;
            };
            if full.is_some() {
                axpy(length, &self.set.primal_direction(&coordinates), &mut self.x);
            }
            axpy(-length, &shares, &mut self.duals);
            dual += length;
            self.iterations += 1;
            let Some((k, _)) = blocking else {
                self.set.add(face, coordinates);
                self.duals.push(dual);
                return Outcome::Solved;
            };
            self.set.remove(k);
            self.duals.remove(k);
        }
        Outcome::Unfinished
    }

    /// The places in the working set of the faces that may leave it.
    fn inequalities(&self, polytope: &Polytope) -> impl Iterator<Item = usize> {
        (0..self.set.faces.len()).filter(|&k| !polytope.limits.is_equality(self.set.faces[k].row))
    }
}
