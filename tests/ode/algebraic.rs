//! Differential-algebraic equations.

use thalweg::prelude::*;

use crate::{assert_close, assert_derivatives, assert_near, grid};

#[test]
fn robertsons_dae_matches_cvodes() {
    let times = [0.0, 0.4, 4.0, 40.0, 400.0, 4e3, 4e4, 4e5];
    fn loss<S: Scalar>(ode: &Ode, x: &[S]) -> S {
        let k: Vec<S> = x.iter().map(|x| (x * std::f64::consts::LN_10).exp()).collect();
        // The last entry is a poor guess.
        let path =
            ode.starting_at(&[1.0, 0.0, 0.3].map(S::from)).algebraic(&[2]).solve(|_, y, rate| {
                let back = k[1] * y[1] * y[2] - k[0] * y[0];
                rate.copy_from_slice(&[back, -back - k[2] * y[1] * y[1], 1.0 - y[0] - y[1] - y[2]]);
            });
        path.states()
            .skip(1)
            .map(|y| 0.5 * (y[0].powi(2) + (1e4 * y[1]).powi(2) + y[2].powi(2)))
            .sum()
    }
    for method in [Ode::auto, Ode::stiff, Ode::sdirk] {
        let ode = method(&times, Accuracy::new().absolute(1e-14)).unwrap();
        let (x, mut gradient) = ([0.04, 1e4, 3e7].map(f64::log10), [0.0; 3]);
        let value = Function::new(|x| loss(&ode, x)).gradient(&x, &mut gradient).unwrap();
        assert_close(&[value, loss(&ode, &x)], &[2.8440588471; 2], 1e-7);
        assert_near(&gradient, &[0.308609575, -0.339128380, -0.031261259], 1e-6);
    }
}

#[test]
fn the_start_is_made_consistent_and_differentiated() {
    // y′ = −kz with z² = cy, so √y falls linearly.
    let times = grid(1.0, 5);
    let exact = |p: &[Var]| {
        times.iter().map(|t| p[1].sqrt() * (p[2].sqrt() - 0.5 * p[0] * p[1].sqrt() * t)).sum()
    };
    for method in [Ode::auto, Ode::sdirk] {
        let ode = method(&times, Accuracy::new()).unwrap();
        let f = |p: &[Var]| {
            let path = ode.starting_at(&[p[2], 30.0.into()]).algebraic(&[1]).solve(|_, y, rate| {
                rate.copy_from_slice(&[-p[0] * y[1], y[1] * y[1] - p[1] * y[0]]);
            });
            path.states().map(|y| y[1]).sum()
        };
        assert_derivatives(f, exact, &[0.5, 2.0, 3.0], 1e-6);
    }
}

#[test]
fn an_event_can_watch_and_use_an_algebraic_state() {
    // y decays from 1 with z = y². When z falls to c, y gains z.
    let ode = Ode::stiff(&[0.0, 1.0], Accuracy::new()).unwrap();
    let f = |p: &[Var]| {
        let problem = ode.starting_at(&[1.0, 0.0].map(Var::from)).algebraic(&[1]);
        let problem = problem.when(|_, y| y[1] - p[1], |y| y[0] += y[1]);
        problem.solve(|_, y, rate| rate.copy_from_slice(&[-p[0] * y[0], y[0] * y[0] - y[1]])).last()
            [1]
    };
    let exact = |p: &[Var]| ((1.0 + p[1].sqrt()) * (-p[0]).exp()).powi(2);
    assert_derivatives(f, exact, &[0.6, 0.5], 1e-6);
}

#[test]
fn an_algebraic_state_follows_the_time_and_its_switches() {
    let times = grid(3.0, 30);
    let ode = Ode::auto(&times, Accuracy::new()).unwrap();
    let input = |t: f64| (20.0 * t).sin() + f64::from(t > 1.05);
    let path =
        ode.starting_at(&[5.0]).algebraic(&[0]).solve(|t, y, rate| rate[0] = y[0] - input(t));
    let exact: Vec<f64> = times.iter().map(|&t| input(t)).collect();
    assert_near(&path.states().map(|y| y[0]).collect::<Vec<_>>(), &exact, 1e-6);
}
