//! Finds the height that a ball was dropped from, its restitution and gravity, from 40 sightings.
//!
//! Each bounce is an event. Its time moves with all three parameters, and the derivatives know it.

use std::error::Error;

use thalweg::plot::Chart;
use thalweg::prelude::*;

const TRUTH: [f64; 3] = [10.0, 0.8, 9.81];

fn heights<S: Scalar>(ode: &Ode, p: &[S]) -> Vec<S> {
    let path = ode
        .starting_at(&[p[0], S::zero()])
        .when(|_t, y| y[0], |y| y[1] *= -p[1])
        .solve(|_t, y, rate| rate.copy_from_slice(&[y[1], -p[2]]));
    path.states().map(|y| y[0]).collect()
}

/// The true height, one parabola after another.
fn true_height(t: f64) -> f64 {
    let [height, restitution, g] = TRUTH;
    let mut speed = (2.0 * g * height).sqrt();
    let mut since = t + speed / g;
    while since > 2.0 * speed / g {
        since -= 2.0 * speed / g;
        speed *= restitution;
    }
    since * (speed - 0.5 * g * since)
}

fn main() -> Result<(), Box<dyn Error>> {
    let times: Vec<f64> = (0..40).map(|k| 0.2 * f64::from(k)).collect();
    let seen: Vec<f64> =
        (0..).zip(&times).map(|(k, &t)| true_height(t) + 0.05 * f64::from(k * k).sin()).collect();

    let ode = Ode::auto(&times, Accuracy::new())?;
    let residuals =
        |p: &[Var]| heights(&ode, p).iter().zip(&seen).map(|(h, seen)| h - seen).collect();
    let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &[9.0, 0.85, 10.5])?;
    println!("{}", fit.report(&["height", "restitution", "gravity"]));

    let grid: Vec<f64> = (0..=780).map(|k| 0.01 * f64::from(k)).collect();
    let fitted = heights(&Ode::auto(&grid, Accuracy::new())?, &fit.x);
    Chart::new("A bouncing ball", "seconds", "metres")
        .line("height", grid.iter().copied().zip(fitted))
        .points("height", times.iter().copied().zip(seen.iter().copied()))
        .save("target/bouncing_ball.svg")?;
    println!("Wrote target/bouncing_ball.svg");

    for (found, truth) in fit.confidence_intervals(0.99)?.iter().zip(TRUTH) {
        assert!(
            found.lower < truth && truth < found.upper && (found.value / truth - 1.0).abs() < 0.01
        );
    }
    Ok(())
}
