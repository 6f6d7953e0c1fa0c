//! A quadratic model inside a box, minimised over one face after another as in Lin and Moré,
//! "Newton's method for large bound-constrained optimization problems" (1999).
//!
//! Their first face comes from a Cauchy point. Here it holds only the variables that the gradient
//! presses against a bound, so that a step which meets no bound costs what it would without any.

use crate::step::in_box::InBox;
use crate::step::linalg::{axpy, dot, subtract};

/// After this many faces a step ends, unless it has yet to move.
const MAX_FACES: usize = 8;
const SHORTEST_PROJECTION: f64 = 1e-3;
const SUFFICIENT_DECREASE: f64 = 0.01;

/// The curvature H of a model, and a way to minimise with it.
pub(crate) trait Model {
    /// Why an evaluation may be refused.
    type Halt;

    /// out ← Hv.
    fn multiply(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Self::Halt>;

    /// Sets `step` to a minimiser of gᵀs + ½sᵀHs that is zero on the `active` variables, as g is, and
    /// returns its value. Earlier faces have taken the step `so_far`.
    fn minimize(
        &mut self,
        active: &[usize],
        gradient: &[f64],
        so_far: &[f64],
        step: &mut [f64],
    ) -> Result<f64, Self::Halt>;
}

/// The variables below `n` that are not `active`, in order.
pub(crate) fn complement(active: &[usize], n: usize) -> Vec<usize> {
    let mut is_free = vec![true; n];
    active.iter().for_each(|&i| is_free[i] = false);
    (0..n).filter(|&i| is_free[i]).collect()
}

/// Storage for the search, so that it allocates nothing after its first use.
#[derive(Debug, Clone, Default)]
pub(crate) struct Faces {
    active: Vec<usize>,
    /// The model's gradient at the step so far.
    slope: Vec<f64>,
    direction: Vec<f64>,
    /// The step so far plus a projected move, that move, and H times it.
    end: Vec<f64>,
    displacement: Vec<f64>,
    product: Vec<f64>,
}

impl Faces {
    /// Sets `step`, which stays in the box if there is one, and returns the model's change.
    pub(crate) fn minimize<M: Model>(
        &mut self,
        model: &mut M,
        in_box: Option<InBox>,
        gradient: &[f64],
        step: &mut [f64],
    ) -> Result<f64, M::Halt> {
        let Some(in_box) = in_box else { return model.minimize(&[], gradient, &[], step) };
        let n = gradient.len();
        for vector in
            [&mut self.direction, &mut self.end, &mut self.displacement, &mut self.product]
        {
            vector.resize(n, 0.0);
        }
        gradient.clone_into(&mut self.slope);
        self.active.clear();
        self.active.reserve(n);
        self.active.extend((0..n).filter(|&i| in_box.is_active(i, gradient[i])));
        step.fill(0.0);
        let (mut change, mut faces) = (0.0, 0);
        while self.active.len() < n && (faces < MAX_FACES || change == 0.0) {
            faces += 1;
            self.active.iter().for_each(|&i| self.slope[i] = 0.0);
            let whole = model.minimize(&self.active, &self.slope, step, &mut self.direction)?;
            let first_bound =
                (0..n).map(|i| self.step_to_bound(in_box, step, i)).fold(f64::INFINITY, f64::min);
            if first_bound >= 1.0 {
                axpy(1.0, &self.direction, step);
                return Ok(change + whole);
            }
            let (length, gain) = self.search(model, in_box, step, first_bound, whole)?;
            for i in 0..n {
                if self.step_to_bound(in_box, step, i) <= length {
                    self.active.push(i);
                }
            }
            step.copy_from_slice(&self.end);
            axpy(1.0, &self.product, &mut self.slope);
            change += gain;
        }
        Ok(change)
    }

    /// Backtracks along the projected direction, but never to before its first bound, up to which
    /// the model falls. Returns the multiple of the direction taken, and the model's change.
    fn search<M: Model>(
        &mut self,
        model: &mut M,
        in_box: InBox,
        step: &[f64],
        first_bound: f64,
        whole: f64,
    ) -> Result<(f64, f64), M::Halt> {
        let mut length = 1.0;
        loop {
            for (i, start) in step.iter().enumerate() {
                let d = self.direction[i];
                let arrives = self.step_to_bound(in_box, step, i) <= length;
                self.end[i] = if arrives { in_box.towards(i, d) } else { start + length * d };
            }
            subtract(&self.end, step, &mut self.displacement);
            model.multiply(&self.displacement, &mut self.product)?;
            self.active.iter().for_each(|&i| self.product[i] = 0.0);
            let linear = dot(&self.slope, &self.displacement);
            let change = linear + 0.5 * dot(&self.displacement, &self.product);
            if length == first_bound || change < SUFFICIENT_DECREASE * linear.min(length * whole) {
                return Ok((length, change));
            }
            length = if length > SHORTEST_PROJECTION {
                first_bound.max(0.5 * length)
            } else {
                first_bound
            };
        }
    }

    /// The multiple of the direction that takes variable `i` from the step so far to a bound.
    fn step_to_bound(&self, in_box: InBox, step: &[f64], i: usize) -> f64 {
        let d = self.direction[i];
        if d == 0.0 { f64::INFINITY } else { ((in_box.towards(i, d) - step[i]) / d).abs() }
    }
}
