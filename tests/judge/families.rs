//! What every family owes: `scales`, a named culprit, no end to a slope, and honest budgets.

use std::cell::Cell;

use thalweg::distributed::Alone;
use thalweg::prelude::*;
use thalweg::proximal::{Coupling, Identity, Splitting};
use thalweg::{Stall, Test};

use crate::roster::*;

/// ½·curvature·x² − 3x + |z|, for the constraint x − z = 0.
struct Halves {
    curvature: f64,
}

impl Splitting for Halves {
    fn update_x(&mut self, target: &[f64], rho: f64, x: &mut [f64]) {
        x[0] = (3.0 + rho * target[0]) / (self.curvature + rho);
    }

    fn update_z(&mut self, target: &[f64], rho: f64, z: &mut [f64]) {
        z[0] = -target[0];
        prox::L1::new(1.0).apply(z, 1.0 / rho);
    }

    fn value(&mut self, x: &[f64], z: &[f64]) -> f64 {
        0.5 * self.curvature * x[0] * x[0] - 3.0 * x[0] + z[0].abs()
    }
}

fn split(solver: impl MinimizeSplit, curvature: f64) -> Solution {
    let (a, b) = (Identity::new(1), Identity::new(1).times(-1.0));
    let coupling = Coupling::new(&a, &b, &[0.0]);
    solver.minimize_split(&mut Halves { curvature }, coupling, &[0.0], &[0.0]).unwrap()
}

#[test]
fn no_family_converges_down_an_endless_slope() {
    let slope = |x: &[Var]| (x[0] - 1.0).powi(2) - 3.0 * x[1];
    let (question, l1) = (Question::new(&slope, &[0.0; 2]), || prox::L1::new(1.0));
    let mut faults = Faults::default();
    for (name, solve) in with_derivatives().chain(&DERIVATIVE_FREE[..4]) {
        let found = solve(&question);
        faults.unless(!found.converged() && found.value < found.start_value, name, &found);
    }
    let quadratic = Quadratic::new(&[2.0, 0.0, 0.0, 0.0], &[-2.0, -3.0]).unwrap();
    let found = split(Admm::general(), 0.0);
    faults.unless(!found.converged() && found.notes[0].starts_with("x[0]"), "split", &found);
    let across = Lbfgs::new().across(&Alone);
    for (name, found) in [
        ("Fista", question.ask(Fista::new(l1()))),
        ("ChambollePock", question.ask(ChambollePock::new(l1(), Identity::new(2)))),
        ("quadratic", Admm::new(l1()).minimize_quadratic(&quadratic, &[0.0; 2]).unwrap()),
        ("sweeps", CoordinateDescent::new(l1()).minimize_quadratic(&quadratic, &[0.0; 2]).unwrap()),
        ("Admm", question.ask(Admm::new(l1()))),
        ("consensus", ConsensusAdmm::new(l1()).minimize_autodiff(slope, &[0.0; 2]).unwrap()),
        ("across", across.minimize_autodiff(slope, &[0.0; 2]).unwrap()),
        ("annealing", question.ask(SimulatedAnnealing::new())),
        ("hopping", question.ask(BasinHopping::new())),
        ("starts", question.ask(MultiStart::new(Lbfgs::new()).region(&[0.0; 2], &[1.0; 2]))),
    ] {
        faults.unless(found.status == Status::Unbounded, name, &found);
    }
    faults.assert_none();
    let both = |x: &[Var]| vec![x[1] * x[1], slope(x)];
    let front = Scalarization::chebyshev(Lbfgs::new()).minimize_autodiff(both, &[0.0; 2]).unwrap();
    assert_eq!(front.status, Status::Unbounded);
}

#[test]
fn a_run_that_is_cut_short_names_its_culprit_in_every_family() {
    // Only x[1] is away from its best.
    let f = |x: &[Var]| x[0].powi(2) + (x[1] - 3.0).cosh();
    let question = Question::new(&f, &[0.0, -1.0]);
    let boxed = || prox::BoxSet::new(&[-1.0, -5.0], &[1.0, 50.0]);

    let mut faults = Faults::default();
    for (name, found) in [
        ("Fista", question.ask(Fista::new(prox::L1::new(0.1)).max_iterations(2))),
        ("Admm", question.ask(Admm::new(prox::L1::new(0.1)).max_iterations(2))),
        ("FrankWolfe", question.ask(FrankWolfe::new(boxed()).max_iterations(1))),
        ("Adam", question.ask(Adam::new(0.01).max_iterations(2))),
        ("PatternSearch", question.ask(PatternSearch::new().max_iterations(2))),
        ("Powell", question.ask(Powell::new().max_iterations(1))),
    ] {
        let is_named = found.notes.iter().any(|note| note.contains("x[1]"));
        faults.unless(found.status == Status::MaxIterations && is_named, name, &found);
    }

    let found = split(Admm::general().max_iterations(2), 1.0);
    let is_named = |note: &String| note.starts_with("Constraint 0") || note.starts_with("x[0]");
    faults.unless(found.notes.iter().any(is_named), "split", &found);
    faults.assert_none();

    let solver = Scalarization::weighted_sum(Lbfgs::new().max_iterations(1)).divisions(2);
    let front =
        solver.minimize_autodiff(|x| vec![f(x), (x[1] - 9.0).cosh()], &[0.0, -1.0]).unwrap();
    assert!(front.notes.iter().any(|note| note.contains("x[1]")), "{front}");
}

