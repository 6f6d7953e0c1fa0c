//! The judge's model of a smooth objective: Newton's step over the variables that are free.

use std::mem;

use super::scales::spread;
use crate::problem::{Point, Problem};
use crate::run::{Bounds, Stop};
use crate::step::linalg::{
    Matrix, ShiftedCholesky, Symmetric, axpy, dot, norm, random_signs, random_weights,
    symmetric_from_products,
};
use crate::step::subproblem::{CgEnding, CgLimits, Regularization, TruncatedCg, solve_exactly};

/// With the diagonal scaled to 1, an eigenvalue below this is rounding, and counts as zero.
const SINGULAR: f64 = 1e-14;
/// One below minus this is negative curvature.
const NEGATIVE: f64 = 1e-8;
/// The relative residual at which conjugate gradients have finished.
const RESIDUAL: f64 = 1e-3;
/// The residual that they must reach from a vector of random signs. An eigenvector without positive
/// curvature keeps its part of that vector, which is this small about once in a hundred times.
const UNSEEN: f64 = 0.01;
/// The factor by which a bound on the step may exceed it.
const OVERSTATED: f64 = 4.0;
/// The products in each round of equilibration, and the most rounds.
const PROBES: usize = 4;
const ROUNDS: usize = 12;
/// Equilibration ends once the rows' norms spread by less than this.
const BALANCED: f64 = 1e4;
/// How often variables may be released from their bounds, and the step found again.
const RELEASES: usize = 3;

/// A source of second derivatives, without entries that are not finite.
pub(super) trait Hessian {
    fn times(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop>;

    fn matrix(&mut self, x: &[f64]) -> Result<Symmetric, Stop> {
        let mut matrix = Matrix::zeros(x.len(), x.len());
        symmetric_from_products(x.len(), matrix.as_mut_slice(), |v, out| self.times(x, v, out))?;
        Ok(Symmetric::Dense(matrix))
    }
}

impl Hessian for Problem<'_> {
    fn times(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        self.finite_hvp(x, v, out)
    }

    fn matrix(&mut self, x: &[f64]) -> Result<Symmetric, Stop> {
        self.hessian_matrix(x)
    }
}

/// The model gᵀp + ½pᵀHp, and the step p to its minimum. It is measured and then solved, and
/// without the matrix neither allocates.
#[derive(Debug, Default)]
pub(crate) struct NewtonModel {
    /// Dᵢ = |Hᵢᵢ|, or a stand-in of that dimension. It is zero only for a row of zeros.
    pub diagonal: Vec<f64>,
    /// Whether that came from the matrix.
    pub is_formed: bool,
    /// What the model adds to the diagonal of H; empty for nothing.
    pub damping: Vec<f64>,
    /// The variables' sizes, if the model was built on any.
    pub sizes: Vec<f64>,
    /// D, raised where a bound, a penalty or a constraint holds the variable.
    pub curvature: Vec<f64>,
    /// p. Where H is singular, it has the least norm.
    pub step: Vec<f64>,
    /// δ, the decrease that the model predicts.
    pub decrease: f64,
    /// The part of δ that is due to a gradient outside the range of H. It understates the gain.
    pub outside_range: f64,
    /// p, and the long step that this part of the gradient calls for.
    pub descent: Vec<f64>,
    /// A direction d along which the free variables curve downward, with dᵀHd.
    pub downward: Option<(Vec<f64>, f64)>,
    /// About the least eigenvalue of the scaled H over the free variables, if it was estimated.
    pub least_curvature: Option<f64>,
    /// Whether the equations were solved. If not, p and δ are understated.
    pub is_finished: bool,
    /// Whether p is only a bound on the step, and not worth taking.
    pub is_bound: bool,
    pub work: Work,
}

/// The equations of a [`NewtonModel`], scaled so that H has about a unit diagonal.
#[derive(Debug, Default)]
pub(crate) struct Work {
    matrix: Option<Symmetric>,
    /// 1/√Dᵢ, or 0 for a variable that is not free.
    scales: Vec<f64>,
    right_side: Vec<f64>,
    direction: Vec<f64>,
    solution: Vec<f64>,
    cg: TruncatedCg,
}

