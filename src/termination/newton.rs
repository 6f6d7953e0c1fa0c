//! The judge's model of a smooth objective: Newton's step over the variables that are free.

use super::scales::spread;
use crate::problem::Problem;
use crate::run::Stop;
use crate::step::linalg::{
    Matrix, ShiftedCholesky, Symmetric, dot, random_signs, symmetric_from_products,
};
use crate::step::subproblem::{CgEnding, CgLimits, Regularization, TruncatedCg, solve_exactly};

/// With the diagonal scaled to 1, an eigenvalue below this is rounding, and counts as zero.
const SINGULAR: f64 = 1e-14;
/// One below minus this is negative curvature.
const NEGATIVE: f64 = 1e-8;
/// The relative residual at which conjugate gradients have finished.
const RESIDUAL: f64 = 1e-3;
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

/// The Hessian H at a point, or products with it.
pub(super) struct Curvature {
    matrix: Option<Symmetric>,
    /// Dᵢ = |Hᵢᵢ|, or a stand-in of that dimension. It is zero only for a row of zeros.
    pub diagonal: Vec<f64>,
    /// What the model adds to the diagonal of H; empty for nothing.
    pub damping: Vec<f64>,
}

/// The step to the minimum of gᵀp + ½pᵀHp in the box.
#[derive(Debug, Default)]
pub(crate) struct NewtonStep {
    /// p. Where H is singular, it has the least norm.
    pub step: Vec<f64>,
    /// The D of [`Curvature`], and whether it came from the matrix.
    pub diagonal: Vec<f64>,
    pub is_formed: bool,
    /// The variables' sizes, if the model was built on any.
    pub sizes: Vec<f64>,
    /// D, raised where a bound, a penalty or a constraint holds the variable.
    pub curvature: Vec<f64>,
    /// δ, the decrease that the model predicts.
    pub decrease: f64,
    /// The part of δ that is due to a gradient outside the range of H. It understates the gain.
    pub outside_range: f64,
    /// p, and the long step that this part of the gradient calls for.
    pub descent: Vec<f64>,
    /// A direction d along which the free variables curve downward, with dᵀHd.
    pub downward: Option<(Vec<f64>, f64)>,
    /// Whether the equations were solved. If not, p and δ are understated.
    pub is_finished: bool,
}

/// A solution for the free variables, scaled so that H has a unit diagonal.
struct Reduced {
    step: Vec<f64>,
    outside_range: Vec<f64>,
    downward: Option<Vec<f64>>,
    is_finished: bool,
}

impl Curvature {
    pub fn formed(hessian: &mut dyn Hessian, x: &[f64]) -> Result<Self, Stop> {
        let matrix = hessian.matrix(x)?;
        let own: Vec<f64> = matrix.diagonal().map(f64::abs).collect();
        // Where Hᵢᵢ is zero, the least that would make each 2 × 2 block semidefinite.
        let implied =
            |(j, h): (usize, f64)| if own[j].is_normal() { h * h / own[j] } else { h.abs() };
        let entry = |i: usize| match own[i] {
            own if own.is_normal() => own,
            _ => matrix.row(i).map(implied).filter(|d| d.is_normal()).fold(0.0, f64::max),
        };
        Ok(Self {
            diagonal: (0..x.len()).map(entry).collect(),
            matrix: Some(matrix),
            damping: Vec::new(),
        })
    }

    /// Without the matrix, D is that which gives the rows of D^−½·H·D^−½ a norm near 1. Products
    /// with random signs estimate those norms (Bradley and Murray, "Matrix-free approximate
    /// equilibration", 2011). It starts from these `scales`, and leaves out the variables that have 0.
    pub fn probed(
        hessian: &mut dyn Hessian,
        x: &[f64],
        mut scales: Vec<f64>,
    ) -> Result<Self, Stop> {
        let n = x.len();
        let (mut diagonal, mut product) = (vec![0.0; n], vec![0.0; n]);
        for _ in 0..ROUNDS {
            let mut norms = vec![0.0; n];
            for probe in 0..PROBES {
                hessian.times(x, &random_signs(probe, scales.iter().copied()), &mut product)?;
                (0..n).for_each(|i| norms[i] += (product[i] * scales[i]).abs() / PROBES as f64);
            }
            for i in 0..n {
                let entry = norms[i] / scales[i] / scales[i];
                diagonal[i] = if entry.is_normal() { entry } else { 0.0 };
                scales[i] = if entry.is_normal() { entry.sqrt().recip() } else { 0.0 };
            }
            if spread(norms.into_iter()) <= BALANCED {
                break;
            }
        }
        Ok(Self { matrix: None, diagonal, damping: Vec::new() })
    }

