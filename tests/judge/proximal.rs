//! Penalties, sets, scalarizations and ranks.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::distributed::Alone;
use thalweg::prelude::*;

use crate::roster::*;

#[test]
fn a_tiny_penalty_is_not_lost_beside_the_loss() {
    let mut chance = Xoshiro256PlusPlus::seed_from_u64(1);
    let rows: Vec<Vec<f64>> =
        (0..20).map(|_| (0..50).map(|_| chance.random_range(-1.0..1.0)).collect()).collect();
    let mut sparse = [0.0; 50];
    (sparse[3], sparse[17], sparse[40]) = (1.0, -2.0, 1.5);
    let loss = |x: &[Var]| -> Var {
        rows.iter()
            .map(|row| 0.5 * (dot(row, x) - dot::<f64, f64, f64>(row, &sparse)).powi(2))
            .sum()
    };
    let (question, mut faults) = (Question::new(&loss, &[0.0; 50]), Faults::default());
    for weight in [1e-9, 1e-11] {
        let penalty = || prox::L1::new(weight);
        for (name, found) in [
            ("Fista", question.ask(Fista::new(penalty()).max_iterations(3000))),
            ("Ista", question.ask(Ista::new(penalty()).max_iterations(3000))),
            ("Admm", question.ask(Admm::new(penalty()).max_iterations(300))),
            ("Coordinates", question.ask(CoordinateDescent::new(penalty()).max_iterations(300))),
        ] {
            let is_sparse = found.x.iter().zip(sparse).all(|(x, s)| (x - s).abs() < 1e-6);
            faults.unless(is_sparse || !found.converged(), name, &found);
        }
    }
    faults.assert_none();
}

/// Its slope at 0 is that of neither side, and points out of x ≥ 0. The minimum is at ⅛.
fn kinked(x: &[Var]) -> Var {
    0.75 * x[0] - x[0].max(0.0) + x[0] * x[0]
}

#[test]
fn a_kink_on_the_edge_of_a_set_holds_no_variable() {
    let question = Question::new(&kinked, &[0.0]);
    let mut faults = Faults::default();
    for (name, found) in [
        ("Fista", question.ask(Fista::new(prox::NonNegative))),
        ("Admm", question.ask(Admm::new(prox::NonNegative))),
        ("Coordinates", question.ask(CoordinateDescent::new(prox::NonNegative))),
    ] {
        faults.unless(found.converged() && (found.x[0] - 0.125).abs() < 1e-6, name, &found);
    }
    faults.assert_none();
}

#[test]
fn a_kink_on_a_bound_is_seen_across_ranks_and_in_a_scalarization() {
    let solver = || Lbfgs::new().bounds(&[0.0], &[5.0]);
    let found = solver().across(&Alone).minimize_autodiff(kinked, &[0.0]).unwrap();
    assert!(found.converged() && (found.x[0] - 0.125).abs() < 1e-6, "{found}");

    let both = |x: &[Var]| vec![kinked(x), kinked(x) + 0.01 * x[0]];
    let solver = Scalarization::weighted_sum(Lbfgs::new()).bounds(&[0.0], &[5.0]);
    let front = solver.minimize_autodiff(both, &[0.0]).unwrap();
    assert!(front.points.iter().all(|point| (0.119..0.126).contains(&point.x[0])), "{front:?}");
}
