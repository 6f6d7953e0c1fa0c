//! Two Gaussians in the plane, each with a covariance of its own, fitted to 20,000 points.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::model::{Matrix, Table};
use thalweg::prelude::*;

/// For each component: its mean, and then its covariance's entries xx, xy and yy.
const TRUTH: [[f64; 5]; 2] = [[-2.0, 0.0, 1.0, 0.6, 0.8], [2.0, 1.0, 0.5, -0.3, 1.5]];
const FIRST_SHARE: f64 = 0.3;

fn covariance<S: Scalar>(component: &[S]) -> Matrix<S> {
    Matrix::from_fn(2, 2, |i, j| component[2 + i + j])
}

/// The parameters are the two components, and then the log odds of the first. A covariance that is
/// not positive definite gives NaN, and the solver steps back.
fn mean_surprise(table: &Table, p: &[Var]) -> Var {
    let components = [(&p[..5], -p[10]), (&p[5..10], p[10])].map(|(component, odds_against)| {
        let factor = covariance(component).cholesky();
        (component, -odds_against.softplus() - 0.5 * factor.ln_det(), factor)
    });
    let log_density = |point: &[Var]| {
        log_sum_exp(&components.each_ref().map(|(mean, offset, factor)| {
            let z = factor.solve_lower(&[point[0] - mean[0], point[1] - mean[1]]);
            offset - 0.5 * (z[0] * z[0] + z[1] * z[1])
        }))
    };
    -table.sum(log_density) / table.rows() as f64
}

fn main() -> Result<(), thalweg::Error> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let draw = |_| {
        let component = TRUTH[usize::from(!rng.random_bool(FIRST_SHARE))];
        let noise: [f64; 2] = [(); 2].map(|()| rng.sample(StandardNormal));
        let offset = &covariance(&component).cholesky().lower() * &noise[..];
        [component[0] + offset[0], component[1] + offset[1]]
    };
    let table = Table::from_vec((0..20_000).flat_map(draw).collect(), 2)?;

    let start = [-1.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0];
    let solution = Lbfgs::new().minimize_autodiff(|p| mean_surprise(&table, p), &start)?;
    let share = solution.x[10].sigmoid();
    println!("{solution}\nthe first has a share of {share:.3}, truly {FIRST_SHARE}");
    assert!(solution.converged() && (share - FIRST_SHARE).abs() < 0.02);
    for (found, truth) in solution.x.chunks(5).zip(TRUTH) {
        println!("found {found:.2?}, truly {truth:.2?}");
        assert!(found.iter().zip(truth).all(|(found, truth)| (found - truth).abs() < 0.08));
    }
    Ok(())
}
