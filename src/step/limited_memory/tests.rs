use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::run::Bounds;
use crate::step::linalg::{Cholesky, Matrix, distance};

const N: usize = 6;

/// B from the textbook update, one pair at a time.
fn dense(pairs: &Pairs) -> Matrix {
    let mut b = Matrix::zeros(N, N);
    b.add_to_diagonal(pairs.theta);
    for k in 0..pairs.len {
        let (s, y) = (pairs.s(k), pairs.y(k));
        let bs = b.times_vector(s);
        b.add_outer(-1.0 / dot(s, &bs), &bs, &bs);
        b.add_outer(1.0 / dot(s, y), y, y);
    }
    b
}

/// The step of L-BFGS-B in the box [−1, 1]ⁿ, by creeping along the path and a dense solve.
fn slow_step(b: &Matrix, x: &[f64], g: &[f64]) -> Vec<f64> {
    let clip = |i: usize, d: f64| d.clamp(-1.0 - x[i], 1.0 - x[i]);
    let path = |t: f64| (0..N).map(|i| clip(i, -t * g[i])).collect::<Vec<_>>();
    let model = |s: &[f64]| dot(g, s) + 0.5 * dot(s, &b.times_vector(s));
    let mut t = 1e-2;
    while model(&path(1.0001 * t)) < model(&path(t)) {
        t *= 1.0001;
    }
    // Just past the minimum, which may be at a bend.
    t *= 1.0001;
    let is_free = |i: usize| path(t)[i] == -t * g[i];
    let mut step: Vec<f64> = (0..N).map(|i| if is_free(i) { 0.0 } else { path(t)[i] }).collect();
    let free: Vec<usize> = (0..N).filter(|&i| is_free(i)).collect();
    let mut reduced: Vec<f64> = free.iter().map(|&i| -g[i] - dot(b.row(i), &step)).collect();
    let block = Matrix::from_fn(free.len(), free.len(), |i, j| b[(free[i], free[j])]);
    Cholesky::new(&block).unwrap().solve(&mut reduced);
    free.iter().zip(reduced).for_each(|(&i, d)| step[i] = clip(i, d));
    step
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(8) })]

    #[test]
    fn steps_match_those_from_the_dense_matrix(
        points in prop::collection::vec(prop::array::uniform6(-1.3..1.3f64), 7),
    ) {
        let points: Vec<_> = points.iter().map(|x| x.map(|x| x.clamp(-1.0, 1.0))).collect();
        let hessian = Matrix::from_fn(N, N, |i, j| 0.6f64.powi(i.abs_diff(j) as i32));
        let gradient = |x: &[f64]| (0..N).map(|i| dot(hessian.row(i), x) + i as f64 - 2.5).collect::<Vec<_>>();
        let mut pairs = Pairs::new(N, 3);
        let (mut boxed, mut step) = (BoxedStep::new(&pairs), [0.0; N]);
        for [old, x] in points.array_windows() {
            let g = gradient(x);
            pairs.push((old, 0.0, &gradient(old)), (x, 0.0, &g), None);
            pairs.newton_step(&g, &mut step);
            let b = dense(&pairs);
            prop_assert!(distance(&b.times_vector(&step.map(|s| -s)), &g) < 1e-10);
            boxed.find(&mut pairs, InBox { x, bounds: Bounds::new(&[-1.0; N], &[1.0; N]) }, &g, &mut step);
            prop_assert!(distance(&step, &slow_step(&b, x, &g)) < 1e-9, "{step:?} {:?}", slow_step(&b, x, &g));
        }
    }
}

#[test]
fn unit_steps_finish_a_quadratic_as_exact_searches_would() {
    let hessian = Matrix::from_fn(N, N, |i, j| 0.8f64.powi(i.abs_diff(j) as i32));
    let at = |x: &[f64]| (0.5 * dot(x, &hessian.times_vector(x)), hessian.times_vector(x));
    let (mut pairs, mut step) = (Pairs::new(N, N), [0.0; N]);
    let mut x = [1.0, -2.0, 0.5, 3.0, -1.0, 0.7];
    for _ in 0..=N {
        let (old, (value, gradient)) = (x, at(&x));
        pairs.newton_step(&gradient, &mut step);
        axpy(1.0, &step, &mut x);
        pairs.push((&old, value, &gradient), (&x, at(&x).0, &at(&x).1), None);
    }
    assert!(distance(&x, &[0.0; N]) < 1e-9, "{x:?}");
}
