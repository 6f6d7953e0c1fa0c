//! Loops that are rolled up as they are recorded.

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