/// Replaces the entries of a vector, in the memory that it has.
pub(super) fn refill(vector: &mut Vec<f64>, entries: impl Iterator<Item = f64>) {
    vector.clear();
    vector.extend(entries);
}

impl NewtonModel {
    /// With memory for `n` variables, which is not touched until it is needed.
    pub(super) fn with_capacity(n: usize) -> Self {
        let [diagonal, curvature, step, descent, scales, right_side, direction, solution] =
            std::array::from_fn(|_| Vec::with_capacity(n));
        let cg = TruncatedCg::with_capacity(n);
        let work = Work { matrix: None, scales, right_side, direction, solution, cg };
        Self { diagonal, curvature, step, descent, work, ..Self::default() }
    }

    /// Measures H by forming it.
    pub(super) fn form(&mut self, hessian: &mut dyn Hessian, x: &[f64]) -> Result<(), Stop> {
        self.work.matrix = None;
        let (matrix, own) = (hessian.matrix(x)?, &mut self.work.direction);
        refill(own, matrix.diagonal().map(f64::abs));
        // Where Hᵢᵢ is zero, the least that would make each 2 × 2 block semidefinite.
        let implied =
            |(j, h): (usize, f64)| if own[j].is_normal() { h * h / own[j] } else { h.abs() };
        let entry = |i: usize| match own[i] {
            own if own.is_normal() => own,
            _ => matrix.row(i).map(implied).filter(|d| d.is_normal()).fold(0.0, f64::max),
        };
        refill(&mut self.diagonal, (0..x.len()).map(entry));
        (self.work.matrix, self.is_formed) = (Some(matrix), true);
        Ok(())
    }

    /// Without the matrix, D is that which gives the rows of D^−½·H·D^−½ a norm near 1. Products
    /// with random signs estimate those norms (Bradley and Murray, "Matrix-free approximate
    /// equilibration", 2011). It starts from these units, and leaves out the variables that have 0.
    pub(super) fn probe(
        &mut self,
        hessian: &mut dyn Hessian,
        x: &[f64],
        unit: impl Fn(usize) -> f64,
    ) -> Result<(), Stop> {
        (self.work.matrix, self.is_formed) = (None, false);
        let (n, Work { scales, right_side: norms, direction, solution: product, .. }) =
            (x.len(), &mut self.work);
        refill(scales, (0..n).map(unit));
        [&mut self.diagonal, product, norms].into_iter().for_each(|vector| vector.resize(n, 0.0));
        for _ in 0..ROUNDS {
            norms.fill(0.0);
            for probe in 0..PROBES {
                refill(direction, random_weights(probe).zip(&*scales).map(|(sign, s)| sign * s));
                hessian.times(x, direction, product)?;
                (0..n).for_each(|i| norms[i] += (product[i] * scales[i]).abs() / PROBES as f64);
            }
            for i in 0..n {
                let entry = norms[i] / scales[i] / scales[i];
                self.diagonal[i] = if entry.is_normal() { entry } else { 0.0 };
                scales[i] = if entry.is_normal() { entry.sqrt().recip() } else { 0.0 };
            }
            if spread(norms.iter().copied()) <= BALANCED {
                break;
            }
        }
        Ok(())
    }

