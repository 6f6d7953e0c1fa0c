//! Long loops: those that are rolled up as they are recorded, and searches for an extremum.

use std::cell::Cell;

use approx::assert_relative_eq;
use thalweg_autodiff::{Error, Function, Replay, Table, Var, VectorFunction};

const ROWS: usize = 20_000;
/// A whole recording of any loop here takes over twice this.
const LIMIT: usize = 700_000;

fn times() -> impl Iterator<Item = f64> {
    (0..ROWS).map(|i| i as f64 / ROWS as f64)
}

/// Σ exp(x·t) and its slope, by the geometric series.
fn series(x: f64) -> [f64; 2] {
    let (n, h) = (ROWS as f64, x / ROWS as f64);
    let sum = x.exp_m1() / h.exp_m1();
    [sum, (x.exp() - sum * h.exp() / n) / h.exp_m1()]
}

#[test]
fn a_long_sum_keeps_only_its_data_and_is_still_verified() {
    let factor = Cell::new(1.0);
    let last = |i: usize| if i == ROWS - 7 { factor.get() } else { 1.0 };
    let sum = |x: &[Var]| times().enumerate().map(|(i, t)| (x[0] * t).exp() * last(i)).sum();
    let (mut f, mut slope) = (Function::new(sum).memory_limit(LIMIT), [0.0]);
    for x in [0.5, -2.0] {
        let value = f.gradient(&[x], &mut slope).unwrap();
        assert_relative_eq!([value, slope[0]][..], series(x)[..], max_relative = 1e-11);
    }
    assert_eq!((f.diagnostics().calls, f.diagnostics().replays), (1, 2));
    assert!(f.verify(&[0.5]).unwrap().1);
    factor.set(2.0);
    assert!(!f.verify(&[0.5]).unwrap().1);

    let whole = Function::new(sum).memory_limit(LIMIT).replay(Replay::Never).value(&[0.5]);
    assert!(matches!(whole, Err(Error::MemoryLimit { .. })));
}

#[test]
fn the_data_of_a_loop_count_towards_the_limit() {
    let sum = |x: &[Var]| (0..200_000).map(|i| x[0] * f64::from(i)).sum();
    assert!(matches!(
        Function::new(sum).memory_limit(LIMIT).value(&[0.5]),
        Err(Error::MemoryLimit { .. })
    ));
}

#[test]
fn rows_that_share_work_give_their_jacobian_from_one_recording() {
    let circle = |x: &[Var]| {
        let point = |(i, t): (usize, f64)| {
            let angle = x[i] * t;
            let radius = if x[ROWS] * x[i] > 0.0 { x[ROWS].exp() } else { 0.0.into() };
            [radius * angle.cos(), radius * angle.sin()]
        };
        times().enumerate().flat_map(point).collect()
    };
    let mut f = VectorFunction::new(circle);
    let jacobian = f.sparse_jacobian(&vec![2.0; ROWS + 1]).unwrap();
    for (i, t) in times().enumerate().step_by(777) {
        let (radius, (sin, cos)) = (2.0_f64.exp(), (2.0 * t).sin_cos());
        let found = [(0, i), (1, i), (0, ROWS), (1, ROWS)]
            .map(|(row, j)| jacobian.get(2 * i + row, j) / radius);
        assert_relative_eq!(found[..], [-t * sin, t * cos, cos, sin][..], epsilon = 1e-14);
    }
    assert_eq!((jacobian.values().len(), f.diagnostics().calls), (4 * ROWS, 1));

    // One row then fails its guard.
    let mut x = vec![2.0; ROWS + 1];
    x[123] = -1.0;
    assert_eq!(f.sparse_jacobian(&x).unwrap().values().len(), 4 * ROWS - 2);
}

#[test]
fn a_loop_may_read_a_block_and_be_read_by_one() {
    let rows = Table::from_vec(times().collect(), 1).unwrap();
    let ends = Table::new(&[0.0, (ROWS - 1) as f64], 1).unwrap();
    let mut f = Function::new(|x: &[Var]| {
        let products = rows.map(|row: &[Var]| x[0] * row[0]);
        let powers: Vec<Var> = times().map(|t| (x[0] * t).sinh() + (x[0] * t).cosh()).collect();
        let sum: Var = products.iter().map(|product| (product * 0.5).exp().powi(2)).sum();
        sum + ends.sum(|row| thalweg_autodiff::lookup(&powers, row[0]))
    });
    for x in [0.5, 1.5] {
        let (mut slope, last) = ([0.0], 1.0 - 1.0 / ROWS as f64);
        let found = [f.gradient(&[x], &mut slope).unwrap(), slope[0]];
        let expected =
            [series(x)[0] + 1.0 + (x * last).exp(), series(x)[1] + last * (x * last).exp()];
        assert_relative_eq!(found[..], expected[..], max_relative = 1e-11);
        assert_eq!(f.diagnostics().calls, 1);
    }
    assert!(f.verify(&[1.0]).unwrap().1);
}

#[test]
fn a_long_chain_of_max_shares_its_slope_among_ties_as_a_short_one_does() {
    let mut x = vec![-1.0; 200];
    x[50] = f64::NAN;
    for (ties, shares) in [
        (&[3][..], &[1.0][..]),
        (&[0, 199], &[0.5, 0.5]),
        (&[0, 1, 70, 90], &[0.125, 0.125, 0.25, 0.5]),
    ] {
        let (mut x, mut expected) = (x.clone(), vec![0.0; 200]);
        ties.iter().zip(shares).for_each(|(&at, &share)| (x[at], expected[at]) = (2.0, share));
        let chains: [fn(&[Var]) -> Var; 3] = [
            |x| x.iter().fold(0.0.into(), |best: Var, &x| best.max(x)),
            |x| x[1..].iter().fold(x[0], |best, &x| x.max(best)),
            |x| -x[1..].iter().fold(-x[0], |best, &x| best.min(-x)),
        ];
        for chain in chains {
            let (mut f, mut gradient) =
                (Function::new(chain).replay(Replay::Always), vec![0.0; 200]);
            assert_eq!((f.gradient(&x, &mut gradient), &gradient), (Ok(2.0), &expected));
            assert!(f.diagnostics().recurrences == 0 && f.may_have_kinks());
        }
    }
}

#[test]
fn a_search_by_if_has_the_derivatives_of_what_it_found() {
    let nearest = |x: &[Var], t: f64| {
        x.iter().map(|x| (x - t).powi(4)).reduce(|a, b| if b < a { b } else { a })
    };
    let points = || times().step_by(200);
    let mut f = Function::new(|x| points().flat_map(|t| nearest(x, t)).sum()).replay(Replay::Never);
    for shift in [0.0, 0.013] {
        let x: Vec<f64> = (0..20).map(|i| (f64::from(i) + 0.45) / 20.0 + shift).collect();
        let (mut found, mut expected) = ([[0.0; 20]; 2], [[0.0; 20]; 2]);
        f.gradient(&x, &mut found[0]).unwrap();
        f.hvp(&x, &[1.0; 20], &mut found[1]).unwrap();
        for t in points() {
            let at =
                (0..20).min_by(|&a, &b| (x[a] - t).abs().total_cmp(&(x[b] - t).abs())).unwrap();
            expected[0][at] += 4.0 * (x[at] - t).powi(3);
            expected[1][at] += 12.0 * (x[at] - t).powi(2);
        }
        assert_relative_eq!(found.as_flattened(), expected.as_flattened(), epsilon = 1e-15);
    }
}
