//! Constraints in awkward units.

use thalweg::prelude::*;

use crate::is_near;
use crate::roster::*;

#[track_caller]
fn assert_all(question: &Question, holds: impl Fn(&str, &Solution) -> bool) {
    let mut faults = Faults::default();
    for (name, solve) in CONSTRAINED {
        let found = solve(question);
        faults.unless(holds(name, &found), name, &found);
    }
    faults.assert_none();
}

#[test]
fn contradictory_constraints_in_tiny_units_are_infeasible() {
    for unit in [1e-9, 1.0, 1e9] {
        let f = |x: &[Var]| (x[0] / unit - 1.5).powi(2) + (x[1] - 3.0).powi(2);
        let limits = Constraints::new().at_least(|x| x[0], 2.0 * unit).at_most(|x| x[0], unit);
        assert_all(&Question::new(&f, &[unit, 1.0]).subject_to(limits), |_, found| {
            found.status == Status::Infeasible && found.notes[0].contains("Constraint")
        });
    }
}

#[test]
fn tiny_terms_in_a_constraint() {
    for mean in [-25.0, -28.0] {
        let limits = Constraints::new()
            .at_most(|x| x[0].exp() + x[1].exp() - x[2].exp(), 0.0)
            .at_least(|x| x[0] + x[1], 2.0 * mean);
        let question = Question::new(&|x| x[2], &[-22.0, -23.0, -5.0])
            .within(&[-30.0, -30.0, -60.0], &[-20.0, -20.0, 0.0])
            .subject_to(limits);
        assert_all(&question, |name, found| match found.converged() {
            true => (found.value - (2f64.ln() + mean)).abs() < 1e-6,
            false => name != "constrained Auto",
        });
    }
}

#[test]
fn large_and_small_limits() {
    for b in [1e-3, 1e8, 1e12] {
        let limit = Constraints::new().at_least(|x| x[0] + 2.0 * x[1], b);
        assert_all(&Question::new(&|x| dot(x, x), &[1.0; 2]).subject_to(limit), |_, found| {
            found.converged() && is_near(&found.x, &[0.2 * b, 0.4 * b], 1e-6)
        });
    }
}

#[test]
fn a_constraint_that_reads_a_value_is_not_believed() {
    let limit = Constraints::new().at_least(|x| x[0] + x[1].value().powi(3), 2.0);
    let f = |x: &[Var]| x[0] * x[0] + (x[1] - 1.0).powi(2);
    // The derivatives say that (1, 1) is optimal, but raising y lets x fall.
    assert_all(&Question::new(&f, &[3.0, 1.0]).subject_to(limit), |_, found| {
        !found.converged() && found.notes.iter().any(|note| note.contains("inner"))
    });
}

#[test]
fn a_run_that_is_cut_short_names_a_constraint() {
    let limits = Constraints::new().at_most(|x| x[0], 50.0).equal(|x| x[1].exp(), 2.0);
    let solver = Sqp::new().max_iterations(1).subject_to(limits);
    let found = solver.minimize_autodiff(|x| dot(x, x), &[1.0, 9.0]).unwrap();
    assert!(found.notes.iter().any(|note| note.starts_with("Constraint 1")), "{found}");
}

#[test]
fn a_start_that_is_zero_but_for_rounding_gives_no_size() {
    let limit = Constraints::new().at_least(|x| x[0] + 2.0 * x[1], 5.0);
    let start = [7.0, std::f64::consts::PI.sin()];
    assert_all(&Question::new(&|x| dot(x, x), &start).subject_to(limit), |_, found| {
        found.converged() && is_near(&found.x, &[1.0, 2.0], 1e-6)
    });
}

#[test]
fn an_equation_that_is_written_as_two_inequalities_holds_to_rounding() {
    let sum = |x: &[Var]| 1e8 * (x[0] * x[0] + x[1] * x[1]);
    let limits = Constraints::new().at_least(sum, 2e8).at_most(sum, 2e8);
    assert_all(&Question::new(&|x| x[0] + x[1], &[0.5, -2.0]).subject_to(limits), |_, found| {
        found.converged() && is_near(&found.x, &[-1.0; 2], 1e-6) && found.violation < 1e-6
    });
}
