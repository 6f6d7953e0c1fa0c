//! Every solver on problems with known answers, under seeded rescalings and shifts.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::prelude::*;

use crate::roster::*;

const SEEDS: u64 = 6;
/// How near to the answer a converged run must be, in the original units.
const ACCURACY: f64 = 2e-3;

/// These may use up their iterations in a curved valley, or where an offset hides its width.
const MAY_CREEP: [&str; 2] = ["GradientDescent", "TrustConstrained"];

type Function = fn(&[Var]) -> Var;
type Equations = fn(&[Var]) -> Vec<Var>;

#[derive(Clone, Copy)]
struct Problem {
    name: &'static str,
    objective: Function,
    start: &'static [f64],
    bounds: Option<(&'static [f64], &'static [f64])>,
    /// Each with its lower and upper limit.
    constraints: &'static [(Function, f64, f64)],
    answer: &'static [f64],
}

const INF: f64 = f64::INFINITY;

const VALLEY: Problem = Problem {
    name: "Rosenbrock",
    objective: |x| (1.0 - x[0]).powi(2) + 100.0 * (x[1] - x[0] * x[0]).powi(2),
    start: &[-1.2, 1.0],
    bounds: None,
    constraints: &[],
    answer: &[1.0, 1.0],
};

const FREE: [Problem; 3] = [
    VALLEY,
    Problem {
        name: "a bowl from zero",
        objective: |x| (x[0] - 2.0).cosh() + (x[1] + x[0] - 1.0).powi(2) + (x[2] - x[1]).powi(2),
        start: &[0.0; 3],
        answer: &[2.0, -1.0, -1.0],
        ..VALLEY
    },
    Problem {
        name: "an answer of zero",
        objective: |x| x[0].exp() - x[0] + (x[1] - 3.0 + x[0]).powi(2),
        start: &[1.0, 1.0],
        answer: &[0.0, 3.0],
        ..VALLEY
    },
];

const BOXED: [Problem; 2] = [
    Problem {
        name: "Rosenbrock in a box",
        bounds: Some((&[-2.0, -2.0], &[0.5, 2.0])),
        answer: &[0.5, 0.25],
        ..VALLEY
    },
    Problem {
        name: "a slope and a bowl",
        objective: |x| x[0] + (x[1] - 2.0).powi(2),
        start: &[5.0, 0.0],
        bounds: Some((&[2.0, -9.0], &[8.0, 9.0])),
        answer: &[2.0, 2.0],
        ..VALLEY
    },
];

const LIMITED: [Problem; 3] = [
    Problem {
        name: "a plane on a disc",
        objective: |x| x[0] + x[1],
        start: &[0.5, 0.0],
        constraints: &[(|x| x[0] * x[0] + x[1] * x[1], -INF, 2.0)],
        answer: &[-1.0, -1.0],
        ..VALLEY
    },
    Problem {
        name: "a projection from zero",
        objective: |x| x[0] * x[0] + x[1] * x[1] + x[2] * x[2],
        start: &[0.0; 3],
        constraints: &[(|x| x[0] + 2.0 * x[1], 5.0, INF), (|x| x[2] - x[0], 0.0, 0.0)],
        answer: &[5.0 / 9.0, 20.0 / 9.0, 5.0 / 9.0],
        ..VALLEY
    },
    Problem {
        name: "Hock and Schittkowski's 71",
        objective: |x| x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        start: &[1.0, 5.0, 5.0, 1.0],
        bounds: Some((&[1.0; 4], &[5.0; 4])),
        constraints: &[
            (|x| x.iter().copied().product(), 25.0, INF),
            (|x| x.iter().map(|x| x * x).sum(), 40.0, 40.0),
        ],
        answer: &[1.0, 4.742_999_4, 3.821_150_3, 1.379_408_2],
    },
];

/// Changes of units v ↦ factor·(v + shift). Odd seeds shift as well as rescale.
struct Disguise {
    variables: Vec<(f64, f64)>,
    outputs: Vec<(f64, f64)>,
}

impl Disguise {
    fn new(seed: u64, variables: usize, outputs: usize) -> Self {
        let mut chance = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut draw = |most: i32| {
            let shift = f64::from(chance.random_range(-1000..=1000));
            (2f64.powi(chance.random_range(-most..=most)), shift * (seed % 2) as f64)
        };
        let variables = (0..variables).map(|_| draw(20)).collect();
        Self { variables, outputs: (0..outputs).map(|_| draw(40)).collect() }
    }

