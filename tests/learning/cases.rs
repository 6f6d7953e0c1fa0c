//! Faults that users of other libraries have met, in every proximal solver.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::time::Duration;

use thalweg::Error;
use thalweg::prelude::*;

use crate::support::{Kind, all_solvers, assert_solved};

/// Every solver finds the minimum `x` of f + `weight`·‖x‖₁.
#[track_caller]
fn all_find(weight: f64, f: impl Fn(&[Var]) -> Var, x0: &[f64], x: &[f64], within: f64) {
    for solver in all_solvers(prox::L1::new(weight)) {
        let solver =
            if solver.kind == Kind::ChambollePock { solver.tolerance(1e-8) } else { solver };
        assert_solved(&solver.minimize_autodiff(&f, x0).unwrap(), x, within, solver.kind);
    }
}

#[test]
fn no_global_lipschitz_constant_is_needed() {
    for start in [0.0, -30.0, 30.0] {
        all_find(1.0, |x| x[0].exp() - 5.0 * x[0], &[start], &[4f64.ln()], 1e-7);
    }
}

#[test]
fn admm_does_not_stop_on_one_residual() {
    let f = |x: &[Var]| 0.5 * (x[0] - 4.0).powi(2);
    let quadratic = Quadratic::least_squares(&[1.0], &[4.0]).unwrap();
    for rho in [1e4, 1e-4, 1e20, 1e-20] {
        let solver = Admm::new(prox::L1::new(1.0)).rho(rho);
        assert_solved(&solver.minimize_autodiff(f, &[0.0]).unwrap(), &[3.0], 1e-7, rho);
        assert_solved(&solver.minimize_quadratic(&quadratic, &[0.0]).unwrap(), &[3.0], 1e-7, rho);
        let fixed =
            solver.adaptive(false).max_iterations(200).minimize_autodiff(f, &[0.0]).unwrap();
        assert!(!fixed.converged() || (fixed.x[0] - 3.0).abs() < 1e-7, "{fixed}");
    }
}

#[test]
fn a_trial_point_that_is_not_finite_is_stepped_back_from() {
    all_find(1.0, |x| 9.0 * x[0] - x[0].ln(), &[1.0], &[0.1], 1e-8);
}

#[test]
fn a_start_that_is_not_finite_names_the_operation() {
    for solver in all_solvers(prox::L1::new(1.0)) {
        let error = solver.minimize_autodiff(|x| x[0].powi(2) + x[0].ln(), &[-1.0]).unwrap_err();
        assert!(matches!(error, Error::NotFinite { .. }) && error.to_string().contains("`ln("));
    }
}

#[test]
fn an_optimal_start_takes_no_step() {
    for solver in all_solvers(prox::Zero) {
        let flat = solver.minimize_autodiff(|x| (x[0] - 3.0).powi(4), &[3.0]).unwrap();
        let boxed = solver.bounds(&[0.0, 0.0], &[4.0, 1.0]);
        let held = boxed.minimize_autodiff(|x| -2.0 * x[0], &[4.0, 0.5]).unwrap();
        assert!([flat, held].iter().all(|s| s.converged() && s.iterations == 0), "{boxed:?}");
    }
    for solver in &all_solvers(prox::L1::new(1.0))[..5] {
        let solution =
            solver.minimize_autodiff(|x| 0.5 * (x[0] - 4.0).powi(2) + 0.5 * x[1], &[3.0, 0.0]);
        let solution = solution.unwrap();
        assert!(solution.converged() && solution.iterations == 0 && solution.start_value == 3.5);
    }
}

#[test]
fn the_minimum_of_the_smooth_part_is_not_taken_for_the_answer() {
    for c in [1.0, 1e-14, 1e14] {
        all_find(c, |x| c * 0.5 * (x[0] - 4.0).powi(2), &[4.0], &[3.0], 1e-6);
    }
}

#[test]
fn negative_curvature_is_crossed() {
    all_find(0.0, |x| x[0].powi(4) / 4.0 - x[0].powi(2) / 2.0, &[0.1], &[1.0], 1e-7);
}

#[test]
fn an_unbounded_objective_does_not_converge() {
    for solver in all_solvers(prox::L1::new(0.5)) {
        let solution = solver.minimize_autodiff(|x| x[0] + x[1].powi(2), &[0.0, 1.0]).unwrap();
        assert!(!solution.converged() && solution.value < -100.0, "{:?}: {solution}", solver.kind);
    }
}

