//! Recovers how a rod's conductivity varies along it, from its temperatures as it cools.
//!
//! The heat equation on 100 cells is stiff, and each of its 101 faces has an unknown of its own.
//! One pass back through the integration gives the gradient in all of them.

use std::error::Error;
use std::f64::consts::PI;

use thalweg::plot::Chart;
use thalweg::prelude::*;

const CELLS: usize = 100;

/// The weight of the penalty on a rough field.
const SMOOTHING: f64 = 1e-2;

fn position(face: usize) -> f64 {
    face as f64 / CELLS as f64
}

/// The temperatures at all times, in two experiments whose ends are held at zero.
fn temperatures<S: Scalar>(ode: &Ode, ln_k: &[S]) -> Vec<S> {
    let k: Vec<S> = ln_k.iter().map(|ln_k| ln_k.exp() * (CELLS * CELLS) as f64).collect();
    let rate = |_t: S, u: &[S], rate: &mut [S]| {
        let at = |cell: usize| u.get(cell).copied().unwrap_or(S::zero());
        let flux = |face: usize| k[face] * (at(face) - at(face.wrapping_sub(1)));
        (0..CELLS).for_each(|cell| rate[cell] = flux(cell + 1) - flux(cell));
    };
    let experiments = [1.0, 2.0].map(|waves| {
        let start: Vec<S> = (1..=CELLS)
            .map(|i| (waves * PI * i as f64 / (CELLS + 1) as f64).sin().into())
            .collect();
        (ode.starting_at(&start), rate)
    });
    Ode::solve_all(experiments).iter().flat_map(|path| path.states().flatten().copied()).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let ode =
        Ode::stiff(&[0.0, 0.005, 0.01, 0.02, 0.05], Accuracy::new().relative(1e-5).absolute(1e-7))?;
    let truth: Vec<f64> =
        (0..=CELLS).map(|face| 0.8 * (-((position(face) - 0.35) / 0.12).powi(2)).exp()).collect();
    let noisy = |(i, u): (i32, f64)| u + 1e-3 * f64::from(i * i).sin();
    let measured: Vec<f64> = (0..).zip(temperatures(&ode, &truth)).map(noisy).collect();

    let loss = |ln_k: &[Var]| {
        let misfit: Var = temperatures(&ode, ln_k)
            .iter()
            .zip(&measured)
            .map(|(u, seen)| (u - seen).powi(2))
            .sum();
        misfit + SMOOTHING * ln_k.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<Var>()
    };
    let solution = Lbfgs::new().max_iterations(150).minimize_autodiff(loss, &[0.0; CELLS + 1])?;
    let worst =
        solution.x.iter().zip(&truth).map(|(a, b)| (a - b).exp_m1().abs()).fold(0.0, f64::max);
    println!(
        "After {} iterations the conductivity is within {:.1}% everywhere",
        solution.iterations,
        100.0 * worst
    );

    let curve = |ln_k: &[f64]| -> Vec<(f64, f64)> {
        (0..=CELLS).map(|face| (position(face), ln_k[face].exp())).collect()
    };
    Chart::new("Conductivity from temperatures", "position", "conductivity")
        .line("true", curve(&truth))
        .points("recovered", curve(&solution.x))
        .save("target/conductivity.svg")?;
    println!("Wrote target/conductivity.svg");

    assert!(worst < 0.05);
    Ok(())
}
