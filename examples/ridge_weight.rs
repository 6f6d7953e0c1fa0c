//! A ridge weight tuned by the gradient of the loss on held-out data, taken through the fit itself.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::model::{Table, inner};
use thalweg::prelude::*;

const FEATURES: usize = 20;

/// A row is the features, multiplied by the label ±1.
fn logistic_loss<S: Scalar>(table: &Table, w: &[S]) -> S {
    table.sum(|row: &[S]| (-dot::<_, _, S>(row, w)).softplus()) / table.rows() as f64
}

fn main() -> Result<(), thalweg::Error> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let truth: Vec<f64> = (0..FEATURES).map(|_| rng.random_range(-1.0..1.0)).collect();
    let mut draw = |_| {
        let x: [f64; FEATURES] = std::array::from_fn(|_| rng.random_range(-1.0..1.0));
        let is_positive = rng.random_bool(dot::<_, _, f64>(&x, &truth).sigmoid());
        x.map(|x| if is_positive { x } else { -x })
    };
    let training = Table::from_vec((0..100).flat_map(&mut draw).collect(), FEATURES)?;
    let held_out = Table::from_vec((0..2000).flat_map(&mut draw).collect(), FEATURES)?;

    let penalized =
        |w: &[Var], ln_weight: Var| logistic_loss(&training, w) + ln_weight.exp() * dot(w, w);
    let validation = |p: &[Var]| {
        logistic_loss(&held_out, &inner::minimum(|w| penalized(w, p[0]), &[0.0; FEATURES]))
    };
    let best = Lbfgs::new().minimize_autodiff(validation, &[0.0])?;
    println!("{best}\nthe best weight is {:.5}", best.x[0].exp());
    assert!(best.converged());

    // Separate fits on a grid around it confirm the value, and find none better.
    for shift in [-2.0, -1.0, -0.1, 0.0, 0.1, 1.0, 2.0] {
        let ln_weight = best.x[0] + shift;
        let fit = Newton::new()
            .minimize_autodiff(|w| penalized(w, ln_weight.into()), &[0.0; FEATURES])?;
        let loss = logistic_loss(&held_out, &fit.x);
        println!("weight {:.5}: held-out loss {loss:.6}", ln_weight.exp());
        assert!(if shift == 0.0 { (loss - best.value).abs() < 1e-6 } else { loss > best.value });
    }
    Ok(())
}
