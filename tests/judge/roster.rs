//! Solvers behind one type, so that a test can loop over them.

use thalweg::prelude::*;
use thalweg::smooth::Subproblem;

pub type Closure<'a> = &'a dyn Fn(&[Var]) -> Var;

/// What a solver is asked.
#[derive(Clone)]
pub struct Question<'a> {
    pub objective: Closure<'a>,
    pub start: Vec<f64>,
    pub bounds: Option<(Vec<f64>, Vec<f64>)>,
    pub constraints: Constraints<'a>,
    pub scales: Option<Vec<f64>>,
    /// Whether the solver is given values alone.
    pub by_values: bool,
}

impl<'a> Question<'a> {
    pub fn new(objective: Closure<'a>, start: &[f64]) -> Self {
        let (start, constraints) = (start.to_vec(), Constraints::new());
        Self { objective, start, bounds: None, constraints, scales: None, by_values: false }
    }

    pub fn within(self, lower: &[f64], upper: &[f64]) -> Self {
        Self { bounds: Some((lower.to_vec(), upper.to_vec())), ..self }
    }

    pub fn subject_to(self, constraints: Constraints<'a>) -> Self {
        Self { constraints, ..self }
    }

    pub fn ask(&self, solver: impl Minimize) -> Solution {
        let solver = self.scales.iter().fold(solver, |solver, scales| solver.scales(scales));
        let value = |x: &[f64]| {
            (self.objective)(&x.iter().map(|&x| x.into()).collect::<Vec<Var>>()).value()
        };
        match self.by_values {
            true => solver.minimize(value, &self.start).unwrap(),
            false => solver.minimize_autodiff(self.objective, &self.start).unwrap(),
        }
    }

    fn boxed<S: Bounded>(&self, solver: S) -> S {
        self.bounds.iter().fold(solver, |solver, (lower, upper)| solver.bounds(lower, upper))
    }

    pub fn ask_boxed(&self, solver: impl Minimize + Bounded) -> Solution {
        self.ask(self.boxed(solver))
    }

    fn ask_constrained(&self, solver: impl SubjectTo + Bounded) -> Solution {
        self.ask(self.boxed(solver).subject_to(self.constraints.clone()))
    }
}

pub type Entrant = (&'static str, fn(&Question) -> Solution);

pub const BOUNDED: &[Entrant] = &[
    ("Auto", |q| q.ask_boxed(Auto::new())),
    ("Lbfgs", |q| q.ask_boxed(Lbfgs::new())),
    ("Bfgs", |q| q.ask_boxed(Bfgs::new())),
    ("NewtonCg", |q| q.ask_boxed(NewtonCg::new())),
    ("TrustRegion", |q| q.ask_boxed(TrustRegion::new())),
    ("free TrustRegion", |q| q.ask_boxed(TrustRegion::new().subproblem(Subproblem::HessianFree))),
    ("CubicRegularization", |q| q.ask_boxed(CubicRegularization::new())),
    ("GradientDescent", |q| q.ask_boxed(GradientDescent::new())),
];

pub const UNBOUNDED: &[Entrant] = &[
    ("Newton", |q| q.ask(Newton::new())),
    ("ConjugateGradient", |q| q.ask(ConjugateGradient::new())),
];

pub const CONSTRAINED: &[Entrant] = &[
    ("constrained Auto", |q| q.ask_constrained(Auto::new())),
    ("InteriorPoint", |q| q.ask_constrained(InteriorPoint::new())),
    ("Sqp", |q| q.ask_constrained(Sqp::new())),
    ("TrustConstrained", |q| q.ask_constrained(TrustConstrained::new())),
    ("AugmentedLagrangian", |q| q.ask_constrained(AugmentedLagrangian::new())),
];

pub const PROXIMAL: &[Entrant] = &[
    ("Fista", |q| q.ask_boxed(Fista::new(prox::Zero).max_iterations(2000))),
    ("Ista", |q| q.ask_boxed(Ista::new(prox::Zero).max_iterations(2000))),
    ("Admm", |q| q.ask_boxed(Admm::new(prox::Zero).max_iterations(1000))),
    ("CoordinateDescent", |q| q.ask_boxed(CoordinateDescent::new(prox::Zero).max_iterations(2000))),
    ("ChambollePock", |q| {
        let identity = thalweg::proximal::Identity::new(q.start.len());
        q.ask_boxed(ChambollePock::new(prox::Zero, identity).max_iterations(2000))
    }),
];

pub const STOCHASTIC: &[Entrant] = &[
    ("Sgd", |q| q.ask_boxed(Sgd::new(0.01).max_iterations(2000))),
    ("Adam", |q| q.ask_boxed(Adam::new(0.01).max_iterations(2000))),
];

pub const DERIVATIVE_FREE: &[Entrant] = &[
    ("NelderMead", |q| q.ask_boxed(NelderMead::new())),
    ("Powell", |q| q.ask_boxed(Powell::new())),
    ("PatternSearch", |q| q.ask_boxed(PatternSearch::new())),
    ("CmaEs", |q| q.ask_boxed(CmaEs::new().max_evaluations(5000))),
    ("MultiStart", |q| q.ask_boxed(MultiStart::new(Lbfgs::new()).max_evaluations(5000))),
];

pub fn smooth() -> impl Iterator<Item = &'static Entrant> {
    BOUNDED.iter().chain(UNBOUNDED)
}

/// Every solver of a single objective that uses derivatives.
pub fn with_derivatives() -> impl Iterator<Item = &'static Entrant> {
    smooth().chain(CONSTRAINED).chain(PROXIMAL).chain(STOCHASTIC)
}

/// Collects complaints, so that one run of a test shows them all.
#[derive(Default)]
pub struct Faults(Vec<String>);

impl Faults {
    pub fn unless(&mut self, holds: bool, name: &str, found: &Solution) {
        if !holds {
            let Solution { status, x, iterations, notes, .. } = found;
            self.0.push(format!("{name}: {status:?} at {x:?} after {iterations}, {notes:?}"));
        }
    }

    #[track_caller]
    pub fn assert_none(self) {
        assert!(self.0.is_empty(), "{} faults:\n{}", self.0.len(), self.0.join("\n"));
    }
}
