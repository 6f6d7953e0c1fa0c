//! Problems that cannot be integrated end promptly, and say why and when.

use thalweg::model::{Outcome, Trajectory};
use thalweg::prelude::*;

use crate::{assert_close, assert_names, methods, zero};

/// The outcome and the time are as given, and a fit that starts there names both.
#[track_caller]
fn assert_ends(solve: impl Fn(Var) -> Trajectory<Var>, outcome: Outcome, time: f64) {
    let reached = std::cell::Cell::new(f64::NAN);
    let residuals = |p: &[Var]| {
        let path = solve(p[0]);
        assert_eq!(path.outcome(), outcome);
        assert!(path[0].iter().all(|y| y.is_finite()) && path.steps() < 5000, "{}", path.steps());
        reached.set(path.time_reached());
        path.last().to_vec()
    };
    let message =
        LevenbergMarquardt::new().minimize_autodiff(residuals, &[1.0]).unwrap_err().to_string();
    assert!(message.contains(&format!("t = {:?}: {outcome}", reached.get())), "{message}");
    assert!((reached.get() - time).abs() <= 1e-4, "{}", reached.get());
}

#[test]
fn each_cause_is_named_with_its_time() {
    let one = [Var::from(1.0)];
    for ode in &methods(&[0.0, 5.0])[..4] {
        let start = || ode.starting_at(&one);
        assert_ends(
            |p| start().solve(|_, y, rate| rate[0] = p * y[0] * y[0]),
            Outcome::BlewUp,
            1.0,
        );
        assert_ends(
            |p| ode.integrate(|_, y, rate| rate[0] = p * y[0] * y[0], &one),
            Outcome::BlewUp,
            1.0,
        );
        assert_ends(|p| start().solve(|t, _, rate| rate[0] = (p - t).sqrt()), Outcome::BlewUp, 1.0);
        assert_ends(
            |p| start().solve(|_, y, rate| rate[0] = -p * y[0].signum()),
            Outcome::Chattering,
            1.0,
        );
        assert_ends(
            |p| start().solve(|_, y, rate| rate[0] = if y[0] > 0.0 { -p } else { p }),
            Outcome::Chattering,
            1.0,
        );
        // The first fall takes 1, and the bounces 1 + ½ + ¼ + ….
        let ball = |p: Var| {
            let problem = ode.starting_at(&[p, 0.0.into()]).when(|_, y| y[0], |y| y[1] *= -0.5);
            problem.solve(|_, y, rate| rate.copy_from_slice(&[y[1], (-2.0).into()]))
        };
        assert_ends(ball, Outcome::EndlessEvents, 3.0);
    }
    let ode = Ode::auto(&[0.0, 5.0], Accuracy::new()).unwrap();
    let pair = |p: Var| ode.starting_at(&[p, p]).algebraic(&[1]);
    assert_ends(
        |p| pair(p).solve(|t, y, rate| rate.copy_from_slice(&[y[1], y[0] - t])),
        Outcome::Singular,
        0.0,
    );
    assert_ends(
        |p| pair(p).solve(|_, y, rate| rate[1] = y[1] * y[1] + 1.0),
        Outcome::Singular,
        0.0,
    );
    // z = √y ends where y does.
    assert_ends(
        |p| pair(p).solve(|_, y, rate| rate.copy_from_slice(&[-p, y[1] * y[1] - y[0]])),
        Outcome::Singular,
        1.0,
    );
}

#[test]
fn a_spent_budget_keeps_the_states_so_far() {
    let ode = Ode::auto(&[0.0, 0.1, 1e4], Accuracy::new().max_steps(200)).unwrap();
    let path = ode.starting_at(&[0.0]).solve(|t, _, rate| rate[0] = t.cos());
    assert_close(&path[1], &[0.1f64.sin()], 1e-7);
    assert!(path.outcome() == Outcome::MaxSteps && path.last()[0].is_nan());
    assert!((1.0..1e3).contains(&path.time_reached()));
}

#[test]
fn a_replay_sees_a_failure_come_and_go() {
    let ode = Ode::auto(&[0.0, 1.0], Accuracy::new()).unwrap();
    let solve =
        |k: Var| ode.starting_at(&[Var::from(1.0)]).solve(|_, y, rate| rate[0] = k * y[0] * y[0]);
    let mut end = Function::new(|k| solve(k[0]).last()[0]);
    let mut failed =
        Function::new(|k| k[0] + f64::from(solve(k[0]).outcome() != Outcome::Complete));
    for k in [2.0, 2.5, 3.0, 2.0, 2.0, 0.5, 0.5, 0.4, 0.3, 0.2, 0.1, 2.0, 0.5] {
        let value = end.value(&[k]).unwrap();
        assert!(
            if k > 1.0 { value.is_nan() } else { (value * (1.0 - k) - 1.0).abs() < 1e-7 },
            "{k}: {value}"
        );
        assert_eq!(failed.value(&[k]).unwrap(), k + f64::from(k > 1.0));
    }
}

#[test]
fn bad_algebraic_rows_are_named() {
    for (method, row, words) in
        [(Ode::auto as fn(_, _) -> _, 1, "row 1 of 1"), (Ode::dormand_prince, 0, "`Ode::auto`")]
    {
        let ode: Ode = method(&[0.0, 1.0], Accuracy::new()).unwrap();
        let path = ode.starting_at(&[0.0]).algebraic(&[row]).solve(|_, _, _| ());
        assert!(path.outcome() == Outcome::Invalid && path.last()[0].is_nan());
        let mut f = Function::new(|_| {
            ode.starting_at(&zero()).algebraic(&[row]).solve(|_, _, _| ()).last()[0]
        });
        assert_names(f.value(&[1.0]), words);
    }
}

#[test]
fn a_system_too_large_is_refused_at_once() {
    let ode = Ode::sdirk(&[0.0, 1.0], Accuracy::new()).unwrap();
    let path = ode.integrate(|_, y, rate| rate.copy_from_slice(y), &vec![1.0; 100_000]);
    assert_eq!(path.outcome(), Outcome::TooLarge);
    // Every state depends on every other.
    let dense = |p: &[Var]| {
        ode.starting_at(&vec![p[0]; 2000]).solve(|_, y, rate| rate.fill(y.iter().sum())).last()[0]
    };
    assert_names(
        Function::new(dense).memory_limit(1 << 24).value(&[1.0]),
        "the Jacobian of the rate",
    );
}

#[test]
fn fixed_steps_still_follow_a_sliding_state() {
    let ode = Ode::rk4(&[0.0, 2.0], 1e-3).unwrap();
    let mut f =
        Function::new(|p| ode.integrate(|_, y, rate| rate[0] = -y[0].signum(), p).last()[0]);
    assert!(f.value(&[1.0]).unwrap().abs() < 1e-3);
}
