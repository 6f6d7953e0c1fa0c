//! "Converged" means the same in any units, and in every family.

mod constrained;
mod families;
mod fits;
mod proximal;
mod roster;
mod smooth;
mod units;

/// `count` evenly spaced points, with both ends.
fn spaced(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| from + (to - from) * i as f64 / (count - 1) as f64).collect()
}

/// Whether each entry is within this share of the expected one.
fn is_near(found: &[f64], expected: &[f64], share: f64) -> bool {
    found.iter().zip(expected).all(|(x, e)| (x - e).abs() <= share * e.abs())
}