    /// Newton's step, within `limits` on each variable's move. Without the matrix it takes about
    /// this many `products`.
    ///
    /// A variable is active if its own step gᵢ/Dᵢ reaches a limit (Bertsekas, 1982). It is released
    /// if the others' step would turn its slope.
    pub fn step(
        &self,
        hessian: &mut dyn Hessian,
        (x, gradient): (&[f64], &[f64]),
        limits: impl Fn(usize) -> (f64, f64),
        products: usize,
    ) -> Result<NewtonStep, Stop> {
        let (n, diagonal) = (x.len(), &self.diagonal);
        let gap = |i: usize| if gradient[i] > 0.0 { limits(i).0 } else { limits(i).1 };
        let is_movable = |i: usize| diagonal[i] > 0.0 && limits(i).0 < limits(i).1;
        let mut is_free: Vec<bool> = (0..n)
            .map(|i| is_movable(i) && gradient[i].abs() <= diagonal[i] * gap(i).abs())
            .collect();
        let mut model = NewtonStep::default();
        for _ in 0..=RELEASES {
            let free: Vec<usize> = (0..n).filter(|&i| is_free[i]).collect();
            model = self.step_on(hessian, (x, gradient), &free, products)?;
            let is_held = |i: usize| !is_free[i] && is_movable(i);
            if !(0..n).any(is_held) {
                break;
            }
            let change = self.times(hessian, x, &model.step)?;
            let turns = |i: usize| (gradient[i] + change[i]) * gradient[i].signum() < 0.0;
            let released: Vec<usize> = (0..n).filter(|&i| is_held(i) && turns(i)).collect();
            if released.is_empty() {
                break;
            }
            released.into_iter().for_each(|i| is_free[i] = true);
        }
        for i in (0..n).filter(|&i| !is_free[i] && gradient[i].is_normal() && gap(i) != 0.0) {
            (model.step[i], model.descent[i]) = (gap(i), gap(i));
            model.decrease -= gradient[i] * gap(i);
            model.curvature[i] = diagonal[i].max(2.0 * (gradient[i] / gap(i)).abs());
        }
        Ok(model)
    }

    fn times(&self, hessian: &mut dyn Hessian, x: &[f64], v: &[f64]) -> Result<Vec<f64>, Stop> {
        let mut product = vec![0.0; x.len()];
        match &self.matrix {
            Some(matrix) => matrix.apply(v, &mut product),
            None => hessian.times(x, v, &mut product)?,
        }
        Ok(product)
    }

