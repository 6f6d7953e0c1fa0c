//! The simplex method of Nelder and Mead.

use super::local::{self, LocalSearch};
use super::reduced::ReducedObjective;
use super::space::{Sample, Space};
use crate::problem::{Minimize, Problem};
use crate::run::{Bounded, Ending, Settings, Solver, Stop};
use crate::step::linalg::axpy;

/// The Nelder-Mead simplex method: a local search for a few variables, which copes with kinks.
///
/// It moves the worst of n + 1 points through the centroid of the others. The coefficients depend
/// on the dimension, as in Gao and Han, "Implementing the Nelder-Mead simplex algorithm with
/// adaptive parameters" (2012). A simplex that collapses is rebuilt around its best point, until
/// that gains nothing. [`optimality`](crate::Solution::optimality) is the simplex's diameter.
///
/// ```
/// use thalweg::prelude::*;
///
/// let solution = NelderMead::new().minimize(|x| (x[0] - 1.0).abs() + (x[1] - x[0]).abs(), &[4.0, 4.0])?;
/// assert!(solution.converged() && (solution.x[1] - 1.0).abs() < 1e-6);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct NelderMead {
    settings: Settings,
    initial_step: Option<f64>,
}

impl NelderMead {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The edge of the first simplex. By default it [follows the box or the start](super#scales).
    pub fn initial_step(self, step: f64) -> Self {
        Self { initial_step: Some(step), ..self }
    }
}

impl Solver for NelderMead {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for NelderMead {}

impl Minimize for NelderMead {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        let space = Space::new(&problem.run, x0);
        space.check_memory(space.dimension() + 1)?;
        local::run::<Simplex>(problem, &space, self.initial_step)
    }
}

struct Simplex {
    /// The best comes first.
    vertices: Vec<Sample>,
}

impl LocalSearch for Simplex {
    const SURVEYS: bool = false;

    fn begin(reduced: &mut ReducedObjective, from: Sample, steps: &[f64]) -> Result<Self, Stop> {
        let space = reduced.space;
        let corner = |(i, step): (usize, &f64)| {
            // A step that a bound cuts short would flatten the simplex, so it goes the other way.
            let [ahead, behind] = [from.x[i] + step, from.x[i] - step];
            let mut x = from.x.clone();
            x[i] = if space.bounds.nearest(i, ahead) == ahead {
                ahead
            } else {
                space.bounds.nearest(i, behind)
            };
            x
        };
        let mut vertices = reduced.samples(steps.iter().enumerate().map(corner).collect())?;
        vertices.insert(0, from);
        Sample::sort(&mut vertices);
        Ok(Self { vertices })
    }

    fn step(&mut self, reduced: &mut ReducedObjective) -> Result<(), Stop> {
        let n = self.vertices.len() - 1;
        // With one variable the formulas would shrink the simplex to nothing.
        let share = 1.0 / n.max(2) as f64;
        let (expansion, contraction) = (1.0 + 2.0 * share, 0.75 - 0.5 * share);

        let mut centroid = vec![0.0; n];
        self.vertices[..n].iter().for_each(|v| axpy(1.0 / n as f64, &v.x, &mut centroid));
        let (best, next_worst, worst) =
            (&self.vertices[0], &self.vertices[n - 1], &self.vertices[n]);
        let mut beyond = |t: f64| {
            reduced.sample(reduced.space.point(|i| centroid[i] + t * (centroid[i] - worst.x[i])))
        };

        let mut reflected = beyond(1.0)?;
        let replacement = if reflected.value < best.value {
            reflected.improve(&beyond(expansion)?);
            Some(reflected)
        } else if reflected.value < next_worst.value {
            Some(reflected)
        } else if reflected.value < worst.value {
            Some(beyond(contraction)?).filter(|outside| outside.value <= reflected.value)
        } else {
            Some(beyond(-contraction)?).filter(|inside| inside.value < worst.value)
        };
        match replacement {
            Some(vertex) => self.vertices[n] = vertex,
            None => self.shrink(reduced, 1.0 - share)?,
        }
        Sample::sort(&mut self.vertices);
        Ok(())
    }

    fn best(&self) -> &Sample {
        &self.vertices[0]
    }

    fn diameter(&self, space: &Space) -> f64 {
        space.diameter(&self.vertices)
    }
}

impl Simplex {
    fn shrink(&mut self, reduced: &mut ReducedObjective, factor: f64) -> Result<(), Stop> {
        let others = self.vertices.split_off(1);
        let best = &self.vertices[0].x;
        let nearer = |vertex: &Sample| {
            let x = reduced.space.point(|i| best[i] + factor * (vertex.x[i] - best[i]));
            // Rounding can hold a vertex a few units in the last place away for ever.
            if x == vertex.x { best.clone() } else { x }
        };
        let others = others.iter().map(nearer).collect();
        self.vertices.extend(reduced.samples(others)?);
        Ok(())
    }
}
