//! ADMM for f(x) + g(z) subject to Ax + Bz = c, with the user's own steps.

use std::fmt;
use std::ops::ControlFlow;

use super::iteration::Tuning;
use super::solver::Admm;
use crate::Error;
use crate::error::{check_finite, check_length};
use crate::run::{self, Ending, Observed, Run, Solution, Solver, Stall, Status, Stop};
use crate::solvers::proximal::balance::Balance;
use crate::solvers::proximal::operator::{Operator, check_operand};
use crate::solvers::proximal::walk::{Finding, Progress, stagnation};
use crate::step::linalg::{all_finite, distance, norm, norm_inf, scale};
use crate::termination::certificates::{self, RelativeResidual, Residual};
use crate::termination::stagnation::Stagnation;

const DEFAULT_TOLERANCE: f64 = 1e-8;
/// A violation that outlasts a growth of ρ by this factor is there to stay.
const HOPELESS: f64 = 1e25;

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
    /// steps to be exact. An evaluation is one call of each of the three methods.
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
        self.settings().refuse_scales("`Admm::general`")?;
        coupling.check(x0, z0)?;
        let mut split = Split { run: Run::new(self, &[x0, z0].concat())?, splitting };
        run::solve(
            &mut split,
            |split, start| solve(split, coupling, tuning, start),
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

struct Split<'a> {
    run: Run<'a>,
    splitting: &'a mut dyn Splitting,
}

impl<'a> AsMut<Run<'a>> for Split<'a> {
    fn as_mut(&mut self) -> &mut Run<'a> {
        &mut self.run
    }
}

fn solve(split: &mut Split, coupling: Coupling, tuning: Tuning, start: &[f64]) -> Ending {
    let zeros = vec![0.0; coupling.c.len()];
    let (x, z) = start.split_at(coupling.a.shape().1);
    split.run.charge()?;
    let mut state = State {
        coupling,
        tuning,
        rho: tuning.rho.unwrap_or(1.0),
        both: start.to_vec(),
        value: split.splitting.value(x, z),
        ax: zeros.clone(),
        bz: zeros.clone(),
        u: zeros,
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
    split.run.solution.multipliers.clone_from(&state.u);
    run::iterate(
        split,
        &mut state,
        |_, state| Ok(state.finding.at(&state.both, state.value)),
        |split, state| state.step(split),
    )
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

    /// ρ‖Aᵀv‖.
    fn dual_norm(&self, v: &[f64]) -> f64 {
        let mut product = vec![0.0; self.coupling.a.shape().1];
        self.coupling.a.multiply_transposed(v, &mut product);
        self.rho * norm(&product)
    }

    fn step(&mut self, split: &mut Split) -> Result<(), Stop> {
        if self.stagnation.progress() == Progress::Stuck {
            let hopeless = self.rho > HOPELESS * self.tuning.rho.unwrap_or(1.0)
                && self.residuals[0].error() > DEFAULT_TOLERANCE.sqrt();
            return Err(if hopeless { Status::Infeasible.into() } else { Stall::NoDescent.into() });
        }
        split.run.charge()?;
        let (Coupling { a, b, c }, alpha) = (self.coupling, self.tuning.relaxation);
        let n = a.shape().1;
        let x_target = self.each(|i| c[i] - self.bz[i] - self.u[i]);
        split.splitting.update_x(&x_target, self.rho, &mut self.both[..n]);
        a.multiply(&self.both[..n], &mut self.ax);

        let relaxed = |i: usize| self.ax[i] + (alpha - 1.0) * (self.ax[i] + self.bz[i] - c[i]);
        let z_target = self.each(|i| c[i] - relaxed(i) - self.u[i]);
        split.splitting.update_z(&z_target, self.rho, &mut self.both[n..]);
        let last_bz = self.bz.clone();
        b.multiply(&self.both[n..], &mut self.bz);
        self.u = self.each(|i| self.bz[i] - z_target[i]);

        if !all_finite(&self.both) || !all_finite(&self.ax) || !all_finite(&self.u) {
            split.run.note("`update_x` or `update_z` gave a number that is not finite.");
            return Err(Status::Failed.into());
        }
        self.value = split.splitting.value(&self.both[..n], &self.both[n..]);
        self.test(&mut split.run, &x_target);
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
        let imbalance = self.dual_norm(&self.each(|i| x_target[i] - self.ax[i] + self.u[i]));
        let rounding = f64::EPSILON * self.dual_norm(&self.ax);
        // The terms of Aᵀy may cancel, so they are measured as ‖A‖‖y‖, by a lower estimate of ‖A‖.
        self.gain = self.gain.max(self.dual_norm(&self.ax) / (self.rho * norm(&self.ax)));
        let dual_terms = self.dual_norm(&self.u).max(self.gain * self.rho * norm(&self.u));
        self.residuals[1].read(imbalance.max(rounding), dual_terms);

        let tolerance = run.tolerance_or(DEFAULT_TOLERANCE);
        let [primal, dual] = self.residuals.map(RelativeResidual::error);
        let passed =
            certificates::primal_dual(self.residuals, tolerance).filter(|_| self.value.is_finite());
        self.finding = Finding {
            violation: norm_inf(&residual),
            residual: primal,
            ..Finding::new(primal.max(dual), passed)
        };
        self.stagnation.record([self.value, self.finding.optimality, primal]);
        run.feasible = tolerance * terms;
        if run.offer(self.finding.at(&self.both, self.value)) || passed.is_some() {
            run.solution.multipliers = self.each(|i| self.rho * self.u[i]);
        }
    }
}
