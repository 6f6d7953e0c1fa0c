//! A Poisson regression on a million policies, with an effect for each region and an exposure.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::model::{Table, lookup};
use thalweg::prelude::*;

const POLICIES: usize = 1_000_000;
/// Two slopes, and then the log of each region's base rate.
const TRUTH: [f64; 6] = [-0.4, 0.7, -1.0, -0.5, -1.5, 0.0];

/// A row is the driver's age and the car's power, both standardized, the region, the years insured
/// and the number of claims.
fn log_mean<S: Scalar>(p: &[S], row: &[S]) -> S {
    p[0] * row[0] + p[1] * row[1] + lookup(&p[2..], row[2]) + row[3].ln()
}

fn main() -> Result<(), thalweg::Error> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut data = Vec::new();
    for _ in 0..POLICIES {
        let [age, power, years] =
            [-1.0..1.0, -1.0..1.0, 0.5..3.0].map(|range| rng.random_range(range));
        let policy = [age, power, rng.random_range(0..4).into(), years];
        data.extend(policy);
        let claims = Poisson::new(log_mean(&TRUTH, &policy).exp()).expect("a positive mean");
        data.push(claims.sample(&mut rng));
    }

    let table = Table::from_vec(data, 5)?;
    let negative_log_likelihood = |p: &[Var]| {
        table.sum(|row| {
            let z = log_mean(p, row);
            z.exp() - z * row[4]
        })
    };
    let solution = Lbfgs::new().minimize_autodiff(negative_log_likelihood, &[0.0; 6])?;
    println!("{solution}\nfound {:.3?}\ntruly {TRUTH:.3?}", solution.x);
    assert!(solution.converged());
    // The largest standard error is about 0.003.
    assert!(solution.x.iter().zip(TRUTH).all(|(found, truth)| (found - truth).abs() < 0.015));

    // At the maximum, a Poisson model expects exactly as many claims as there were.
    let expected = table.sum(|row| log_mean(&solution.x, row).exp());
    let claims = table.sum(|row: &[f64]| row[4]);
    println!("{claims} claims, and the model expects {expected:.1}");
    assert!((expected / claims - 1.0).abs() < 1e-6);
    Ok(())
}