    /// Newton's step over the `free` variables alone.
    pub fn step_on(
        &self,
        hessian: &mut dyn Hessian,
        (x, gradient): (&[f64], &[f64]),
        free: &[usize],
        products: usize,
    ) -> Result<NewtonStep, Stop> {
        let damping = |i: usize| self.damping.get(i).copied().unwrap_or(0.0);
        let scales: Vec<f64> =
            free.iter().map(|&i| (self.diagonal[i] + damping(i)).sqrt().recip()).collect();
        let added = |k: usize| damping(free[k]) * scales[k] * scales[k];
        let downhill: Vec<f64> = free.iter().zip(&scales).map(|(&i, s)| -gradient[i] * s).collect();
        let expand = |reduced: &[f64]| {
            let mut full = vec![0.0; x.len()];
            free.iter().zip(reduced).zip(&scales).for_each(|((&i, v), s)| full[i] = v * s);
            full
        };
        let reduced = match &self.matrix {
            Some(matrix) => {
                let mut matrix = matrix.restricted(free);
                matrix.scale(&scales);
                if !self.damping.is_empty() {
                    matrix.add_diagonal(added);
                }
                by_factor(&matrix, &downhill)
            }
            None => by_conjugate_gradients(&downhill, products, |v, out| {
                let product = self.times(hessian, x, &expand(v))?;
                (0..free.len()).for_each(|k| {
                    out[k] = product[free[k]] * scales[k] + (SINGULAR + added(k)) * v[k]
                });
                Ok(())
            })?,
        };
        let downward = match reduced.downward.map(|direction| expand(&direction)) {
            Some(d) => Some((dot(&d, &self.times(hessian, x, &d)?), d)),
            None => None,
        };
        let whole: Vec<f64> =
            reduced.step.iter().zip(&reduced.outside_range).map(|(a, b)| a + b).collect();
        Ok(NewtonStep {
            step: expand(&reduced.step),
            diagonal: self.diagonal.clone(),
            is_formed: self.matrix.is_some(),
            sizes: Vec::new(),
            curvature: self.diagonal.clone(),
            decrease: 0.5 * dot(&downhill, &whole).abs(),
            outside_range: 0.5 * dot(&downhill, &reduced.outside_range).abs(),
            descent: expand(&whole),
            downward: downward.filter(|(bend, _)| *bend < 0.0).map(|(bend, d)| (d, bend)),
            is_finished: reduced.is_finished,
        })
    }
}

/// Solves (H + μI)p = b with the least μ that makes the matrix positive definite. Along an
/// eigenvector, μ(H + μI)⁻¹ keeps the share μ/(λ + μ) of p, which is the part that H does not explain.
fn by_factor(matrix: &Symmetric, b: &[f64]) -> Reduced {
    let mut cholesky = ShiftedCholesky::default();
    let mut shifts = (0..40).map(|k| SINGULAR * 100f64.powi(k));
    let (mut step, mut outside_range) = (b.to_vec(), b.to_vec());
    let shift = shifts.find(|&shift| b.is_empty() || cholesky.factor(matrix, shift));
    if let Some(shift) = shift.filter(|_| !b.is_empty()) {
        cholesky.solve(&mut step);
        outside_range = step.iter().map(|p| shift * p).collect();
        cholesky.solve(&mut outside_range);
        step.iter_mut().zip(&outside_range).for_each(|(p, part)| *p -= part);
    }
    // With no gradient, the step to the boundary of a trust region is the least eigenvector.
    let downward = shift.is_some_and(|shift| shift > 2.0 * NEGATIVE).then(|| {
        solve_exactly(matrix, &vec![0.0; b.len()], Regularization::Radius(1.0), 0.1, &mut cholesky)
    });
    Reduced { step, outside_range, downward, is_finished: shift.is_some() }
}

/// The gradient has no part along the way down from a symmetric saddle. So a quarter as many
/// products again look for negative curvature from a random vector.
fn by_conjugate_gradients(
    b: &[f64],
    products: usize,
    mut multiply: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
) -> Result<Reduced, Stop> {
    let (mut cg, mut step, mut spare) = (TruncatedCg::default(), b.to_vec(), b.to_vec());
    let limits = CgLimits { tolerance: RESIDUAL, iterations: products, radius: f64::INFINITY };
    let ending = cg.solve(&mut multiply, None, b, limits, &mut step)?.ending;
    let mut curves_down = ending == CgEnding::NotPositive;
    if !curves_down {
        let random = random_signs(0, b.iter().map(|_| 1.0));
        let limits = CgLimits { iterations: products / 4, ..limits };
        let ending = cg.solve(&mut multiply, None, &random, limits, &mut spare)?.ending;
        curves_down = ending == CgEnding::NotPositive;
    }
    spare.fill(0.0);
    let downward = curves_down.then(|| cg.last_direction().to_vec());
    Ok(Reduced { step, outside_range: spare, downward, is_finished: ending == CgEnding::Converged })
}
