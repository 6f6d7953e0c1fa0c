//! The compact form B = θI − WMWᵀ with W = [Y θS], from Byrd, Nocedal and Schnabel,
//! "Representations of quasi-Newton matrices and their use in limited memory methods" (1994).

use super::Pairs;
use crate::step::linalg::{Cholesky, Matrix, axpy, dot};

impl Pairs {
    /// out ← Wᵀv.
    pub(super) fn project(&self, v: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.extend((0..self.len).map(|k| dot(self.y(k), v)));
        out.extend((0..self.len).map(|k| self.theta * dot(self.s(k), v)));
    }

    /// out ← out + αWv.
    pub(super) fn expand(&self, alpha: f64, v: &[f64], out: &mut [f64]) {
        for k in 0..self.len {
            axpy(alpha * v[k], self.y(k), out);
            axpy(alpha * self.theta * v[self.len + k], self.s(k), out);
        }
    }

    /// out ← row `i` of W.
    pub(super) fn row(&self, i: usize, out: &mut Vec<f64>) {
        out.clear();
        out.extend((0..self.len).map(|k| self.y(k)[i]));
        out.extend((0..self.len).map(|k| self.theta * self.s(k)[i]));
    }
}

/// YᵀY, SᵀY and SᵀS summed over some of the variables, indexed by the pairs' slots.
#[derive(Debug, Clone)]
struct Sums {
    yy: Matrix,
    sy: Matrix,
    ss: Matrix,
}

impl Sums {
    /// Adds the terms of variable `i`, times `sign`.
    fn add_variable(&mut self, pairs: &Pairs, i: usize, sign: f64) {
        for a in 0..pairs.len {
            let (s, y) = (sign * pairs.s(a)[i], sign * pairs.y(a)[i]);
            for b in 0..pairs.len {
                let entry = (pairs.slot(a), pairs.slot(b));
                self.yy[entry] += y * pairs.y(b)[i];
                self.sy[entry] += s * pairs.y(b)[i];
                self.ss[entry] += s * pairs.s(b)[i];
            }
        }
    }
}

/// Inner products of the pairs over the free variables, and over the active ones. They are
/// updated as pairs arrive and variables change sides, which keeps an iteration at O(mn).
#[derive(Debug, Clone)]
pub(super) struct InnerProducts {
    is_free: Vec<bool>,
    free: Sums,
    /// Only SᵀS and the strict lower triangle of SᵀY mean anything.
    active: Sums,
    /// [`Pairs::accepted`] at the last update.
    seen: usize,
    masked: [Vec<f64>; 2],
}

impl InnerProducts {
    pub(super) fn new(pairs: &Pairs) -> Self {
        let zeros = Matrix::zeros(pairs.slots.len(), pairs.slots.len());
        let sums = Sums { yy: zeros.clone(), sy: zeros.clone(), ss: zeros };
        let masked = [vec![0.0; pairs.n], vec![0.0; pairs.n]];
        Self { is_free: vec![true; pairs.n], free: sums.clone(), active: sums, seen: 0, masked }
    }

    /// Takes in the pairs accepted since the last call.
    pub(super) fn catch_up(&mut self, pairs: &Pairs) {
        let [s, y] = &mut self.masked;
        for new in pairs.len.saturating_sub(pairs.accepted - self.seen)..pairs.len {
            let entries =
                |old| [(pairs.slot(new), pairs.slot(old)), (pairs.slot(old), pairs.slot(new))];
            keep(pairs.s(new), &self.is_free, true, s);
            keep(pairs.y(new), &self.is_free, true, y);
            for old in 0..=new {
                let (yy, ss) = (dot(y, pairs.y(old)), dot(s, pairs.s(old)));
                let sy = [dot(s, pairs.y(old)), dot(pairs.s(old), y)];
                for (entry, sy) in entries(old).into_iter().zip(sy) {
                    (self.free.yy[entry], self.free.sy[entry], self.free.ss[entry]) = (yy, sy, ss);
                }
            }
            keep(pairs.s(new), &self.is_free, false, s);
            let moved = s.iter().any(|&s| s != 0.0);
            for old in 0..=new {
                let sums =
                    if moved { (dot(s, pairs.y(old)), dot(s, pairs.s(old))) } else { (0.0, 0.0) };
                for entry in entries(old) {
                    (self.active.sy[entry], self.active.ss[entry]) = sums;
                }
            }
        }
        self.seen = pairs.accepted;
    }