    fn posed(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.variables).map(|(x, (factor, shift))| factor * (x + shift)).collect()
    }

    fn original<S: Scalar>(&self, z: &[S]) -> Vec<S> {
        z.iter().zip(&self.variables).map(|(&z, &(factor, shift))| z / factor - shift).collect()
    }

    fn output<S: Scalar>(&self, k: usize, value: S) -> S {
        (value + self.outputs[k].1) * self.outputs[k].0
    }

    fn is_at(&self, found: &Solution, answer: &[f64]) -> bool {
        self.original(&found.x).iter().zip(answer).all(|(x, a)| (x - a).abs() <= ACCURACY)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Demand {
    /// The solver must converge, at the answer.
    Solve,
    /// The same, when it is told the variables' scales.
    SolveWithScales,
    /// It may fail, but must say so.
    Honesty,
    /// The same, from values alone.
    HonestyByValues,
}

fn cross(solvers: &[Entrant], problems: &[Problem], demand: Demand) {
    let mut faults = Faults::default();
    for (problem, seed) in problems.iter().flat_map(|p| (0..SEEDS).map(move |seed| (p, seed))) {
        let disguise = &Disguise::new(seed, problem.start.len(), 1 + problem.constraints.len());
        let objective = |z: &[Var]| disguise.output(0, (problem.objective)(&disguise.original(z)));
        let mut question = Question::new(&objective, &disguise.posed(problem.start));
        question.bounds = problem.bounds.map(|(l, u)| (disguise.posed(l), disguise.posed(u)));
        question.by_values = demand == Demand::HonestyByValues;
        if demand == Demand::SolveWithScales {
            question.scales = Some(disguise.variables.iter().map(|units| units.0).collect());
        }
        for (k, &(c, lower, upper)) in (1..).zip(problem.constraints) {
            let posed = move |z: &[Var]| vec![disguise.output(k, c(&disguise.original(z)))];
            let [lower, upper] = [lower, upper].map(|limit| [disguise.output(k, limit)]);
            question.constraints = question.constraints.between(posed, &lower, &upper);
        }
        for (name, solve) in solvers {
            let found = solve(&question);
            let is_right = disguise.is_at(&found, problem.answer);
            let holds = match demand {
                _ if MAY_CREEP.contains(name) => is_right || !found.converged(),
                Demand::Solve | Demand::SolveWithScales => is_right && found.converged(),
                Demand::Honesty | Demand::HonestyByValues => is_right || !found.converged(),
            };
            let label = format!("{name}, {}, seed {seed}", problem.name);
            faults.unless(holds, &format!("{label}, {:?}", disguise.original(&found.x)), &found);
        }
    }
    faults.assert_none();
}

#[test]
fn smooth_solvers_solve_in_any_units() {
    for demand in [Demand::Solve, Demand::SolveWithScales, Demand::HonestyByValues] {
        cross(BOUNDED, &[&FREE[..], &BOXED].concat(), demand);
        cross(UNBOUNDED, &FREE, demand);
    }
}

#[test]
fn constrained_solvers_solve_in_any_units() {
    for demand in [Demand::Solve, Demand::SolveWithScales] {
        cross(CONSTRAINED, &[&FREE[..], &BOXED, &LIMITED].concat(), demand);
    }
}

#[test]
fn proximal_solvers_are_honest_in_any_units() {
    cross(PROXIMAL, &[&FREE[..], &BOXED].concat(), Demand::Honesty);
}

#[test]
fn stochastic_solvers_are_honest_in_any_units() {
    cross(STOCHASTIC, &[&FREE[..], &BOXED].concat(), Demand::Honesty);
}

#[test]
fn derivative_free_solvers_are_honest_in_any_units() {
    cross(&DERIVATIVE_FREE[..4], &FREE, Demand::HonestyByValues);
    cross(DERIVATIVE_FREE, &BOXED, Demand::HonestyByValues);
}

#[test]
fn fits_and_roots_are_found_in_any_units() {
    let systems: [(Equations, &[f64], &[f64]); 3] = [
        (|x| vec![1.0 - x[0], 10.0 * (x[1] - x[0] * x[0])], &[-1.2, 1.0], &[1.0, 1.0]),
        (|x| vec![x[0].exp() - 1.0, x[0] + x[1] - 3.0], &[1.0, 0.0], &[0.0, 3.0]),
        (|x| vec![x[0] + x[1].powi(3) + x[1] - 4.0, x[0] - 2.0 * x[1]], &[0.0; 2], &[2.0, 1.0]),
    ];
    let mut faults = Faults::default();
    for ((system, start, answer), seed) in
        systems.iter().flat_map(|s| (0..SEEDS).map(move |k| (s, k)))
    {
        let disguise = Disguise::new(seed, 2, 2);
        let start = disguise.posed(start);
        // Residuals share a unit, since their weights define the fit. Equations need not.
        let posed = |z: &[Var], unit: fn(usize) -> usize| -> Vec<Var> {
            let rows = system(&disguise.original(z)).into_iter().enumerate();
            rows.map(|(k, r)| r * disguise.outputs[unit(k)].0).collect()
        };
        let residuals = |z: &[Var]| posed(z, |_| 0);
        for (name, found) in [
            (
                "LM",
                (*LevenbergMarquardt::new().minimize_autodiff(residuals, &start).unwrap()).clone(),
            ),
            (
                "TRF",
                (*TrustRegionReflective::new().minimize_autodiff(residuals, &start).unwrap())
                    .clone(),
            ),
            ("Dogleg", Dogleg::new().find_root_autodiff(|z| posed(z, |k| k), &start).unwrap()),
        ] {
            let holds = found.converged() && disguise.is_at(&found, answer);
            faults.unless(holds, &format!("{name}, {answer:?}, seed {seed}"), &found);
        }
    }
    faults.assert_none();
}
