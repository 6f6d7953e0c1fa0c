//! A Gaussian process whose kernel is tuned by maximum likelihood, and then used to predict.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::model::{Cholesky, Matrix};
use thalweg::prelude::*;

const NOISE: f64 = 0.1;

fn signal(t: f64) -> f64 {
    t.sin() + 0.5 * (2.3 * t).cos()
}

/// The parameters are the logs of the signal's size, its length scale and the noise's size.
fn kernel<S: Scalar>(p: &[S], lag: f64) -> S {
    (p[0] * 2.0 - ((-p[1]).exp() * lag).powi(2) * 0.5).exp()
}

fn covariance<S: Scalar>(p: &[S], t: &[f64]) -> Cholesky<S> {
    let mut matrix = Matrix::from_fn(t.len(), t.len(), |i, j| kernel(p, t[i] - t[j]));
    (0..t.len()).for_each(|i| matrix[(i, i)] += (p[2] * 2.0).exp());
    matrix.cholesky()
}

fn main() -> Result<(), thalweg::Error> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let t: Vec<f64> = (0..200).map(|_| rng.random_range(0.0..10.0)).collect();
    let y: Vec<f64> =
        t.iter().map(|&t| signal(t) + NOISE * rng.sample::<f64, _>(StandardNormal)).collect();

    // Twice the negative log-likelihood, but for a constant: yᵀK⁻¹y + ln det K.
    let deviance = |p: &[Var]| {
        let (factor, y) = (covariance(p, &t), y.iter().map(|&y| y.into()).collect::<Vec<Var>>());
        dot(&y, &factor.solve(&y)) + factor.ln_det()
    };
    let solution = Lbfgs::new().minimize_autodiff(deviance, &[0.0, 0.0, -1.0])?;
    let [size, length, noise] = [0, 1, 2].map(|i| solution.x[i].exp());
    println!(
        "{solution}\nsize {size:.2}, length scale {length:.2}, noise {noise:.3} (truly {NOISE})"
    );
    assert!(solution.converged() && (noise / NOISE - 1.0).abs() < 0.15);

    // The same code on plain numbers gives the posterior mean, which is nearer than the data are.
    let weights = covariance(&solution.x, &t).solve(&y);
    let mean =
        |at: f64| t.iter().zip(&weights).map(|(t, w)| w * kernel(&solution.x, at - t)).sum::<f64>();
    let errors: Vec<f64> =
        (1..100).map(|i| 0.1 * f64::from(i)).map(|at| mean(at) - signal(at)).collect();
    let error = norm(&errors) / (errors.len() as f64).sqrt();
    println!("the prediction's root mean square error is {error:.3}");
    assert!(error < 0.4 * NOISE);
    Ok(())
}
