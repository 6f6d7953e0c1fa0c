//! Comparing a function with a reference that has no blocks, in every mode.

use thalweg::autodiff::{Diagnostics, Error, SparseMatrix};
use thalweg::prelude::*;

pub type Closure<'a> = &'a dyn Fn(&[Var]) -> Vec<Var>;

/// Seeded numbers in (−1, 1), by SplitMix64.
pub fn noise(seed: u64, length: usize) -> Vec<f64> {
    let number = |i: u64| {
        let z = (seed << 32 | i).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
    };
    (0..length as u64).map(number).collect()
}

/// The point, some near it, and the point again.
pub fn around(x: &[f64], distance: f64) -> Vec<Vec<f64>> {
    let moved = |seed| x.iter().zip(noise(seed, x.len())).map(|(x, d)| x + distance * d).collect();
    vec![x.to_vec(), moved(1), moved(2), moved(3), x.to_vec()]
}

fn dense(matrix: &SparseMatrix) -> Vec<f64> {
    let mut entries = vec![0.0; matrix.rows() * matrix.columns()];
    matrix.entries().for_each(|(i, j, value)| entries[i * matrix.columns() + j] = value);
    entries
}

const MODES: [&str; 8] =
    ["values", "jvp", "vjp", "hvp", "jacobian", "sparse jacobian", "hessian", "sparse hessian"];

fn answer(
    f: &mut VectorFunction<Closure>,
    x: &[f64],
    m: usize,
    mode: usize,
) -> Result<Vec<f64>, Error> {
    let (n, v, w) = (x.len(), noise(11, x.len()), noise(12, m));
    let mut out = vec![f64::NAN; [m, m, n, n, m * n, 0, n * n, 0][mode]];
    match mode {
        0 => f.values(x, &mut out)?,
        1 => f.jvp(x, &v, &mut out)?,
        2 => f.vjp(x, &w, &mut out)?,
        3 => f.hvp(x, &w, &v, &mut out)?,
        4 => f.jacobian(x, &mut out)?,
        5 => out = dense(f.sparse_jacobian(x)?),
        6 => f.hessian(x, &w, &mut out)?,
        _ => out = dense(f.sparse_hessian(x, &w)?),
    }
    Ok(out)
}

pub fn difference(found: &[f64], expected: &[f64], tolerance: f64) -> Option<String> {
    let limit = tolerance * expected.iter().fold(1.0, |largest, x| x.abs().max(largest));
    if found.len() != expected.len() {
        return Some(format!("{} entries, not {}", found.len(), expected.len()));
    }
    let agrees = |i: usize| (found[i] - expected[i]).abs() <= limit;
    let at = (0..found.len()).find(|&i| !agrees(i))?;
    Some(format!("entry {at} is {:e}, not {:e}", found[at], expected[at]))
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(difference(found, expected, tolerance), None);
}

/// With and without replay. Returns the diagnostics of the function that always replays.
pub fn compare(f: Closure, reference: Closure, points: &[Vec<f64>]) -> Result<Diagnostics, String> {
    let settings =
        [(Replay::Always, 1), (Replay::Always, 3), (Replay::Never, 1), (Replay::Auto, 1)];
    let mut subjects =
        settings.map(|(replay, threads)| VectorFunction::new(f).replay(replay).threads(threads));
    let mut reference = VectorFunction::new(reference).replay(Replay::Never);
    for (step, x) in points.iter().enumerate() {
        let m = reference.outputs(x).unwrap();
        // Each point starts with another mode, so that none relies on those before it.
        for mode in (0..MODES.len()).map(|mode| (mode + 3 * step) % MODES.len()) {
            let (expected, mut found) = (answer(&mut reference, x, m, mode).unwrap(), Vec::new());
            for (subject, setting) in subjects.iter_mut().zip(settings) {
                let at = |fault| format!("{} at point {step}, {setting:?}: {fault}", MODES[mode]);
                found.push(answer(subject, x, m, mode).map_err(|error| at(error.to_string()))?);
                difference(&found[found.len() - 1], &expected, 1e-10)
                    .map_or(Ok(()), |fault| Err(at(fault)))?;
            }
            if found[0] != found[1] {
                return Err(format!("{} at point {step} depends on the threads", MODES[mode]));
            }
        }
        if !subjects[0].verify(x, &mut vec![0.0; m]).unwrap() {
            return Err(format!("replay is not verified at point {step}"));
        }
    }
    Ok(subjects[0].diagnostics())
}

#[track_caller]
pub fn agree(
    f: impl Fn(&[Var]) -> Vec<Var>,
    reference: impl Fn(&[Var]) -> Vec<Var>,
    points: &[Vec<f64>],
) -> Diagnostics {
    match compare(&f, &reference, points) {
        Ok(diagnostics) => diagnostics,
        Err(fault) => panic!("{fault}"),
    }
}

/// The message of a solver that cannot start.
#[track_caller]
pub fn refusal(f: impl Fn(&[Var]) -> Var, x: &[f64]) -> String {
    Lbfgs::new().minimize_autodiff(f, x).unwrap_err().to_string()
}

#[track_caller]
pub fn assert_says(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}
