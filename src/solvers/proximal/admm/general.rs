//! ADMM for f(x) + g(z) subject to Ax + Bz = c, with the user's own steps.

use std::fmt;
use std::ops::ControlFlow;

use super::iteration::Tuning;
use super::solver::Admm;
use crate::Error;
use crate::error::{check_finite, check_length};
use crate::run::{self, Ending, Observed, Run, Solution, Solver, Stall, Status, Stop};
use crate::solvers::proximal::balance::Balance;
use crate::solvers::proximal::driver::{Finding, stagnation};
use crate::solvers::proximal::operator::{Operator, check_operand};
use crate::step::linalg::{all_finite, distance, norm, norm_inf, random_signs, scale};
use crate::termination::certificates::{self, RelativeResidual, Residual};
use crate::termination::stagnation::{Progress, Stagnation};

const DEFAULT_TOLERANCE: f64 = 1e-8;
/// A violation that outlasts a growth of ρ by this factor is there to stay.
const INFEASIBLE_GROWTH: f64 = 1e25;

/// The two halves of a problem for [`Admm::general`].
pub trait Splitting {
    /// Replaces `x` by the minimizer of f(x) + ½ρ‖Ax − `target`‖². ρ seldom changes, so it pays to
    /// keep a factorization until it does.
    fn update_x(&mut self, target: &[f64], rho: f64, x: &mut [f64]);

    /// Replaces `z` by the minimizer of g(z) + ½ρ‖Bz − `target`‖².
    fn update_z(&mut self, target: &[f64], rho: f64, z: &mut [f64]);

    /// f(x) + g(z).
    fn value(&mut self, x: &[f64], z: &[f64]) -> f64;
}

/// The constraints Ax + Bz = c.
#[derive(Clone, Copy)]
pub struct Coupling<'a> {
    a: &'a dyn Operator,
    b: &'a dyn Operator,
    c: &'a [f64],
}

impl<'a> Coupling<'a> {
    /// From A, B and c.
    #[must_use]
    pub fn new(a: &'a dyn Operator, b: &'a dyn Operator, c: &'a [f64]) -> Self {
        Self { a, b, c }
    }

    fn check(self, x0: &[f64], z0: &[f64]) -> Result<(), Error> {
        check_operand(self.a, "x0", x0.len())?;
        check_operand(self.b, "z0", z0.len())?;
        check_finite("z0", z0)?;
        check_length("c", self.c.len(), self.a.shape().0)?;
        check_length("c", self.c.len(), self.b.shape().0)?;
        check_finite("c", self.c)
    }

    /// About the larger of ‖Ax‖ and ‖Bz‖ where x and z have these `sizes`, and any signs.
    fn size_at(self, sizes: &[f64]) -> f64 {
        let size = |operator: &dyn Operator, sizes: &[f64]| {
            let mut product = vec![0.0; self.c.len()];
            operator.multiply(&random_signs(0, sizes.iter().copied()), &mut product);
            norm(&product)
        };
        let (x, z) = sizes.split_at(self.a.shape().1);
        size(self.a, x).max(size(self.b, z))
    }
}

impl fmt::Debug for Coupling<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Coupling").field("a", &self.a.shape()).field("b", &self.b.shape()).finish()
    }
}

/// Marks the [`Admm`] that takes a [`Splitting`] in place of a penalty.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct General;

impl Admm<General> {
    /// The solver for f(x) + g(z) subject to Ax + Bz = c; see [`MinimizeSplit`]. ρ starts at 1.
    pub fn general() -> Self {
        Self::with(General)
    }
}

/// A solver for f(x) + g(z) subject to Ax + Bz = c.
///
/// ```
/// use thalweg::prelude::*;
/// use thalweg::proximal::{Coupling, Identity, Splitting};
///
/// /// ½(x − 4)² + |z|, for the constraint 2x − z = 1.
/// struct Halves;
///
/// impl Splitting for Halves {
///     fn update_x(&mut self, target: &[f64], rho: f64, x: &mut [f64]) {
///         x[0] = (4.0 + 2.0 * rho * target[0]) / (1.0 + 4.0 * rho);
///     }
///
///     fn update_z(&mut self, target: &[f64], rho: f64, z: &mut [f64]) {
///         z[0] = -target[0];
///         prox::L1::new(1.0).apply(z, 1.0 / rho);
///     }
///
///     fn value(&mut self, x: &[f64], z: &[f64]) -> f64 {
///         0.5 * (x[0] - 4.0).powi(2) + z[0].abs()
///     }
/// }
///
/// let (a, b) = (Identity::new(1).times(2.0), Identity::new(1).times(-1.0));
/// let solution = Admm::general().minimize_split(&mut Halves, Coupling::new(&a, &b, &[1.0]), &[0.0], &[0.0])?;
/// assert!(solution.converged() && (solution.x[0] - 2.0).abs() < 1e-7 && (solution.x[1] - 3.0).abs() < 1e-7);
/// # Ok::<(), thalweg::Error>(())
/// ```
pub trait MinimizeSplit: Solver {
    /// The solver that holds ADMM's settings.
    #[doc(hidden)]
    fn admm(&self) -> &Admm<General>;

