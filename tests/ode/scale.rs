//! Large systems, long histories and many experiments.

use std::f64::consts::{PI, TAU};

use thalweg::prelude::*;

use crate::{assert_derivatives, assert_near, grid};

#[test]
fn each_kind_of_factor_gives_the_modes_decay() {
    // A ring, a square, and all coupled to all; each with a mode of its Laplacian.
    let square = |i: usize| {
        let (x, y) = (i % 30, i / 30);
        vec![(x + 1) % 30 + 30 * y, (x + 29) % 30 + 30 * y, (i + 30) % 900, (i + 870) % 900]
    };
    type Neighbours<'a> = &'a dyn Fn(usize) -> Vec<usize>;
    let graphs: [(usize, Neighbours, usize, f64); 3] = [
        (300, &|i| vec![(i + 1) % 300, (i + 299) % 300], 300, 4.0 * (PI / 300.0).sin().powi(2)),
        (900, &square, 30, 4.0 * (PI / 30.0).sin().powi(2)),
        (48, &|_| (0..48).collect(), 48, 48.0),
    ];
    let ode = Ode::stiff(&[0.0, 1.0], Accuracy::new().relative(1e-5).absolute(1e-7)).unwrap();
    for (n, neighbours, period, eigenvalue) in graphs {
        let neighbours: Vec<_> = (0..n).map(neighbours).collect();
        fn first<S: Scalar>(ode: &Ode, neighbours: &[Vec<usize>], period: usize, k: S) -> S {
            let start: Vec<S> = (0..neighbours.len())
                .map(|i| (TAU * i as f64 / period as f64).cos().into())
                .collect();
            let path = ode.starting_at(&start).solve(|_, y, rate| {
                for (i, others) in neighbours.iter().enumerate() {
                    rate[i] = k * others.iter().map(|&j| y[j] - y[i]).sum::<S>();
                }
            });
            path.last()[0]
        }
        let (mut f, mut slope) =
            (Function::new(|p| first(&ode, &neighbours, period, p[0] / eigenvalue)), [0.0]);
        let found = [
            f.gradient(&[1.0], &mut slope).unwrap(),
            -slope[0],
            first(&ode, &neighbours, period, 1.0 / eigenvalue),
        ];
        assert_near(&found, &[(-1f64).exp(); 3], 1e-5);
    }
}

#[test]
fn checkpoints_give_the_same_derivatives() {
    // An oscillator is kicked halfway. The limit leaves room for few of its steps.
    fn end(ode: &Ode, p: &[Var]) -> Var {
        let problem = ode.starting_at(&[p[1], 0.0.into()]).at(p[2], |y| y[1] += 1.0);
        problem
            .solve(|_, y, rate| rate.copy_from_slice(&[y[1], -p[0] * y[0].sin()]))
            .states()
            .map(|y| y[0])
            .sum()
    }
    let (p, v) = ([1.2, 0.5, 31.0], [1.0, -2.0, 0.5]);
    for method in [Ode::auto, Ode::stiff, Ode::sdirk] {
        let ode = method(&grid(60.0, 7), Accuracy::new()).unwrap();
        let [all, thinned] = [1 << 30, 1 << 16].map(|limit| {
            let (mut f, mut out) = (Function::new(|p| end(&ode, p)).memory_limit(limit), [0.0; 7]);
            f.gradient(&p, &mut out[..3]).unwrap();
            f.hvp(&p, &v, &mut out[3..6]).unwrap();
            out[6] = f.jvp(&p, &v).unwrap();
            out
        });
        assert_near(&thinned[..3], &all[..3], 1e-7);
        assert_near(&thinned[3..], &all[3..], 1e-7);
    }
}

#[test]
fn experiments_share_threads_and_keep_their_bits() {
    let ode = Ode::stiff(&grid(3.0, 3), Accuracy::new()).unwrap();
    let doses = || (1..=24).map(f64::from);
    let total = |p: &[Var]| {
        let experiment = |dose: f64| {
            let rate = move |_: Var, y: &[Var], rate: &mut [Var]| rate[0] = -p[0] * y[0] * y[0];
            (ode.starting_at(&[p[1] * dose]), rate)
        };
        Ode::solve_all(doses().map(experiment)).iter().map(|path| path.last()[0]).sum()
    };
    let exact =
        |p: &[Var]| doses().map(|dose| p[1] * dose / (1.0 + 3.0 * p[0] * p[1] * dose)).sum();
    assert_derivatives(total, exact, &[0.7, 0.4], 1e-6);
    let [one, many] = [1, 4].map(|threads| {
        let (mut f, mut gradient) = (Function::new(total).threads(threads), [0.0; 2]);
        [0.7, 0.8, 0.9, 1.0].map(|k| (f.gradient(&[k, 0.4], &mut gradient).unwrap(), gradient))
    });
    assert_eq!(one, many);
}
