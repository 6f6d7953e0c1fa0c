//! Dissociation constants from a titration. Two ligands compete for one receptor, and what is bound
//! is the root of the mass balances.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::model::{Table, inner};
use thalweg::prelude::*;

/// In mol/L, as are all concentrations: the tracer's constant, and the competitor's.
const TRUTH: [f64; 2] = [4e-9, 2.5e-7];
const RECEPTOR: f64 = 1e-8;

/// The tracer that is bound, given the logs of the constants and each ligand's total.
fn bound(ln_k: &[Var], totals: &[Var]) -> Var {
    let complex = |free: Var, i: usize| totals[i] * free / (ln_k[i].exp() + free);
    let balance =
        |free: &[Var]| vec![free[0] + complex(free[0], 0) + complex(free[0], 1) - RECEPTOR];
    complex(inner::root(balance, &[0.0])[0], 0)
}

/// The same by bisection, to make data with.
fn bound_by_bisection(totals: [f64; 2]) -> f64 {
    let complex = |free: f64, i: usize| totals[i] * free / (TRUTH[i] + free);
    let (mut low, mut high) = (0.0, RECEPTOR);
    for _ in 0..60 {
        let free = (low + high) / 2.0;
        *(if free + complex(free, 0) + complex(free, 1) > RECEPTOR {
            &mut high
        } else {
            &mut low
        }) = free;
    }
    complex(low, 0)
}

fn main() -> Result<(), thalweg::Error> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut data = Vec::new();
    for (tracer, step) in
        [2e-9, 2e-8].into_iter().flat_map(|tracer| (0..20).map(move |step| (tracer, step)))
    {
        let totals = [tracer, 1e-9 * 1.8_f64.powi(step)];
        data.extend(totals);
        data.push(bound_by_bisection(totals) * rng.random_range(0.98..1.02));
    }
    let table = Table::from_vec(data, 3)?;

    let residuals = |ln_k: &[Var]| table.map(|row| bound(ln_k, row) / row[2] - 1.0);
    let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &[1e-8_f64.ln(); 2])?;
    println!("{fit}");
    assert!(fit.converged());
    for ((ln_k, error), truth) in
        fit.x.iter().zip(fit.std_errors().expect("a fit of full rank")).zip(TRUTH)
    {
        println!("K = {:.3e} mol/L ± {:.1}%, truly {truth:e}", ln_k.exp(), 100.0 * error);
        assert!(error < 0.03 && (ln_k - truth.ln()).abs() < 4.0 * error);
    }
    Ok(())
}
