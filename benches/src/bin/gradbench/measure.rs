//! Timing one case at a moving point, and checking its last result.

use std::hint::black_box;
use std::time::Duration;

use thalweg::autodiff::{Diagnostics, Dual, Error, Function, VectorFunction};
use thalweg_benches::memory;
use thalweg_benches::python::run_with_jax;
use thalweg_benches::timing::{side_by_side, three_digits, timed};

use crate::Outcome;
use crate::problem::{Objective, Random, Residuals};

/// Each coordinate moves by about this share of itself between calls.
const MOVE: f64 = 0.01;
const TOLERANCE: f64 = 1e-9;

pub struct Case<'a> {
    pub title: &'a str,
    /// JAX's name for it, and its sizes.
    pub peer: Option<[&'a str; 2]>,
    /// The seconds spent before the first call.
    pub setup: f64,
}

struct Measured {
    plain: f64,
    first: f64,
    /// All calls up to the first that was replayed, if any was.
    cold: Option<f64>,
    /// The least of the calls after those.
    later: f64,
    peak: f64,
    x: Vec<f64>,
}

fn walk(
    mut x: Vec<f64>,
    plain: impl Fn(&[f64]),
    mut derive: impl FnMut(&[f64]) -> Result<Diagnostics, Error>,
) -> Result<Measured, Error> {
    let mut random = Random(99);
    let mut step = || {
        x.iter_mut().for_each(|x| *x += MOVE * (x.abs() + 0.01) * (2.0 * random.uniform() - 1.0));
        let (diagnostics, seconds) = timed(|| derive(&x));
        diagnostics.map(|diagnostics| (seconds, diagnostics))
    };
    let (first, diagnostics) = step()?;
    let (mut total, mut calls, mut replayed) = (first, 1, diagnostics.replays > 0);
    while !replayed && (calls < 5 || calls < 50 && total < 1.0) {
        let (seconds, diagnostics) = step()?;
        (total, calls, replayed) = (total + seconds, calls + 1, diagnostics.replays > 0);
    }
    let mut later = Vec::new();
    while later.len() < 3 || later.len() < 100 && later.iter().sum::<f64>() < 0.7 {
        later.push(step()?.0);
    }
    if std::env::var_os("DIAGNOSTICS").is_some() {
        eprintln!("{}", step()?.1);
    }
    let (later, peak) = (later.into_iter().fold(f64::INFINITY, f64::min), memory::peak());
    let [plain] = side_by_side(Duration::from_millis(100), [&mut || plain(black_box(&x))]);
    Ok(Measured { plain, first, cold: replayed.then_some(total), later, peak, x })
}

/// A random direction, and duals along it.
fn seeded(x: &[f64]) -> (Vec<f64>, Vec<Dual>) {
    let v = Random(98).normals(x.len());
    let duals = x.iter().zip(&v).map(|(&x, &v)| Dual::new(x, v)).collect();
    (v, duals)
}

/// Whether a sum is what it should be, relative to the size of its terms.
fn adds_up(terms: impl Iterator<Item = f64>, expected: f64) -> bool {
    let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
    (sum - expected).abs() <= TOLERANCE * size
}

impl Case<'_> {
    pub fn alone(&self, problem: &impl Objective) -> Outcome {
        self.gradient(problem, problem, &[])
    }

    /// `loops` is the same function as plain loops, and `data` what JAX needs.
    pub fn gradient(
        &self,
        problem: &impl Objective,
        loops: &impl Objective,
        data: &[f64],
    ) -> Outcome {
        self.derivatives(problem, loops, data, false)
    }

    /// The gradient, divided by a Hessian that is known to be diagonal.
    pub fn newton_step(
        &self,
        problem: &impl Objective,
        loops: &impl Objective,
        data: &[f64],
    ) -> Outcome {
        self.derivatives(problem, loops, data, true)
    }

    fn derivatives(
        &self,
        problem: &impl Objective,
        loops: &impl Objective,
        data: &[f64],
        divides: bool,
    ) -> Outcome {
        let mut slopes = problem.start();
        let (ones, mut value) = (vec![1.0; if divides { slopes.len() } else { 0 }], 0.0);
        let (mut f, mut diagonal) = (Function::new(|x| problem.value(x)).threads(1), ones.clone());
        let measured = walk(
            problem.start(),
            |x| _ = black_box(loops.plain(x)),
            |x| {
                value = f.gradient(x, &mut slopes)?;
                if divides {
                    f.hvp(x, &ones, &mut diagonal)?;
                }
                Ok(f.diagnostics())
            },
        )?;
        let (v, duals) = seeded(&measured.x);
        let is_right = adds_up([value].into_iter(), loops.plain(&measured.x))
            && adds_up(slopes.iter().zip(&v).map(|(g, v)| g * v), loops.value(&duals).tangent());
        slopes.iter_mut().zip(&diagonal).for_each(|(slope, curvature)| *slope /= curvature);
        self.report(&measured, is_right, data, &slopes)
    }

    pub fn jacobian(
        &self,
        problem: &impl Residuals,
        loops: &impl Residuals,
        data: &[f64],
    ) -> Outcome {
        let mut f = VectorFunction::new(|x| problem.values(x)).threads(1);
        let measured = walk(
            problem.start(),
            |x| _ = black_box(loops.values(x)),
            |x| {
                f.sparse_jacobian(x)?;
                Ok(f.diagnostics())
            },
        )?;
        let ((v, duals), matrix) = (seeded(&measured.x), f.sparse_jacobian(&measured.x)?);
        let term = |at: usize| matrix.values()[at] * v[matrix.column_indices()[at]];
        let mut rows = matrix.row_starts().windows(2).zip(loops.values(&duals));
        let is_right = rows.all(|(row, y)| adds_up((row[0]..row[1]).map(term), y.tangent()));
        self.report(&measured, is_right, data, matrix.values())
    }

    fn report(
        &self,
        measured: &Measured,
        is_right: bool,
        data: &[f64],
        derivative: &[f64],
    ) -> Outcome {
        let Measured { plain, first, cold, later, peak, x } = measured;
        let peer =
            self.peer.map(|peer| run_with_jax("gradbench_peer.py", &peer, &[x, data, derivative]));
        let printed = peer.transpose()?.flatten().unwrap_or_default();
        let jax = printed.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let times = [
            Some(*plain),
            Some(first + self.setup),
            cold.map(|cold| cold + self.setup),
            jax.first().copied(),
            Some(*later),
            jax.get(1).copied(),
        ];
        let cells = times
            .map(|seconds| seconds.map_or(String::new(), |seconds| three_digits(1e3 * seconds)));
        println!("| {} | {} | {:.0} |", self.title, cells.join(" | "), peak / 1e6);
        match (is_right, jax.get(2).is_none_or(|&difference| difference <= TOLERANCE)) {
            (false, _) => Err("the derivative differs from that of the plain loops".into()),
            (_, false) => Err(format!("the derivative differs from JAX's by {:e}", jax[2]).into()),
            _ => Ok(()),
        }
    }
}
