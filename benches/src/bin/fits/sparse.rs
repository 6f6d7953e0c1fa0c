//! A large sparse fit: a field on a 400 × 250 torus, seen through three nonlinear
//! sensors at each cell and through its differences to two neighbours.

use std::error::Error;

use thalweg::least_squares::Estimate;
use thalweg::prelude::*;
use thalweg_benches::speed::Noise;
use thalweg_benches::timing::{show_seconds, timed};

const COLUMNS: usize = 400;
const CELLS: usize = 250 * COLUMNS;
const MOST_BYTES: f64 = 1e9;

fn readings<S: Scalar>(u: &[S]) -> impl Iterator<Item = S> {
    (0..CELLS).flat_map(|i| {
        let right = u[i - i % COLUMNS + (i + 1) % COLUMNS];
        let below = u[(i + COLUMNS) % CELLS];
        [u[i].exp(), u[i].tanh(), u[i].powi(3), (right - u[i]).sinh(), (below - u[i]).sinh()]
    })
}

pub fn run() -> Result<(), Box<dyn Error>> {
    let mut noise = Noise(1);
    let truth = noise.vector(CELLS, 1.0);
    let data: Vec<f64> =
        readings(&truth).zip(noise.vector(5 * CELLS, 0.02)).map(|(y, e)| y + e).collect();
    let residuals = |u: &[Var]| readings(u).zip(&data).map(|(model, y)| model - y).collect();
    let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &vec![0.0; CELLS])?;
    println!("{CELLS} parameters, {} residuals: {}", data.len(), fit.status);
    println!("  {} iterations in {:.2?}", fit.iterations, fit.elapsed);

    let (intervals, seconds) = timed(|| fit.confidence_intervals(0.95));
    let covers = |(at, truth): &(&Estimate, f64)| at.lower < *truth && *truth < at.upper;
    let coverage = intervals?.iter().zip(truth).filter(covers).count() as f64 / CELLS as f64;
    println!(
        "  all 95% intervals in {}; {:.1}% hold the truth",
        show_seconds(seconds),
        100.0 * coverage
    );
    let peak = thalweg_benches::memory::peak();
    println!("  peak memory {:.0} MB", peak / 1e6);

    // The noise is uniform, so the share is only roughly that for normal noise.
    if !(0.93..0.98).contains(&coverage) || peak > MOST_BYTES {
        return Err("the intervals are wrong, or the fit took over 1 GB".into());
    }
    Ok(())
}
