//! Comparing a block's rules with differences.

use super::{Block, Context, Order, Rules};
use crate::Error;
use crate::error::check_length;

/// A rule may differ by this share, beyond what the differences are unsure of.
const TOLERANCE: f64 = 1e-6;

/// Compares each rule that the block has, and its sparsity, with differences of its value at `x`.
///
/// Choose a point where the function is smooth, and whose entries are of their usual size and not
/// special. It takes about 50 values an input.
///
/// # Errors
///
/// The first entry that differs, with its rule, output and input; or the block's own error.
pub fn check_rules<B: Block>(block: &B, x: &[f64]) -> Result<(), Error> {
    check_length("x", x.len(), block.inputs())?;
    let (n, m) = (x.len(), block.outputs());
    let mut rules = <dyn Rules>::of(block.clone());
    let value = |rules: &mut dyn Rules, x: &[f64]| {
        filled(m, |y| rules.value(Context { warm_start: false, ..Context::DEFAULT }, x, y))
    };
    let slopes = differences(x, m, |x| value(&mut *rules, x));
    value(&mut *rules, x)?;
    let compare = |rule: &str, what: String, given: f64, estimate: Estimate| {
        if estimate.admits(given) {
            return Ok(());
        }
        let (name, found) = (block.name(), estimate.slope);
        Err(Error::invalid(
            format!("`{rule}` of `{name}` gives {given:e} for {what}, and differences {found:e}"),
            "correct the rule",
        ))
    };
    let first = |rule: &str, i: usize, j: usize, given: f64| {
        compare(rule, format!("the slope of output {i} in input {j}"), given, slopes[j][i])
    };
    let pairs = || (0..m).flat_map(|i| (0..n).map(move |j| (i, j)));

    let sparsity = rules.sparsity(Order::Hessian)?;
    let mut listed = vec![false; m * n];
    sparsity.entries().for_each(|(i, j)| listed[i * n + j] = true);
    pairs()
        .filter(|(i, j)| !listed[i * n + j])
        .try_for_each(|(i, j)| first("sparsity", i, j, 0.0))?;
    if let Some(entries) = given(filled(sparsity.entry_count(), |out| rules.jacobian(x, out)))? {
        let mut dense = vec![0.0; m * n];
        sparsity.entries().zip(entries).for_each(|((i, j), slope)| dense[i * n + j] += slope);
        pairs().try_for_each(|(i, j)| first("jacobian", i, j, dense[i * n + j]))?;
    }
    for j in 0..n {
        let column = given(filled(m, |out| rules.jvp(x, &unit(n, j), out)))?.unwrap_or_default();
        (0..).zip(column).try_for_each(|(i, slope)| first("jvp", i, j, slope))?;
    }
    for i in 0..m {
        let row = given(filled(n, |out| rules.vjp(x, &unit(m, i), out)))?.unwrap_or_default();
        (0..).zip(row).try_for_each(|(j, slope)| first("vjp", i, j, slope))?;
    }

    // Unequal weights, with which each output counts about alike, whatever its unit.
    let weight = |i: usize| {
        let change = (0..n).map(|j| slopes[j][i].slope.abs() * size(x[j])).fold(0.0, f64::max);
        (1.0 + i as f64 / m as f64) / size(change)
    };
    let w: Vec<f64> = (0..m).map(weight).collect();
    let products = (0..n).map(|j| given(filled(n, |out| rules.hvp(x, &w, &unit(n, j), out))));
    let Some(hessian) = products.collect::<Result<Option<Vec<_>>, _>>()? else { return Ok(()) };
    let curvatures = differences(x, n, |x| {
        value(&mut *rules, x)?;
        given(filled(n, |out| rules.vjp(x, &w, out)))?.map_or_else(
            || {
                let mut slope = |j| filled(m, |out| rules.jvp(x, &unit(n, j), out));
                (0..n).map(|j| Ok(crate::dot(&slope(j)?, &w))).collect()
            },
            Ok,
        )
    });
    let mut coupled = vec![false; n * n];
    for &[a, b] in sparsity.couplings() {
        for (&j, &k) in
            sparsity.members(a).iter().flat_map(|j| sparsity.members(b).iter().map(move |k| (j, k)))
        {
            let (j, k) = (j as usize, k as usize);
            (coupled[j * n + k], coupled[k * n + j]) = (true, true);
        }
    }
    (0..n).flat_map(|j| (0..n).map(move |k| (j, k))).try_for_each(|(j, k)| {
        let what = || format!("a weighted second derivative in inputs {j} and {k}");
        compare("hvp", what(), hessian[j][k], curvatures[j][k])?;
        if coupled[j * n + k] { Ok(()) } else { compare("sparsity", what(), 0.0, curvatures[j][k]) }
    })
}

fn filled(
    length: usize,
    fill: impl FnOnce(&mut [f64]) -> Result<(), Error>,
) -> Result<Vec<f64>, Error> {
    let mut out = vec![0.0; length];
    fill(&mut out).map(|()| out)
}

/// `None` for a rule that the block does not have.
fn given(outcome: Result<Vec<f64>, Error>) -> Result<Option<Vec<f64>>, Error> {
    if let Err(Error::NoRule { .. }) = outcome { Ok(None) } else { outcome.map(Some) }
}

fn unit(length: usize, index: usize) -> Vec<f64> {
    (0..length).map(|at| f64::from(at == index)).collect()
}

fn size(number: f64) -> f64 {
    if number.is_normal() { number.abs() } else { 1.0 }
}

#[derive(Clone, Copy)]
struct Estimate {
    slope: f64,
    error: f64,
}

impl Estimate {
    fn admits(self, given: f64) -> bool {
        (given - self.slope).abs() <= 10.0 * self.error + TOLERANCE * self.slope.abs()
    }
}

/// For each input, the slope of each of `length` outputs. Central differences are taken at halving
/// steps with one Richardson extrapolation, and each entry keeps the step at which successive
/// estimates agree best.
fn differences(
    x: &[f64],
    length: usize,
    mut f: impl FnMut(&[f64]) -> Result<Vec<f64>, Error>,
) -> Vec<Vec<Estimate>> {
    let column = |j: usize| {
        let mut best = vec![Estimate { slope: f64::NAN, error: f64::INFINITY }; length];
        // The central difference and the extrapolation at the step before.
        let mut last = vec![[f64::NAN; 2]; length];
        for halvings in 5..30 {
            let step = size(x[j]) * 0.5_f64.powi(halvings);
            let [above, below] = [step, -step].map(|step| {
                let mut moved = x.to_vec();
                moved[j] += step;
                f(&moved).unwrap_or_else(|_| vec![f64::NAN; length])
            });
            for (i, (best, last)) in best.iter_mut().zip(&mut last).enumerate() {
                let central = (above[i] - below[i]) / (2.0 * step);
                let slope = (4.0 * central - last[0]) / 3.0;
                let rounding = f64::EPSILON * (above[i].abs() + below[i].abs()) / step;
                let error = (slope - last[1]).abs() + rounding;
                if error < best.error {
                    *best = Estimate { slope, error };
                }
                *last = [central, slope];
            }
        }
        best
    };
    (0..x.len()).map(column).collect()
}
