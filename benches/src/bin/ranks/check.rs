//! Real processes must find the answer of one process, and end together.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::time::Duration;

use thalweg::distributed::{Group, World};
use thalweg::prelude::*;

use crate::logistic::{COLUMNS, Logistic, loss_by_blocks};

const ROWS: usize = 1001;
const START: [f64; COLUMNS] = [0.0; COLUMNS];

fn assert_agree(world: &World, name: &str, together: &Solution, alone: &Solution) {
    let apart = together.x.iter().zip(&alone.x).fold(0.0, |most, (a, b)| (a - b).abs().max(most));
    assert!(
        together.converged() && alone.converged() && apart < 1e-7,
        "{name}: {together}\n{alone}"
    );
    assert!((together.value - alone.value).abs() < 1e-12 * alone.value, "{name}");
    let mut first = if world.rank() == 0 { together.x.clone() } else { START.to_vec() };
    world.sum(&mut first);
    assert_eq!(together.x, first, "{name}: the ranks differ");
    if world.rank() == 0 {
        println!("{name} on {} ranks is within {apart:.0e} of one process", world.size());
    }
}

fn compare(world: &World, name: &str, solver: impl Minimize) {
    let (all, mine) = (Logistic::new(0..ROWS), Logistic::new(world.share(ROWS)));
    let solver = solver.threads(1);
    let alone = solver.minimize_autodiff(|w| all.loss(w), &START).unwrap();
    let solver = solver.across(world);
    let together = solver.minimize_autodiff(|w| mine.loss(w), &START).unwrap();
    assert_agree(world, name, &together, &alone);
    let table = mine.table();
    let together = solver.minimize_autodiff(|w| loss_by_blocks(&table, w), &START).unwrap();
    assert_agree(world, &format!("{name}, with blocks,"), &together, &alone);
}

pub fn run(world: &World) {
    compare(world, "Lbfgs", Lbfgs::new());
    compare(world, "NewtonCg", NewtonCg::new());
    compare(world, "Newton", Newton::new());
    let (fista, all) = (Fista::new(prox::L1::new(5.0)), Logistic::new(0..ROWS));
    let sparse = fista.minimize_autodiff(|w| all.loss(w), &START).unwrap();
    compare(world, "Fista", fista);
    let mine = Logistic::new(world.share(ROWS));
    let consensus = ConsensusAdmm::new(prox::L1::new(5.0)).threads(1).across(world);
    let together = consensus.minimize_autodiff(|w| mine.loss(w), &START).unwrap();
    assert_agree(world, "ConsensusAdmm", &together, &sparse);
    end_together(world, &mine);
}

/// Only the last rank has a reason to end.
fn end_together(world: &World, mine: &Logistic) {
    let (is_last, f) = (world.rank() + 1 == world.size(), |w: &[Var]| mine.loss(w));
    let limit = if is_last { Duration::ZERO } else { Duration::MAX };
    let late = Lbfgs::new().max_time(limit).across(world).minimize_autodiff(f, &START);
    assert_eq!(late.unwrap().status, Status::MaxTime);

    let watched = Lbfgs::new().observer(|progress| match progress.iteration {
        3 if is_last => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    let stopped = watched.across(world).minimize_autodiff(f, &START).unwrap();
    assert_eq!((stopped.status, stopped.iterations), (Status::Stopped, 3));

    let solver = Lbfgs::new().replay(Replay::Never).across(world);
    let poison = if is_last { f64::NAN } else { 0.0 };
    assert!(solver.minimize_autodiff(f, &[poison; COLUMNS]).is_err());
    assert!(solver.minimize_autodiff(|w| f(w) + poison, &START).is_err());

    let calls = Cell::new(0);
    let is_due = || calls.replace(calls.get() + 1) >= 4;
    let failing = |w: &[Var]| if is_due() && is_last { dot(&[1.0], w) } else { f(w) };
    assert_eq!(solver.minimize_autodiff(failing, &START).unwrap().status, Status::Failed);
    calls.set(0);
    let spoiling = |w: &[Var]| f(w) + if is_due() { poison } else { 0.0 };
    assert!(!solver.minimize_autodiff(spoiling, &START).unwrap().converged());
}

/// The other ranks are left waiting in a sum of their own.
pub fn panic(world: &World) {
    assert!(world.rank() + 1 < world.size(), "the last rank panics, as it was asked to");
    world.sum(&mut [0.0]);
}