    /// Minimizes from (`x0`, `z0`). The solution's `x` is x followed by z, and its `multipliers` are
    /// the y of the Lagrangian f + g + yᵀ(Ax + Bz − c).
    ///
    /// The run has converged when the primal residual Ax + Bz − c and the dual residual ∇f + Aᵀy
    /// are both within the tolerance (10⁻⁸ by default), relative to their terms. That takes your
    /// steps to be exact. [`scales`](Solver::scales), for x followed by z, give the least size of
    /// the primal terms. An evaluation is one call of each of the three methods.
    ///
    /// # Errors
    ///
    /// As for [`Minimize`](crate::Minimize), or if the shapes do not fit.
    fn minimize_split(
        &self,
        splitting: &mut impl Splitting,
        coupling: Coupling,
        x0: &[f64],
        z0: &[f64],
    ) -> Result<Solution, Error> {
        let tuning = self.admm().tuning;
        tuning.check()?;

        coupling.check(x0, z0)?;
        let mut run = Run::new(self, &[x0, z0].concat())?;
        run::solve(
            &mut run,
            |run, start| solve(run, splitting, coupling, tuning, start),
            |_, _| Ok(None),
        )
    }
}

impl MinimizeSplit for Admm<General> {
    fn admm(&self) -> &Admm<General> {
        self
    }
}

impl<S: MinimizeSplit, F: FnMut(&run::Progress) -> ControlFlow<()>> MinimizeSplit
    for Observed<S, F>
{
    fn admm(&self) -> &Admm<General> {
        self.solver.admm()
    }
}

fn solve(
    run: &mut Run,
    splitting: &mut dyn Splitting,
    coupling: Coupling,
    tuning: Tuning,
    start: &[f64],
) -> Ending {
    let zeros = vec![0.0; coupling.c.len()];
    let (x, z) = start.split_at(coupling.a.shape().1);
    run.charge()?;
    let mut state = State {
        coupling,
        tuning,
        rho: tuning.rho.unwrap_or(1.0),
        both: start.to_vec(),
        value: splitting.value(x, z),
        ax: zeros.clone(),
        bz: zeros.clone(),
        u: zeros,
        imbalance: Vec::new(),
        stated_terms: run.settings.scales.as_ref().map_or(0.0, |scales| coupling.size_at(scales)),
        gain: 0.0,
        residuals: Default::default(),
        finding: Finding::new(f64::INFINITY, None),
        balance: Balance::default(),
        stagnation: stagnation(),
    };
    if !state.value.is_finite() {
        return Err(Error::not_finite("the objective", None).into());
    }
    coupling.a.multiply(x, &mut state.ax);
    coupling.b.multiply(z, &mut state.bz);
    state.finding.violation = norm_inf(&state.residual());
    run.solution.multipliers.clone_from(&state.u);
    let ending = run::iterate(
        run,
        &mut state,
        |_, state| Ok(state.finding.at(&state.both, state.value)),
        |run, state| state.step(run, splitting),
    );
    run.objection = Some(state.objection());
    ending
}

struct State<'c> {
    coupling: Coupling<'c>,
    tuning: Tuning,
    rho: f64,
    /// x, then z.
    both: Vec<f64>,
    value: f64,
    ax: Vec<f64>,
    bz: Vec<f64>,
    /// The multipliers, divided by ρ.
    u: Vec<f64>,
    /// ∇f + Aᵀy.
    imbalance: Vec<f64>,
    /// The size of Ax and Bz at the user's scales, or 0.
    stated_terms: f64,
    /// The most that Aᵀ has been seen to stretch a vector.
    gain: f64,
    /// The primal and the dual residual.
    residuals: [RelativeResidual; 2],
    finding: Finding,
    balance: Balance,
    stagnation: Stagnation<3>,
}