    /// Moves variables between the sides.
    pub(super) fn set_free(&mut self, pairs: &Pairs, is_free: &[bool]) {
        for (i, (was_free, &is_free)) in self.is_free.iter_mut().zip(is_free).enumerate() {
            if *was_free != is_free {
                let sign = if is_free { 1.0 } else { -1.0 };
                self.free.add_variable(pairs, i, sign);
                self.active.add_variable(pairs, i, -sign);
                *was_free = is_free;
            }
        }
    }
}

/// Copies the entries of `v` on one `side`, and zeroes the rest.
fn keep(v: &[f64], is_free: &[bool], side: bool, out: &mut [f64]) {
    for ((out, &v), &is_free) in out.iter_mut().zip(v).zip(is_free) {
        *out = if is_free == side { v } else { 0.0 };
    }
}

/// A factored matrix [−P Cᵀ; C Q] of order 2m, with P positive definite.
#[derive(Debug, Clone)]
pub(super) struct Middle {
    p: Cholesky,
    /// CL⁻ᵀ, where P = LLᵀ.
    coupling: Matrix,
    /// Q + CP⁻¹Cᵀ.
    schur: Cholesky,
    block: Matrix,
}

impl Middle {
    /// Storage for `m` pairs, so that factoring never allocates.
    pub(super) fn new(m: usize) -> Self {
        let block = Matrix::identity(m);
        let factor = Cholesky::new(&block).unwrap_or_default();
        Self { p: factor.clone(), coupling: block.clone(), schur: factor, block }
    }

    /// Factors M⁻¹, and says whether rounding allowed it.
    pub(super) fn factor_whole(&mut self, pairs: &Pairs, sums: &InnerProducts) -> bool {
        let InnerProducts { free, active, .. } = sums;
        self.factor(
            pairs,
            |_| 0.0,
            |entry, below| if below { free.sy[entry] + active.sy[entry] } else { 0.0 },
            |entry| free.ss[entry] + active.ss[entry],
        )
    }

    /// Factors K = M⁻¹ − WᵀZZᵀW/θ, where Z selects the free variables. By the Woodbury identity,
    /// (ZᵀBZ)⁻¹ = I/θ + ZᵀWK⁻¹WᵀZ/θ².
    pub(super) fn factor_reduced(&mut self, pairs: &Pairs, sums: &InnerProducts) -> bool {
        let InnerProducts { free, active, .. } = sums;
        self.factor(
            pairs,
            |entry| free.yy[entry],
            |entry, below| if below { active.sy[entry] } else { -free.sy[entry] },
            |entry| active.ss[entry],
        )
    }

    /// Factors the matrix with P = diag(sᵀy) + `yy`/θ, C = `sy` and Q = θ·`ss`.
    fn factor(
        &mut self,
        pairs: &Pairs,
        yy: impl Fn((usize, usize)) -> f64,
        sy: impl Fn((usize, usize), bool) -> f64,
        ss: impl Fn((usize, usize)) -> f64,
    ) -> bool {
        let (m, theta) = (pairs.len, pairs.theta);
        let entry = |a, b| (pairs.slot(a), pairs.slot(b));
        self.block.reset(m, m);
        self.coupling.reset(m, m);
        for a in 0..m {
            for b in 0..m {
                self.block[(a, b)] = yy(entry(a, b)) / theta;
                self.coupling[(a, b)] = sy(entry(a, b), a > b);
            }
            self.block[(a, a)] += 1.0 / pairs.slots[pairs.slot(a)].rho;
        }
        if !self.p.factor(&self.block, 0.0) {
            return false;
        }
        for b in 0..m {
            self.p.solve_lower(self.coupling.row_mut(b));
            for a in 0..=b {
                self.block[(a, b)] =
                    theta * ss(entry(a, b)) + dot(self.coupling.row(a), self.coupling.row(b));
            }
        }
        self.schur.factor(&self.block, 0.0)
    }

    /// Multiplies `v` by the inverse, through block elimination.
    pub(super) fn solve(&self, v: &mut [f64]) {
        let (first, second) = v.split_at_mut(self.coupling.rows());
        self.p.solve_lower(first);
        for (a, entry) in second.iter_mut().enumerate() {
            *entry += dot(self.coupling.row(a), first);
        }
        self.schur.solve(second);
        first.iter_mut().for_each(|entry| *entry = -*entry);
        for (a, &entry) in second.iter().enumerate() {
            axpy(entry, self.coupling.row(a), first);
        }
        self.p.solve_upper(first);
    }
}