#[test]
fn a_lasso_that_is_cut_short_names_a_variable() {
    // More variables want to leave zero than the first working set takes, and x[0] wants it least.
    let n = 101;
    let a: Vec<f64> = (0..n * n).map(|k| f64::from(k / n == k % n)).collect();
    let b: Vec<f64> = (0..n).map(|i| 2.0 + i as f64).collect();
    let solver = CoordinateDescent::new(prox::L1::new(1.0)).max_iterations(1);
    let squares = Quadratic::least_squares(&a, &b).unwrap();
    let found = solver.minimize_quadratic(&squares, &vec![0.0; n]).unwrap();
    assert_eq!(found.notes, ["x[0] had not settled: alone, it would move by 1.0e0."]);
}

#[test]
fn scales_let_a_search_by_values_solve_in_any_units() {
    let (scales, answer) = ([1e-9, 1e9], [2.0, -1.0]);
    let f = |x: &[Var]| {
        let z = [x[0] / scales[0], x[1] / scales[1]];
        (z[0] - 2.0).cosh() + (z[0] + z[1] - 1.0).powi(2)
    };
    let question = Question::new(&f, &[0.0; 2]);
    let question = Question { scales: Some(scales.to_vec()), by_values: true, ..question };
    let mut faults = Faults::default();
    let mut check = |name: &str, found: Solution| {
        let is_right = (0..2).all(|i| (found.x[i] / scales[i] - answer[i]).abs() < 1e-5);
        faults.unless(found.converged() && is_right, name, &found);
    };
    DERIVATIVE_FREE[..4].iter().for_each(|(name, solve)| check(name, solve(&question)));
    check("annealing", question.ask(SimulatedAnnealing::new()));
    check("hopping", question.ask(BasinHopping::new().patience(5)));
    faults.assert_none();
}

#[test]
fn frank_wolfe_takes_the_same_steps_in_any_stated_units() {
    let solve = |units: [f64; 2]| {
        let f = |x: &[Var]| (x[0] / units[0] - 0.3).cosh() + 3.0 * (x[1] / units[1] - 0.6).powi(2);
        let solver = FrankWolfe::new(prox::BoxSet::new(&[0.0; 2], &units)).scales(&units);
        solver.minimize_autodiff(f, &[0.0; 2]).unwrap()
    };
    let unit = 2f64.powi(20);
    let (plain, scaled) = (solve([1.0; 2]), solve([1.0 / unit, unit]));
    assert!(scaled.converged() && (scaled.x[0] * unit - 0.3).abs() < 1e-6, "{scaled}");
    assert!((scaled.x[1] / unit - 0.6).abs() < 1e-6, "{scaled}");
    assert!(scaled.iterations <= 2 * plain.iterations, "{plain}\n{scaled}");
}

#[test]
fn scales_set_what_is_negligible_for_splittings_and_lassos() {
    // Under a small ρ it is the constraint that holds last.
    let solver = Admm::general().rho(0.1).adaptive(false);
    let (fine, coarse) = (split(solver.clone(), 1.0), split(solver.scales(&[1e4; 2]), 1.0));
    assert!(fine.converged() && (fine.x[0] - 2.0).abs() < 1e-7, "{fine}");
    assert!(coarse.converged() && (coarse.x[0] - 2.0).abs() < 1e-3, "{coarse}");
    assert!(coarse.iterations < fine.iterations);

    // The second variable is worth 10⁻¹⁸ of the value, which no gap can show.
    let squares = Quadratic::least_squares(&[1.0, 0.0, 0.0, 1e-9], &[2.0, 1e-9]).unwrap();
    let solver = CoordinateDescent::new(prox::L1::weighted(&[1.0, 1e-19])).scales(&[1.0; 2]);
    let found = solver.minimize_quadratic(&squares, &[1.0, 0.0]).unwrap();
    assert!(found.converged() && (found.x[1] - 0.9).abs() < 1e-8, "{found}");
}

