//! Trains a small network to be the rate of an ODE whose solution is a damped spiral.
//!
//! The span grows in stages, so that the solution never has to be far from its data.

use std::error::Error;

use thalweg::plot::Chart;
use thalweg::prelude::*;

const HIDDEN: usize = 16;

/// y′ is a network with one layer of tanh units. Each has a bias, two weights in and two out.
fn path<S: Scalar>(ode: &Ode, weights: &[S]) -> Vec<S> {
    let path = ode.starting_at(&[2.0, 0.0].map(S::from)).solve(|_t, y, rate| {
        for w in weights.chunks(5) {
            let hidden = (w[0] + w[1] * y[0] + w[2] * y[1]).tanh();
            rate[0] += w[3] * hidden;
            rate[1] += w[4] * hidden;
        }
    });
    path.states().flatten().copied().collect()
}

fn spiral(t: f64) -> [f64; 2] {
    [t.cos(), t.sin()].map(|x| 2.0 * (-0.1 * t).exp() * x)
}

fn main() -> Result<(), Box<dyn Error>> {
    let accuracy = Accuracy::new().relative(1e-6).absolute(1e-8);
    let mut weights: Vec<f64> = (1..=5 * HIDDEN).map(|i| 0.3 * ((i * i) as f64).sin()).collect();
    let times: Vec<f64> = (0..=30).map(|k| 0.2 * f64::from(k)).collect();
    for count in [11, 21, 31] {
        let ode = Ode::auto(&times[..count], accuracy)?;
        let seen: Vec<f64> = times[..count].iter().flat_map(|&t| spiral(t)).collect();
        let loss = |w: &[Var]| loss::mse(&path(&ode, w), &seen);
        let solution = Lbfgs::new().max_iterations(200).minimize_autodiff(loss, &weights)?;
        println!("Up to t = {:.0}: mean squared error {:.1e}", times[count - 1], solution.value);
        weights = solution.x;
    }

    // Most of these times lie between those that it was trained on.
    let grid: Vec<f64> = (0..=300).map(|k| 0.02 * f64::from(k)).collect();
    let learned = path(&Ode::auto(&grid, accuracy)?, &weights);
    Chart::new("A neural ODE", "y₀", "y₁")
        .line("learned", learned.chunks(2).map(|y| (y[0], y[1])))
        .points("data", times.iter().map(|&t| spiral(t).into()))
        .save("target/neural_ode.svg")?;
    println!("Wrote target/neural_ode.svg");

    assert!(
        learned.iter().zip(grid.iter().flat_map(|&t| spiral(t))).all(|(a, b)| (a - b).abs() < 0.02)
    );
    Ok(())
}
