//! Other ways in which a user might have posed the same problem.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use thalweg::prelude::*;

use super::Problem;

/// - `perturbed` moves each variable's start by up to 30% of its size, or of 1;
/// - `rescaled` multiplies the objective and each constraint by a power of two up to 2^±40, and
///   each variable by one up to 2^±20;
/// - `shifted` does the same after adding up to ±1,000 to each variable and constraint, and 10⁶ to
///   the objective;
/// - `duplicated` gives every constraint twice, the second time multiplied by −3;
/// - `split` writes each equality as two inequalities.
pub const VARIANTS: [&str; 6] =
    ["standard", "perturbed", "rescaled", "shifted", "duplicated", "split"];

/// A problem with the same solutions as the original.
#[derive(Debug)]
pub struct Variant<'p> {
    problem: &'p Problem,
    /// The start, in this variant's variables, like the bounds.
    pub start: Vec<f64>,
    /// The lower bounds.
    pub lower: Vec<f64>,
    /// The upper bounds.
    pub upper: Vec<f64>,
    objective: Affine,
    variables: Vec<Affine>,
    rows: Vec<Row>,
}

/// The change of units v ↦ `factor`·(v + `shift`).
#[derive(Clone, Copy, Debug)]
struct Affine {
    factor: f64,
    shift: f64,
}

impl Affine {
    const IDENTITY: Self = Self { factor: 1.0, shift: 0.0 };

    fn apply<S: Scalar>(self, v: S) -> S {
        let v = if self.shift == 0.0 { v } else { v + self.shift };
        if self.factor == 1.0 { v } else { v * self.factor }
    }

    fn undo<S: Scalar>(self, v: S) -> S {
        let v = if self.factor == 1.0 { v } else { v * self.factor.recip() };
        if self.shift == 0.0 { v } else { v - self.shift }
    }
}

/// One of the original constraints in other units, with limits in the original's.
#[derive(Clone, Copy, Debug)]
struct Row {
    original: usize,
    units: Affine,
    lower: f64,
    upper: f64,
}

impl<'p> Variant<'p> {
    /// The variant of this name, which is one of [`VARIANTS`].
    pub fn new(problem: &'p Problem, name: &str, seed: u64) -> Self {
        let seed =
            problem.name.bytes().fold(seed, |seed, byte| seed.wrapping_mul(31) ^ u64::from(byte));
        let mut chance = Xoshiro256PlusPlus::seed_from_u64(seed);
        let limits = problem.constraint_lower.iter().zip(&problem.constraint_upper).enumerate();
        let mut rows: Vec<Row> = limits
            .map(|(original, (&lower, &upper))| Row {
                original,
                units: Affine::IDENTITY,
                lower,
                upper,
            })
            .collect();
        let (mut start, mut objective) = (problem.start.clone(), Affine::IDENTITY);
        let mut variables = vec![Affine::IDENTITY; start.len()];
        match name {
            "perturbed" => start
                .iter_mut()
                .for_each(|x| *x += chance.random_range(-0.3..0.3) * x.abs().max(1.0)),
            "rescaled" | "shifted" => {
                let shifts = f64::from(name == "shifted");
                let mut draw = |most: i32| Affine {
                    factor: 2f64.powi(chance.random_range(-most..=most)),
                    shift: shifts * f64::from(chance.random_range(-1000..=1000)),
                };
                objective = Affine { shift: shifts * 1e6, ..draw(40) };
                variables.fill_with(|| draw(20));
                rows.iter_mut().for_each(|row| row.units = draw(40));
            }
            "duplicated" => {
                let units = Affine { factor: -3.0, shift: 0.0 };
                rows.extend(rows.clone().into_iter().map(|row| Row { units, ..row }))
            }
            "split" => {
                let sides = |row: Row| match row.lower == row.upper {
                    true => vec![
                        Row { lower: f64::NEG_INFINITY, ..row },
                        Row { upper: f64::INFINITY, ..row },
                    ],
                    false => vec![row],
                };
                rows = rows.into_iter().flat_map(sides).collect();
            }
            _ => {}
        }
        let posed = |x: &[f64]| x.iter().zip(&variables).map(|(&x, by)| by.apply(x)).collect();
        let (start, lower, upper) = (posed(&start), posed(&problem.lower), posed(&problem.upper));
        Self { problem, start, lower, upper, objective, variables, rows }
    }

    /// The original variables at `z`.
    pub fn original<S: Scalar>(&self, z: &[S]) -> Vec<S> {
        z.iter().zip(&self.variables).map(|(&z, units)| units.undo(z)).collect()
    }

    /// The objective at `z`.
    pub fn objective<S: Scalar>(&self, z: &[S]) -> S {
        self.objective.apply(self.problem.objective(&self.original(z)))
    }

    /// The constraints, with their limits.
    pub fn constraints(&self) -> Constraints<'_> {
        let limits = |row: &Row| {
            let (a, b) = (row.units.apply(row.lower), row.units.apply(row.upper));
            (a.min(b), a.max(b))
        };
        let (lower, upper): (Vec<f64>, Vec<f64>) = self.rows.iter().map(limits).unzip();
        let values = |z: &[Var]| {
            let values = self.problem.constraints(&self.original(z));
            self.rows.iter().map(|row| row.units.apply(values[row.original])).collect()
        };
        Constraints::new().between(values, &lower, &upper)
    }
}