    /// Measures and solves at once, if conjugate gradients finish from random signs within this many
    /// `products` in these units. Then H is positive definite, the units suit it, and the curvatures
    /// that they met stand for its eigenvalues λ. Says whether they did.
    ///
    /// For a step that `is_bound`, they go on only until the residual r can be counted as r/λ_min.
    pub(super) fn solve_in_units(
        &mut self,
        hessian: &mut dyn Hessian,
        Point { x, gradient, .. }: &Point,
        (bounds, unit): (Bounds, impl Fn(usize) -> f64),
        (products, is_bound): (usize, bool),
    ) -> Result<bool, Stop> {
        let (work, variables) = (&mut self.work, 0..x.len());
        let scale = |i: usize| if bounds.is_active(i, x[i], gradient[i]) { 0.0 } else { unit(i) };
        refill(&mut work.scales, variables.clone().map(scale));
        work.set_random_signs();
        let limits = (UNSEEN / norm(&work.right_side), products);
        let (ending, [least, most]) = work.conjugate_gradients(hessian, x, |_| 0.0, limits)?;
        if ending != CgEnding::Converged {
            return Ok(false);
        }
        refill(&mut work.right_side, gradient.iter().zip(&work.scales).map(|(g, s)| -g * s));
        let tolerance =
            if is_bound { OVERSTATED * least / most } else { RESIDUAL.min(0.1 * least / most) };
        let limits = (tolerance, 2 * products);
        let (ending, _) = work.conjugate_gradients(hessian, x, |_| 0.0, limits)?;
        axpy(norm(&work.right_side) / least, work.cg.relative_residual(), &mut work.solution);
        refill(&mut self.diagonal, variables.map(|i| most / unit(i) / unit(i)));
        (self.is_formed, self.is_bound, self.is_finished) = (false, is_bound, true);
        (self.least_curvature, self.downward) = (Some(least / most), None);
        self.take_solution();
        Ok(ending == CgEnding::Converged)
    }