#[test]
fn a_short_step_is_measured_in_the_stated_units() {
    let f = |x: &[Var]| (1e9 * x[0] - 3.0).cosh();
    let solver = Newton::new().step_tolerance(1e-3);
    let found = solver.clone().minimize_autodiff(f, &[0.0]).unwrap();
    assert_eq!((found.status, found.iterations), (Status::Stalled(Stall::SmallStep), 1));
    let found = solver.scales(&[1e-9]).minimize_autodiff(f, &[0.0]).unwrap();
    assert!((1e9 * found.x[0] - 3.0).abs() < 1e-3, "{found}");
}

#[test]
fn a_kink_on_a_face_of_a_set_holds_no_variable() {
    // For x[0] ≥ 0 this is x[0]² − x[0]/4 + …, but at the tie its slope points out of the set.
    let f = |x: &[Var]| 0.75 * x[0] - x[0].max(0.0) + x[0] * x[0] + x[2];
    let question = Question::new(&f, &[0.0, 1.0, 0.0]);
    let (simplex, boxed) = (prox::Simplex::new(1.0), prox::BoxSet::new(&[0.0; 3], &[1.0; 3]));
    let primal_dual = ChambollePock::new(prox::Zero, Identity::new(3)).plus(simplex);
    let mut faults = Faults::default();
    for (name, found) in [
        ("Fista", question.ask(Fista::new(simplex))),
        ("Admm", question.ask(Admm::new(simplex))),
        ("ChambollePock", question.ask(primal_dual)),
        ("FrankWolfe", question.ask(FrankWolfe::new(simplex))),
        ("FrankWolfe in a box", question.ask(FrankWolfe::new(boxed))),
    ] {
        faults.unless(found.converged() && (found.x[0] - 0.125).abs() < 1e-6, name, &found);
    }
    faults.assert_none();

    // A convex kink is the minimum, although the slope beside it leads on.
    let solver = FrankWolfe::new(prox::L2Ball::new(1.0));
    let found = solver.minimize_autodiff(|x| x[0].abs() + x[1] * x[1], &[0.0; 2]).unwrap();
    assert_eq!((found.status, found.x), (Status::Converged(Test::DualityGap), vec![0.0; 2]));
}

/// The last evaluations of a run are the judge's. Each must be counted, and none overrun a budget.
fn assert_metered(name: &str, solver: impl Minimize + Clone) {
    let calls = Cell::new(0);
    let run = |budget: usize| {
        calls.set(0);
        let f = |x: &[f64]| {
            calls.set(calls.get() + 1);
            (x[0] - 1.0).cosh() + (x[1] + x[0]).powi(2)
        };
        let found = solver.clone().max_evaluations(budget).minimize(f, &[3.0, 0.0]).unwrap();
        assert!(found.evaluations == calls.get() && calls.get() <= budget, "{name}: {found}");
        found
    };
    let whole = run(1_000_000);
    assert!(whole.converged(), "{name}: {whole}");
    for budget in whole.evaluations.saturating_sub(30).max(1)..whole.evaluations {
        let _ = run(budget);
    }
}

#[test]
fn the_judge_draws_on_the_budget_in_every_family() {
    assert_metered("Lbfgs", Lbfgs::new());
    assert_metered("Sqp", Sqp::new().subject_to(Constraints::new().at_most(|x| x[0], 0.5)));
    assert_metered("Fista", Fista::new(prox::L1::new(0.1)));
    assert_metered("Admm", Admm::new(prox::L1::new(0.1)));
    assert_metered("FrankWolfe", FrankWolfe::new(prox::L1Ball::new(1.0)));
    assert_metered("Sgd", Sgd::new(0.1));
    assert_metered("NelderMead", NelderMead::new());
    assert_metered("CmaEs", CmaEs::new().restarts(0));

    let calls = Cell::new(0);
    let fit = |budget: usize| {
        calls.set(0);
        let residuals = |x: &[f64]| {
            calls.set(calls.get() + 1);
            vec![x[0] + x[1] - 1.0, (x[0] + x[1]).exp() - 2.0]
        };
        let solver = LevenbergMarquardt::new().max_evaluations(budget);
        let fit = solver.minimize(residuals, &[1.0, 1.0]).unwrap();
        assert!(fit.evaluations == calls.get() && calls.get() <= budget, "{fit}");
        fit.evaluations
    };
    (1..fit(1_000_000)).for_each(|budget| _ = fit(budget));
}
