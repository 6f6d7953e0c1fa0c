//! Fits a drug's absorption and clearance to concentrations in the blood, along with the lag of
//! three oral doses and the duration of an infusion.
//!
//! The doses are jumps at times that depend on the lag. The infusion is a plain `if` in the rate.

use std::error::Error;

use thalweg::plot::Chart;
use thalweg::prelude::*;

const NAMES: [&str; 5] = ["absorption", "clearance", "volume", "lag", "duration"];
const TRUTH: [f64; 5] = [1.2, 3.0, 30.0, 0.7, 2.3];

/// In hours. Nothing is measured at the first.
const TIMES: [f64; 17] =
    [0.0, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0, 11.0, 13.0, 14.0, 18.0, 25.0, 28.0, 31.0, 33.0, 36.0, 48.0];

/// The concentration at each time after the first. The states are the amounts in gut and blood.
fn concentrations<S: Scalar>(ode: &Ode, p: &[S]) -> Vec<S> {
    let &[absorption, clearance, volume, lag, duration] = p else { return Vec::new() };
    let mut problem = ode.starting_at(&[S::zero(); 2]);
    for taken in [0.0, 12.0, 24.0] {
        problem = problem.at(taken + lag, |y| y[0] += 100.0);
    }
    let path = problem.solve(|t, y, rate| {
        rate[0] = -absorption * y[0];
        rate[1] = absorption * y[0] - clearance / volume * y[1];
        if t >= 30.0 && t < 30.0 + duration {
            rate[1] += 200.0 / duration;
        }
    });
    path.states().skip(1).map(|y| y[1] / volume).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let ode = Ode::auto(&TIMES, Accuracy::new())?;
    let noisy = |(k, exact): (i32, f64)| exact + 0.02 * f64::from(k * k).sin();
    let measured: Vec<f64> = (1..).zip(concentrations(&ode, &TRUTH)).map(noisy).collect();

    let residuals = |p: &[Var]| {
        concentrations(&ode, p).iter().zip(&measured).map(|(c, seen)| c - seen).collect()
    };
    let fit =
        LevenbergMarquardt::new().minimize_autodiff(residuals, &[1.0, 2.0, 20.0, 0.3, 1.5])?;
    println!("{}", fit.report(&NAMES));

    let grid: Vec<f64> = (0..=480).map(|i| 0.1 * f64::from(i)).collect();
    let fitted = concentrations(&Ode::auto(&grid, Accuracy::new())?, &fit.x);
    Chart::new("Three doses and an infusion", "hours", "concentration")
        .line("blood", grid[1..].iter().copied().zip(fitted))
        .points("blood", TIMES[1..].iter().copied().zip(measured.iter().copied()))
        .save("target/dosing.svg")?;
    println!("Wrote target/dosing.svg");

    // The same fit of the solution's closed form finds these.
    let expected = [1.16973, 3.01614, 29.84777, 0.68488, 2.31268];
    assert!(fit.converged() && fit.x.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4));
    Ok(())
}