    /// Solves in a box. Without the matrix that takes about this many `products`.
    ///
    /// A variable is active if its own step gᵢ/Dᵢ reaches a bound (Bertsekas, 1982). It is released
    /// if the others' step would turn its slope.
    pub(super) fn solve_in_box(
        &mut self,
        hessian: &mut dyn Hessian,
        Point { x, gradient, .. }: &Point,
        bounds: Bounds,
        products: usize,
    ) -> Result<(), Stop> {
        let gap = |i: usize| if gradient[i] > 0.0 { bounds.of(i).0 } else { bounds.of(i).1 } - x[i];
        let is_movable = |i: usize, d: f64| d > 0.0 && bounds.width(i) > 0.0;
        self.set_free(|i, d| is_movable(i, d) && gradient[i].abs() <= d * gap(i).abs());
        for round in 0..=RELEASES {
            self.solve(hessian, (x, gradient), products)?;
            let (diagonal, Work { matrix, scales, solution: change, .. }) =
                (&self.diagonal, &mut self.work);
            let is_active = |i: usize, scale: f64| scale == 0.0 && is_movable(i, diagonal[i]);
            if round == RELEASES || !(0..x.len()).any(|i| is_active(i, scales[i])) {
                break;
            }
            times((matrix, hessian), x, &self.step, change)?;
            let mut has_released = false;
            for (i, scale) in scales.iter_mut().enumerate() {
                if is_active(i, *scale) && (gradient[i] + change[i]) * gradient[i].signum() < 0.0 {
                    (*scale, has_released) = (diagonal[i].sqrt().recip(), true);
                }
            }
            if !has_released {
                break;
            }
        }
        let is_sent = |i: usize| gradient[i].is_normal() && gap(i) != 0.0;
        for i in (0..x.len()).filter(|&i| self.work.scales[i] == 0.0 && is_sent(i)) {
            (self.step[i], self.descent[i]) = (gap(i), gap(i));
            self.decrease -= gradient[i] * gap(i);
            self.curvature[i] = self.diagonal[i].max(2.0 * (gradient[i] / gap(i)).abs());
        }
        // A free variable may lie on a bound. What is left of a way down must still curve down.
        if let Some((direction, _)) = self.downward.take() {
            for sense in [1.0, -1.0] {
                let entry = |(i, d): (usize, &f64)| {
                    if bounds.is_active(i, x[i], -sense * d) { 0.0 } else { sense * d }
                };
                let inward: Vec<f64> = direction.iter().enumerate().map(entry).collect();
                let is_whole = inward.iter().zip(&direction).all(|(a, b)| *a == sense * b);
                self.offer_downward(hessian, x, inward)?;
                if is_whole {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Chooses the variables that [`solve`](Self::solve) moves, from their index and Dᵢ.
    pub(super) fn set_free(&mut self, is_free: impl Fn(usize, f64) -> bool) {
        let damped = |i: usize, d: f64| d + self.damping.get(i).unwrap_or(&0.0);
        let scale = |(i, &d)| if is_free(i, d) { damped(i, d).sqrt().recip() } else { 0.0 };
        refill(&mut self.work.scales, self.diagonal.iter().enumerate().map(scale));
    }

    /// Solves for the free variables alone.
    pub(super) fn solve(
        &mut self,
        hessian: &mut dyn Hessian,
        (x, gradient): (&[f64], &[f64]),
        products: usize,
    ) -> Result<(), Stop> {
        let Work { right_side, scales, .. } = &mut self.work;
        refill(right_side, gradient.iter().zip(&*scales).map(|(g, s)| -g * s));
        (self.is_bound, self.downward) = (false, None);
        let downward = match self.work.matrix.take() {
            Some(matrix) => {
                let downward = self.by_factor(&matrix);
                self.work.matrix = Some(matrix);
                downward
            }
            None => self.by_conjugate_gradients(hessian, x, products)?,
        };
        downward.map_or(Ok(()), |direction| self.offer_downward(hessian, x, direction))
    }

    /// Keeps a direction if it curves further down than any so far.
    fn offer_downward(
        &mut self,
        hessian: &mut dyn Hessian,
        x: &[f64],
        direction: Vec<f64>,
    ) -> Result<(), Stop> {
        times((&self.work.matrix, hessian), x, &direction, &mut self.work.solution)?;
        let bend = dot(&direction, &self.work.solution);
        if bend < self.downward.as_ref().map_or(0.0, |(_, least)| *least) {
            self.downward = Some((direction, bend));
        }
        Ok(())
    }

    /// Takes the step from the scaled equations.
    fn take_solution(&mut self) {
        let Work { scales, right_side, solution, .. } = &self.work;
        refill(&mut self.step, solution.iter().zip(scales).map(|(p, s)| p * s));
        self.descent.clone_from(&self.step);
        self.curvature.clone_from(&self.diagonal);
        (self.decrease, self.outside_range) = (0.5 * dot(right_side, solution).abs(), 0.0);
    }

    /// Solves (H + μI)p = b with the least μ that makes the matrix positive definite, and returns a
    /// way down if μ is large. Along an eigenvector, μ(H + μI)⁻¹ keeps the share μ/(λ + μ) of p,
    /// which is the part that H does not explain.
    fn by_factor(&mut self, matrix: &Symmetric) -> Option<Vec<f64>> {
        let n = self.diagonal.len();
        let free: Vec<usize> = (0..n).filter(|&i| self.work.scales[i] > 0.0).collect();
        let reduced = |full: &[f64]| free.iter().map(|&i| full[i]).collect::<Vec<f64>>();
        let (scales, b) = (reduced(&self.work.scales), reduced(&self.work.right_side));
        let mut matrix = matrix.restricted(&free);
        matrix.scale(&scales);
        if !self.damping.is_empty() {
            matrix.add_diagonal(|k| self.damping[free[k]] * scales[k] * scales[k]);
        }
        let mut cholesky = ShiftedCholesky::default();
        let mut shifts = (0..40).map(|k| SINGULAR * 100f64.powi(k));
        let shift = shifts.find(|&shift| b.is_empty() || cholesky.factor(&matrix, shift));
        let (mut whole, mut outside) = (b.clone(), b.clone());
        self.least_curvature = Some(f64::INFINITY);
        if let Some(shift) = shift.filter(|_| !b.is_empty()) {
            cholesky.solve(&mut whole);
            refill(&mut outside, whole.iter().map(|p| shift * p));
            cholesky.solve(&mut outside);
            // Random signs have a part of about 1 along the least eigenvector.
            let mut amplified = random_signs(0, b.iter().map(|_| 1.0));
            cholesky.solve(&mut amplified);
            self.least_curvature = Some(norm(&amplified).recip() - shift);
        }
        refill(&mut self.work.solution, std::iter::repeat_n(0.0, n));
        free.iter().zip(&whole).for_each(|(&i, &p)| self.work.solution[i] = p);
        self.take_solution();
        (0..free.len()).for_each(|k| self.step[free[k]] -= outside[k] * scales[k]);
        (self.outside_range, self.is_finished) = (0.5 * dot(&b, &outside).abs(), shift.is_some());

        // With no gradient, the step to the boundary of a trust region is the least eigenvector.
        shift.filter(|&shift| shift > 2.0 * NEGATIVE)?;
        let (level, sphere) = (vec![0.0; b.len()], Regularization::Radius(1.0));
        let least = solve_exactly(&matrix, &level, sphere, 0.1, &mut cholesky);
        let mut direction = vec![0.0; n];
        (0..free.len()).for_each(|k| direction[free[k]] = least[k] * scales[k]);
        Some(direction)
    }

    /// The gradient has no part along the way down from a symmetric saddle. So a quarter as many
    /// products again look for one from random signs.
    fn by_conjugate_gradients(
        &mut self,
        hessian: &mut dyn Hessian,
        x: &[f64],
        products: usize,
    ) -> Result<Option<Vec<f64>>, Stop> {
        let damping = mem::take(&mut self.damping);
        let added = |(i, s): (usize, f64)| SINGULAR + damping.get(i).map_or(0.0, |d| d * s * s);
        let (mut ending, [mut least, _]) =
            self.work.conjugate_gradients(hessian, x, added, (RESIDUAL, products))?;
        self.take_solution();
        self.is_finished = ending == CgEnding::Converged;
        if ending != CgEnding::NotPositive {
            self.work.set_random_signs();
            let limits = (UNSEEN / norm(&self.work.right_side), products / 4);
            let curvatures;
            (ending, curvatures) = self.work.conjugate_gradients(hessian, x, added, limits)?;
            least = least.min(curvatures[0]);
        }
        (self.damping, self.least_curvature) = (damping, Some(least));
        let direction = self.work.cg.last_direction().iter().zip(&self.work.scales);
        Ok((ending == CgEnding::NotPositive).then(|| direction.map(|(d, s)| d * s).collect()))
    }
}

impl Work {
    fn set_random_signs(&mut self) {
        let signs = random_weights(0).zip(&self.scales);
        refill(&mut self.right_side, signs.map(|(sign, &s)| if s > 0.0 { sign } else { 0.0 }));
    }

    /// Solves the equations, with `added((i, scale))` on their diagonal, to a relative residual or
    /// for so many products. Also returns the least and the greatest dᵀHd/dᵀd of its directions.
    fn conjugate_gradients(
        &mut self,
        hessian: &mut dyn Hessian,
        x: &[f64],
        added: impl Fn((usize, f64)) -> f64,
        (tolerance, iterations): (f64, usize),
    ) -> Result<(CgEnding, [f64; 2]), Stop> {
        let Self { scales, right_side, direction, solution, cg, .. } = self;
        let (mut least, mut most) = (f64::INFINITY, 0.0_f64);
        let multiply = |d: &[f64], out: &mut [f64]| {
            refill(direction, d.iter().zip(&*scales).map(|(d, s)| d * s));
            hessian.times(x, direction, out)?;
            (0..d.len()).for_each(|i| out[i] = out[i] * scales[i] + added((i, scales[i])) * d[i]);
            let curvature = dot(d, out) / dot(d, d);
            (least, most) = (least.min(curvature), most.max(curvature));
            Ok::<(), Stop>(())
        };
        solution.resize(x.len(), 0.0);
        let limits = CgLimits { tolerance, iterations, radius: f64::INFINITY };
        Ok((cg.solve(multiply, None, right_side, limits, solution)?.ending, [least, most]))
    }
}

/// out ← Hv, from the matrix if it was formed.
fn times(
    (matrix, hessian): (&Option<Symmetric>, &mut dyn Hessian),
    x: &[f64],
    v: &[f64],
    out: &mut [f64],
) -> Result<(), Stop> {
    let Some(matrix) = matrix else { return hessian.times(x, v, out) };
    matrix.apply(v, out);
    Ok(())
}