#[test]
fn budgets_are_never_overrun() {
    fn valley<S: Scalar>(x: &[S]) -> S {
        (x[0] - 1.0).powi(2) + 50.0 * (x[1] - x[0].powi(2)).powi(2)
    }
    let penalty = prox::L1::new(0.25);
    for (solver, budget) in (1..=30).flat_map(|n| all_solvers(penalty.clone()).map(|s| (s, n))) {
        let calls = Cell::new(0);
        let count = || calls.set(calls.get() + 1);
        let limited = solver.clone().max_evaluations(budget);
        let exact = limited.minimize_autodiff(|x| (count(), valley(x)).1, &[-2.0, 2.0]).unwrap();
        assert!(calls.take() <= budget && exact.evaluations <= budget, "{limited:?}");
        let differenced = limited.minimize(|x| (count(), valley(x)).1, &[-2.0, 2.0]).unwrap();
        assert!(calls.take() <= budget, "{limited:?}");
        let stepped =
            solver.max_iterations(budget).minimize_autodiff(valley, &[-2.0, 2.0]).unwrap();
        assert!(stepped.iterations <= budget);
        for solution in [exact, differenced, stepped] {
            let value = valley(&solution.x) + penalty.value(&solution.x);
            assert!(
                (solution.value - value).abs() < 1e-12 && value <= 210.0,
                "{limited:?}: {solution}"
            );
            let is_explained = solution.notes.iter().all(|note| note.contains("had not settled"));
            assert!(solution.start_value == 210.0 && is_explained, "{solution}");
        }
    }
}

#[test]
fn a_large_offset_does_no_harm() {
    all_find(0.0, |x| 1e9 + (x[0] - 2.0).cosh(), &[0.0], &[2.0], 1e-6);
    all_find(1.0, |x| 1e9 + (x[0] - 2.0).cosh(), &[0.0], &[2.0 - 1f64.asinh()], 1e-6);
}

#[test]
fn the_answer_does_not_depend_on_units() {
    for c in [1e-14, 1e14] {
        let f = |x: &[Var]| c * ((x[0] - 2.0).powi(2) + (x[1] + 1.0).powi(2));
        all_find(0.0, f, &[0.0, 0.0], &[2.0, -1.0], 1e-6);
        all_find(0.6 * c, f, &[0.0, 0.0], &[1.7, -0.7], 1e-6);
    }
    all_find(0.0, |x| (x[0] - 1.0).powi(4), &[1e4], &[1.0], 0.02);
    all_find(1e13, |x| 0.5 * (1e13 * x[0] - 3.0).powi(2), &[1e-13], &[2e-13], 1e-19);
}

#[test]
fn a_stiff_variable_does_not_pass_a_slack_one_off_as_solved() {
    let f = |x: &[Var]| 1e17 * (x[0] - 1.1).powi(2) + (x[1] - 2.0).powi(2);
    for solver in all_solvers(prox::L1::new(1.0)) {
        let solution =
            solver.clone().max_iterations(500).minimize_autodiff(f, &[0.0, 1.0]).unwrap();
        let is_right = (solution.x[1] - 1.5).abs() < 1e-5;
        assert!(!solution.converged() || is_right, "{:?}: {solution}", solver.kind);
        assert!(solver.kind != Kind::Cyclic || solution.converged(), "{solution}");
    }
}

#[test]
fn the_floor_of_a_narrow_valley_is_not_taken_for_its_end() {
    for stiffness in [1e12, 1e14, 1e16] {
        let f = |x: &[Var]| stiffness * (x[0] - x[1] - 0.1).powi(2) + (x[0] + x[1] - 9.0).powi(2);
        for solver in all_solvers(prox::L1::new(1.0)) {
            let solution =
                solver.clone().max_iterations(500).minimize_autodiff(f, &[5.0, 1.0]).unwrap();
            let is_right = (solution.x[0] - 4.3).abs() < 1e-5;
            assert!(!solution.converged() || is_right, "{:?}: {solution}", solver.kind);
        }
    }
}

#[test]
fn a_plateau_is_crossed() {
    for solver in all_solvers(prox::Zero) {
        let rounded = HandWritten::new(|x, gradient| {
            gradient.copy_from_slice(&[2.0 * x[0], 2.0 * x[1]]);
            (100.0 * (x[0] * x[0] + x[1] * x[1])).round() / 100.0
        });
        assert_eq!(solver.minimize_with(rounded, &[5.0, -3.0]).unwrap().value, 0.0, "{solver:?}");
    }
}

