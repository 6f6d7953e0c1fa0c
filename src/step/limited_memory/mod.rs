//! The limited-memory BFGS matrix B, and the steps that minimise its model.

mod boxed;
mod compact;
#[cfg(test)]
mod tests;

pub(crate) use boxed::BoxedStep;

use super::in_box::InBox;
use super::linalg::{axpy, axpy_dot, dot, scale, subtract};

/// The latest steps s and gradient changes y. B is θI, updated by each pair from the oldest on.
#[derive(Debug, Clone)]
pub(crate) struct Pairs {
    n: usize,
    /// A ring of (s, y), with a spare slot where a candidate is tested.
    vectors: Vec<f64>,
    slots: Vec<Slot>,
    oldest: usize,
    len: usize,
    /// How many pairs were ever accepted.
    accepted: usize,
    theta: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Slot {
    /// 1/sᵀy.
    rho: f64,
    /// Carried from the first loop of the recursion to the second.
    alpha: f64,
}

impl Pairs {
    pub(crate) fn new(n: usize, capacity: usize) -> Self {
        let slots = vec![Slot::default(); capacity + 1];
        let vectors = vec![0.0; 2 * n * slots.len()];
        Self { n, vectors, slots, oldest: 0, len: 0, accepted: 0, theta: 1.0 }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn capacity(&self) -> usize {
        self.slots.len() - 1
    }

    /// Forgets every pair, leaving B = θI.
    pub(crate) fn restart(&mut self, theta: f64) {
        (self.len, self.theta) = (0, theta);
    }

    /// Takes in the move from `old` to `new`, each a point and its gradient, unless the objective
    /// did not curve upward along it.
    pub(crate) fn push(
        &mut self,
        old: (&[f64], &[f64]),
        new: (&[f64], &[f64]),
        room: Option<InBox>,
    ) {
        let slot = self.slot(self.len);
        let (s, y) = self.vectors[2 * self.n * slot..][..2 * self.n].split_at_mut(self.n);
        subtract(new.0, old.0, s);
        subtract(new.1, old.1, y);
        if let Some(room) = room {
            // The slopes of variables that stayed on a bound say nothing of the curvature on this
            // face, and would inflate θ.
            (0..self.n).filter(|&i| s[i] == 0.0 && room.touches(i)).for_each(|i| y[i] = 0.0);
        }
        let curvature = dot(s, y);
        let theta = dot(y, y) / curvature;
        if curvature > f64::EPSILON * dot(s, old.1).abs()
            && curvature.is_normal()
            && theta.is_normal()
        {
            (self.slots[slot].rho, self.theta) = (1.0 / curvature, theta);
            self.len += 1;
            self.accepted += 1;
            if self.len > self.capacity() {
                self.drop_oldest();
            }
        }
    }

    /// Sets `step` to −B⁻¹g by the two-loop recursion of Nocedal, "Updating quasi-Newton matrices
    /// with limited storage" (1980). Each update of the step is fused with the next inner product.
    pub(crate) fn newton_step(&mut self, gradient: &[f64], step: &mut [f64]) {
        step.iter_mut().zip(gradient).for_each(|(step, g)| *step = -g);
        let Some(newest) = self.len.checked_sub(1) else { return scale(1.0 / self.theta, step) };
        let mut product = dot(self.s(newest), step);
        for k in (0..=newest).rev() {
            let slot = self.slot(k);
            let alpha = self.slots[slot].rho * product;
            self.slots[slot].alpha = alpha;
            let next = if k > 0 { self.s(k - 1) } else { self.y(0) };
            product = axpy_dot(-alpha, self.y(k), step, next);
        }
        scale(1.0 / self.theta, step);
        product /= self.theta;
        for k in 0..=newest {
            let Slot { rho, alpha } = self.slots[self.slot(k)];
            if k < newest {
                product = axpy_dot(alpha - rho * product, self.s(k), step, self.y(k + 1));
            } else {
                axpy(alpha - rho * product, self.s(k), step);
            }
        }
    }

    fn drop_oldest(&mut self) {
        (self.oldest, self.len) = (self.slot(1), self.len - 1);
    }

    /// Where the `k`th oldest pair is kept.
    fn slot(&self, k: usize) -> usize {
        let slot = self.oldest + k;
        if slot < self.slots.len() { slot } else { slot - self.slots.len() }
    }

    fn s(&self, k: usize) -> &[f64] {
        &self.vectors[2 * self.n * self.slot(k)..][..self.n]
    }

    fn y(&self, k: usize) -> &[f64] {
        &self.vectors[self.n + 2 * self.n * self.slot(k)..][..self.n]
    }
}
