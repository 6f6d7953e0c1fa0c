//! The step of L-BFGS-B: Byrd, Lu, Nocedal and Zhu, "A limited memory algorithm for bound
//! constrained optimization" (1995), with the projection of Morales and Nocedal (2011).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Pairs;
use super::compact::{InnerProducts, Middle};
use crate::step::in_box::InBox;
use crate::step::linalg::{axpy, dot, scale};

/// Storage for the step, so that finding one allocates nothing.
#[derive(Debug, Clone)]
pub(crate) struct BoxedStep {
    sums: InnerProducts,
    middle: Middle,
    /// The step to the generalized Cauchy point, and the variables that are free there.
    cauchy: Vec<f64>,
    is_free: Vec<bool>,
    /// When each variable meets its bound. Positive floats sort as their bits do.
    breakpoints: BinaryHeap<Reverse<(u64, usize)>>,
    /// Wᵀ times the direction of the path, and times the moves that have ended at a bound.
    heading: Vec<f64>,
    arrived: Vec<f64>,
    row: Vec<f64>,
    solved: Vec<f64>,
}

impl BoxedStep {
    pub(crate) fn new(pairs: &Pairs) -> Self {
        let short = || Vec::with_capacity(2 * pairs.capacity());
        Self {
            sums: InnerProducts::new(pairs),
            middle: Middle::new(pairs.capacity()),
            cauchy: vec![0.0; pairs.n],
            is_free: vec![true; pairs.n],
            breakpoints: BinaryHeap::with_capacity(pairs.n),
            heading: short(),
            arrived: short(),
            row: short(),
            solved: short(),
        }
    }

    /// Sets `step`. Old pairs are dropped for as long as rounding makes the compact form singular.
    pub(crate) fn find(
        &mut self,
        pairs: &mut Pairs,
        in_box: InBox,
        gradient: &[f64],
        step: &mut [f64],
    ) {
        self.sums.catch_up(pairs);
        loop {
            if self.middle.factor_whole(pairs, &self.sums) {
                self.find_cauchy_point(pairs, in_box, gradient);
                if self.minimize_subspace(pairs, gradient, step) {
                    return self.project_step(in_box, gradient, step);
                }
            }
            pairs.drop_oldest();
        }
    }

    /// Follows the projected gradient path to the model's first minimum (the paper's algorithm CP).
    fn find_cauchy_point(&mut self, pairs: &Pairs, in_box: InBox, gradient: &[f64]) {
        // Until the end, `cauchy` holds the path's direction for the variables that still move.
        for (i, g) in gradient.iter().enumerate() {
            self.is_free[i] = !in_box.is_active(i, *g);
            self.cauchy[i] = if self.is_free[i] { -g / pairs.theta } else { 0.0 };
        }
        self.breakpoints.clear();
        let times = self.cauchy.iter().enumerate().map(|(i, &d)| (in_box.step_to_bound(i, d), i));
        self.breakpoints
            .extend(times.filter(|b| b.0.is_finite()).map(|(t, i)| Reverse((t.to_bits(), i))));
        pairs.project(&self.cauchy, &mut self.heading);
        self.arrived.clear();
        self.arrived.resize(self.heading.len(), 0.0);

        // With d the direction and a the finished moves, the model's slope at time t is
        // −θdᵀd + dᵀBa + t·dᵀBd.
        let mut identity_part = pairs.theta * dot(&self.cauchy, &self.cauchy);
        let mut time = 0.0;
        loop {
            self.solved.clone_from(&self.heading);
            self.middle.solve(&mut self.solved);
            let curvature = identity_part - dot(&self.solved, &self.heading);
            let descent = identity_part + dot(&self.solved, &self.arrived);
            let minimum = descent / curvature.max(f64::EPSILON * identity_part);
            match self.breakpoints.pop() {
                Some(Reverse((bits, i))) if f64::from_bits(bits) <= minimum => {
                    time = f64::from_bits(bits);
                    let d = self.cauchy[i];
                    (self.cauchy[i], self.is_free[i]) = (in_box.towards(i, d), false);
                    identity_part -= pairs.theta * d * d;
                    pairs.row(i, &mut self.row);
                    axpy(-d, &self.row, &mut self.heading);
                    axpy(self.cauchy[i], &self.row, &mut self.arrived);
                }
                _ => {
                    time = if minimum.is_finite() { minimum.max(time) } else { time };
                    break;
                }
            }
        }
        for (d, _) in self.cauchy.iter_mut().zip(&self.is_free).filter(|(_, free)| **free) {
            *d *= time;
        }
    }

    /// Minimises the model over the free variables with the others at their bounds (section 5.1).
    fn minimize_subspace(&mut self, pairs: &mut Pairs, gradient: &[f64], step: &mut [f64]) -> bool {
        if !self.is_free.contains(&false) {
            pairs.newton_step(gradient, step);
            return true;
        }
        // The free part of the model's gradient once the active variables have moved.
        step.copy_from_slice(gradient);
        if self.arrived.iter().any(|&entry| entry != 0.0) {
            self.middle.solve(&mut self.arrived);
            pairs.expand(-1.0, &self.arrived, step);
        }
        self.set_active(step, |_| 0.0);
        self.sums.set_free(pairs, &self.is_free);
        if !self.middle.factor_reduced(pairs, &self.sums) {
            return false;
        }
        pairs.project(step, &mut self.solved);
        self.middle.solve(&mut self.solved);
        pairs.expand(1.0 / pairs.theta, &self.solved, step);
        scale(-1.0 / pairs.theta, step);
        self.set_active(step, |i| self.cauchy[i]);
        true
    }

    fn set_active(&self, v: &mut [f64], value: impl Fn(usize) -> f64) {
        (0..v.len()).filter(|&i| !self.is_free[i]).for_each(|i| v[i] = value(i));
    }

    /// Projects the step on the box or, if that would not descend, cuts it short where the segment
    /// from the Cauchy point leaves the box.
    fn project_step(&self, in_box: InBox, gradient: &[f64], step: &mut [f64]) {
        let slope: f64 = (0..step.len()).map(|i| gradient[i] * in_box.clip(i, step[i])).sum();
        if slope >= 0.0 {
            let share_inside = |(i, (&end, start)): (usize, (&f64, &f64))| {
                let inside = in_box.clip(i, end);
                if inside == end { 1.0 } else { (inside - start) / (end - start) }
            };
            let share =
                step.iter().zip(&self.cauchy).enumerate().map(share_inside).fold(1.0, f64::min);
            for (end, start) in step.iter_mut().zip(&self.cauchy) {
                *end = start + share * (*end - start);
            }
        }
        step.iter_mut().enumerate().for_each(|(i, step)| *step = in_box.clip(i, *step));
    }
}
