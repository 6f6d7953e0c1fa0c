//! Fits the Lotka-Volterra equations to 21 years of lynx and hare pelts.
//!
//! L-BFGS finds the parameters from the loss alone. Least squares on the same
//! residuals finds them too, and adds their standard errors and a band around each curve.

use std::error::Error;

use thalweg::plot::Chart;
use thalweg::prelude::*;

// Pelts traded by the Hudson's Bay Company, in thousands, each year from 1900 to
// 1920, as tabulated in P. Howard's "Modeling Basics".
const HARE: [f64; 21] = [
    30.0, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22.0, 25.4, 27.1, 40.3, 57.0, 76.6, 52.3, 19.5,
    11.2, 7.6, 14.6, 16.2, 24.7,
];
const LYNX: [f64; 21] = [
    4.0, 6.1, 9.8, 35.2, 59.4, 41.7, 19.0, 13.0, 8.3, 9.1, 7.4, 8.0, 12.3, 19.5, 45.7, 51.1, 29.7,
    15.8, 9.7, 10.1, 8.6,
];

const NAMES: [&str; 6] = ["α", "β", "γ", "δ", "H₀", "L₀"];
const START: [f64; 6] = [0.5, 0.025, 0.8, 0.025, 30.0, 4.0];

/// ln H and ln L at each time in turn, where H′ = (α − βL)H and L′ = (δH − γ)L.
fn log_populations<S: Scalar>(ode: &Ode, p: &[S]) -> Vec<S> {
    let rate = |_, y: &[S], rate: &mut [S]| {
        rate[0] = (p[0] - p[1] * y[1]) * y[0];
        rate[1] = (p[3] * y[0] - p[2]) * y[1];
    };
    ode.starting_at(&p[4..]).solve(rate).states().flatten().map(|y| y.ln()).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let years: Vec<f64> = (1900..=1920).map(f64::from).collect();
    let accuracy = Accuracy::new().relative(1e-10);
    let ode = Ode::auto(&years, accuracy)?;
    let residuals = |p: &[Var]| -> Vec<Var> {
        let observed = HARE.into_iter().zip(LYNX).flat_map(<[f64; 2]>::from);
        log_populations(&ode, p).iter().zip(observed).map(|(model, y)| model - y.ln()).collect()
    };

    let loss = |p: &[Var]| residuals(p).iter().map(|r| r.powi(2)).sum();
    let solution = Lbfgs::new().minimize_autodiff(loss, &START)?;
    println!("From the loss alone: {solution}\n\nloss {:.6}\n", solution.value);

    let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &START)?;
    println!("As least squares: {}\n", fit.report(&NAMES));

    let grid: Vec<f64> = (0..=400).map(|i| 1900.0 + 0.05 * f64::from(i)).collect();
    let fine = Ode::auto(&grid, accuracy)?;
    let band = fit.band(|p| log_populations(&fine, p), 0.95)?;
    let mut chart =
        Chart::new("Lynx and hare, with 95% confidence bands", "year", "thousand pelts");
    for (species, (name, pelts)) in [("hare", HARE), ("lynx", LYNX)].into_iter().enumerate() {
        let curve = || grid.iter().zip(band.iter().skip(species).step_by(2));
        chart = chart
            .band(name, curve().map(|(&year, at)| (year, at.lower.exp(), at.upper.exp())))
            .line(name, curve().map(|(&year, at)| (year, at.value.exp())))
            .points(name, years.iter().copied().zip(pelts));
    }
    chart.save("target/lynx_hare.svg")?;
    println!("Wrote target/lynx_hare.svg");

    // SciPy 1.17.1 finds these.
    let expected_errors = [0.059489, 0.0038430, 0.083856, 0.0032860, 2.92941, 0.479300];
    let errors = fit.std_errors().ok_or("the fit has no standard errors")?;
    assert!(solution.converged() && (solution.value - 2.018661155).abs() < 1e-8);
    assert!(errors.iter().zip(expected_errors).all(|(a, b)| (a / b - 1.0).abs() < 2e-5));
    Ok(())
}