impl State<'_> {
    fn each(&self, entry: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.u.len()).map(entry).collect()
    }

    fn residual(&self) -> Vec<f64> {
        self.each(|i| self.ax[i] + self.bz[i] - self.coupling.c[i])
    }

    /// ρAᵀv.
    fn in_dual(&self, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.coupling.a.shape().1];
        self.coupling.a.multiply_transposed(v, &mut product);
        scale(self.rho, &mut product);
        product
    }

    /// Names the constraint with the largest residual, or else the variable with the largest slope.
    fn objection(&self) -> String {
        let worst = |entries: &[f64]| {
            let sizes = entries.iter().map(|entry| entry.abs()).enumerate();
            sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
        };
        if self.residuals[0].error() >= self.residuals[1].error() {
            let (j, by) = worst(&self.residual());
            return format!("Constraint {j} was still violated, by {by:.1e}.");
        }
        let (i, slope) = worst(&self.imbalance);
        format!("x[{i}] had not settled: the Lagrangian's slope was still {slope:.1e}.")
    }

    fn step(&mut self, run: &mut Run, splitting: &mut dyn Splitting) -> Result<(), Stop> {
        if self.stagnation.progress() == Progress::Stuck {
            let is_infeasible = self.rho > INFEASIBLE_GROWTH * self.tuning.rho.unwrap_or(1.0)
                && self.residuals[0].error() > DEFAULT_TOLERANCE.sqrt();
            return Err(if is_infeasible {
                Status::Infeasible.into()
            } else {
                Stall::NoDescent.into()
            });
        }
        run.charge()?;
        let (Coupling { a, b, c }, alpha) = (self.coupling, self.tuning.relaxation);
        let n = a.shape().1;
        let x_target = self.each(|i| c[i] - self.bz[i] - self.u[i]);
        splitting.update_x(&x_target, self.rho, &mut self.both[..n]);
        a.multiply(&self.both[..n], &mut self.ax);

        let relaxed = |i: usize| self.ax[i] + (alpha - 1.0) * (self.ax[i] + self.bz[i] - c[i]);
        let z_target = self.each(|i| c[i] - relaxed(i) - self.u[i]);
        splitting.update_z(&z_target, self.rho, &mut self.both[n..]);
        let last_bz = self.bz.clone();
        b.multiply(&self.both[n..], &mut self.bz);
        self.u = self.each(|i| self.bz[i] - z_target[i]);

        if !all_finite(&self.both) || !all_finite(&self.ax) || !all_finite(&self.u) {
            run.note("`update_x` or `update_z` gave a number that is not finite.");
            return Err(Status::Failed.into());
        }
        self.value = splitting.value(&self.both[..n], &self.both[n..]);
        self.test(run, &x_target);
        let moved = distance(&self.bz, &last_bz).max(f64::EPSILON * norm(&self.bz));
        let dual = Residual { size: moved, terms: norm(&self.u) };
        if self.tuning.adaptive
            && let Some(factor) = self.balance.factor(self.residuals[0].now, dual)
        {
            self.rho *= factor;
            scale(1.0 / factor, &mut self.u);
            self.stagnation.forgive();
        }
        Ok(())
    }

    fn test(&mut self, run: &mut Run, x_target: &[f64]) {
        let residual = self.residual();
        let terms = norm(&self.ax).max(norm(&self.bz)).max(norm(self.coupling.c));
        self.residuals[0].read(norm(&residual), terms);
        // The x-step made ∇f(x) = ρAᵀ(target − Ax). Under a huge ρ, rounding hides that.
        self.imbalance = self.in_dual(&self.each(|i| x_target[i] - self.ax[i] + self.u[i]));
        let stretched = norm(&self.in_dual(&self.ax));
        // The terms of Aᵀy may cancel, so they are measured as ‖A‖‖y‖, by a lower estimate of ‖A‖.
        self.gain = self.gain.max(stretched / (self.rho * norm(&self.ax)));
        let dual_terms = norm(&self.in_dual(&self.u)).max(self.gain * self.rho * norm(&self.u));
        self.residuals[1].read(norm(&self.imbalance).max(f64::EPSILON * stretched), dual_terms);

        let tolerance = run.tolerance_or(DEFAULT_TOLERANCE);
        let mut judged = self.residuals;
        judged[0].now.terms = terms.max(self.stated_terms);
        let [primal, dual] = judged.map(RelativeResidual::error);
        let passed =
            certificates::primal_dual(judged, tolerance).filter(|_| self.value.is_finite());
        self.finding = Finding {
            violation: norm_inf(&residual),
            residual: primal,
            ..Finding::new(primal.max(dual), passed)
        };
        self.stagnation.record([self.value, self.finding.optimality, primal]);
        run.feasible = tolerance * judged[0].now.terms;
        if run.offer(self.finding.at(&self.both, self.value)) || passed.is_some() {
            run.solution.multipliers = self.each(|i| self.rho * self.u[i]);
        }
    }
}
