//! Recovers the three rate constants of Robertson's stiff reaction from noisy
//! simulated concentrations, from 20 starts that are up to 100 times off.
//!
//! The rates span nine orders of magnitude, and so do the times. Derivatives pass
//! through the implicit integrator.

use std::error::Error;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::plot::Chart;
use thalweg::prelude::*;

const TRUTH: [f64; 3] = [0.04, 3e7, 1e4];

/// The relative error of a measurement.
const NOISE: f64 = 0.02;

/// The concentrations of A, B and C at each time after the first, for
/// A → B, B + B → C + B and B + C → A + C.
fn concentrations<S: Scalar>(ode: &Ode, k: &[S]) -> Vec<S> {
    let rate = |_, y: &[S], rate: &mut [S]| {
        let flows = [k[0] * y[0], k[1] * y[1] * y[1], k[2] * y[1] * y[2]];
        rate.copy_from_slice(&[flows[2] - flows[0], flows[0] - flows[1] - flows[2], flows[1]]);
    };
    ode.starting_at(&[1.0, 0.0, 0.0].map(S::from))
        .solve(rate)
        .states()
        .skip(1)
        .flatten()
        .copied()
        .collect()
}

/// Zero, then times from 10⁻⁴ to 10⁵ that are evenly spaced on a logarithmic axis.
fn times(per_decade: i32) -> Vec<f64> {
    let time = |i: i32| 10f64.powf(f64::from(i) / f64::from(per_decade) - 4.0);
    [0.0].into_iter().chain((0..=9 * per_decade).map(time)).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let (sampled, accuracy) = (times(3), Accuracy::new().relative(1e-7).absolute(1e-14));
    let ode = Ode::stiff(&sampled, accuracy)?;
    let mut chance = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut measure = |y: &f64| y * (NOISE * chance.sample::<f64, _>(StandardNormal)).exp();
    let measured: Vec<f64> = concentrations(&ode, &TRUTH).iter().map(&mut measure).collect();

    let residuals = |k: &[Var]| {
        concentrations(&ode, k)
            .iter()
            .zip(&measured)
            .map(|(y, seen)| (y / seen).ln() / NOISE)
            .collect()
    };
    let solver = TrustRegionReflective::new().bounds(&[0.0; 3], &[f64::INFINITY; 3]);
    let mut fits = Vec::new();
    for _ in 0..20 {
        let start = TRUTH.map(|k| k * 100f64.powf(chance.random_range(-1.0..1.0)));
        fits.push(solver.minimize_autodiff(residuals, &start)?);
    }
    fits.sort_by(|a, b| a.value.total_cmp(&b.value));
    let best = fits.iter().filter(|fit| fit.value < fits[0].value * (1.0 + 1e-6)).count();
    println!("{best} of {} starts reach the best fit\n", fits.len());
    assert!(best >= 18);
    let fit = fits.swap_remove(0).absolute_sigma();
    println!("{}", fit.report(&["k₁", "k₂", "k₃"]));

    let fine = times(30);
    let fitted = concentrations(&Ode::stiff(&fine, accuracy)?, &fit.x);
    let mut chart =
        Chart::new("Robertson's reaction: data and fit", "time", "concentration").log_x();
    for (species, (name, factor)) in
        [("A", 1.0), ("B × 10⁴", 1e4), ("C", 1.0)].into_iter().enumerate()
    {
        let series = |times: &[f64], y: &[f64]| -> Vec<(f64, f64)> {
            times[1..].iter().zip(y.chunks(3)).map(|(&t, y)| (t, factor * y[species])).collect()
        };
        chart = chart.line(name, series(&fine, &fitted)).points(name, series(&sampled, &measured));
    }
    chart.save("target/robertson.svg")?;
    println!("Wrote target/robertson.svg");

    for (k, truth) in fit.confidence_intervals(0.99)?.iter().zip(TRUTH) {
        assert!(k.lower < truth && truth < k.upper && (k.value / truth - 1.0).abs() < 0.02);
    }
    Ok(())
}