#[test]
fn every_call_is_inside_the_bounds() {
    fn f<S: Scalar>(x: &[S]) -> S {
        assert!(x.iter().all(|x| (0.0..=1.0).contains(&x.value())));
        x[0].powf(1.5) + x[0] + (x[1] - 2.0).powi(2)
    }
    for solver in all_solvers(prox::L1::new(0.1)) {
        let solver = solver.bounds(&[0.0; 2], &[1.0; 2]);
        for solution in [solver.minimize_autodiff(f, &[0.5; 2]), solver.minimize(f, &[0.5; 2])] {
            assert_solved(&solution.unwrap(), &[0.0, 1.0], 0.0, solver.kind);
        }
    }
}

#[test]
fn equal_bounds_fix_a_variable() {
    let f = |x: &[Var]| (x[0] - 1.0).powi(2) + (x[1] - x[0]).powi(2);
    for solver in all_solvers(prox::L1::new(1.0)) {
        for (reach, y) in [(f64::INFINITY, 2.5), (0.0, 0.0)] {
            let solver = solver.clone().bounds(&[3.0, -reach], &[3.0, reach]);
            assert_solved(
                &solver.minimize_autodiff(f, &[0.0; 2]).unwrap(),
                &[3.0, y],
                1e-5,
                solver.kind,
            );
        }
    }
}

#[test]
fn differences_serve_in_place_of_derivatives() {
    for solver in all_solvers(prox::L1::new(1.0)) {
        let f = |x: &[f64]| x[0].exp() - 5.0 * x[0] + (x[1] - 0.2).powi(2);
        assert_solved(
            &solver.minimize(f, &[0.0, 1.0]).unwrap(),
            &[4f64.ln(), 0.0],
            1e-5,
            solver.kind,
        );
    }
}

#[test]
fn a_kink_in_the_smooth_part_ends_the_run_honestly() {
    for solver in all_solvers(prox::L1::new(0.1)) {
        let f = |x: &[Var]| 5.0 * (x[0] - x[1] - 0.3).abs() + (x[0] + x[1] - 10.0).powi(2);
        let solution = solver.clone().max_iterations(300).minimize_autodiff(f, &[0.0; 2]).unwrap();
        let is_right = (solution.x[0] + solution.x[1] - 9.95).abs() < 1e-4;
        assert!(!solution.converged() || is_right, "{:?}: {solution}", solver.kind);
    }
}

#[test]
fn a_tolerance_of_zero_still_ends() {
    for solver in all_solvers(prox::L1::new(0.3)) {
        let f = |x: &[Var]| (x[0] - 1.1).cosh() + (x[0] + 3.0 * x[1] - 7.0).powi(2);
        let solution = solver.clone().tolerance(0.0).minimize_autodiff(f, &[0.0; 2]).unwrap();
        assert!(solution.iterations < 3000, "{:?}: {solution}", solver.kind);
        assert!(
            (solution.x[0] - 1.1 + 0.2_f64.asinh()).abs() < 1e-7,
            "{:?}: {solution}",
            solver.kind
        );
    }
}

#[test]
fn observers_see_the_whole_objective_and_can_stop_the_run() {
    let f = |x: &[Var]| (x[0] - 5.0).cosh();
    for solver in all_solvers(prox::L1::new(1.0)) {
        let watched = solver.clone().observer(|progress| {
            let x = progress.x[0];
            assert!((progress.value - (x - 5.0).cosh() - x.abs()).abs() < 1e-12 * progress.value);
            if progress.iteration == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(watched.minimize_autodiff(f, &[1.0]).unwrap().status, Status::Stopped);
        let late = solver.max_time(Duration::ZERO).minimize_autodiff(f, &[1.0]).unwrap();
        assert_eq!((late.status, late.value), (Status::MaxTime, 4f64.cosh() + 1.0));
    }
}

#[test]
fn the_answer_is_true_of_a_closure_that_changed() {
    for solver in all_solvers(prox::L1::new(1.0)) {
        let target = Cell::new(4.0);
        let f = |x: &[Var]| (x[0] - target.get()).cosh();
        let solver = solver.replay(Replay::Always).observer(|_| {
            target.set(8.0);
            ControlFlow::Continue(())
        });
        assert_solved(
            &solver.minimize_autodiff(f, &[0.0]).unwrap(),
            &[8.0 - 1f64.asinh()],
            1e-5,
            solver,
        );
    }
}
