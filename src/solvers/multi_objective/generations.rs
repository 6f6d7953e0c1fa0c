//! The genetic loop that NSGA-II and NSGA-III share.

use rand::SeedableRng;

use super::ParetoPoint;
use super::dominance::fronts;
use super::front::{extent, spans};
use super::objectives::Objectives;
use crate::Error;
use crate::run::{Ending, Stall};
use crate::solvers::derivative_free::breeding::{Breeding, Rates};
use crate::solvers::derivative_free::reduced::default_iterations;
use crate::solvers::derivative_free::space::{Rng, Space};

const DEFAULT_GENERATIONS: usize = 250;
/// The generations over which the population's advance is compared with the tolerance.
const WINDOW: usize = 25;

/// How a genetic solver keeps its population spread along the front.
pub(super) trait Diversity {
    /// The solver's name, for errors.
    const SOLVER: &str;
    /// A larger index keeps children nearer their parents.
    const CROSSOVER_INDEX: f64;

    /// `size` of the points. Only the last of the `fronts` is too many to keep whole.
    fn survivors(
        &mut self,
        fronts: Vec<Vec<ParetoPoint>>,
        size: usize,
        rng: &mut Rng,
    ) -> Vec<ParetoPoint>;

    /// The index of a parent among `count` survivors.
    fn parent(&self, count: usize, rng: &mut Rng) -> usize;
}

pub(super) fn evolve<D: Diversity>(
    objectives: &mut Objectives,
    size: usize,
    rates: Rates,
    mut diversity: D,
) -> Ending {
    let space = Space::finite(&objectives.run, &objectives.start.x, D::SOLVER)?;
    space.check_population(size)?;
    let breeding = Breeding::new(rates, &space, D::CROSSOVER_INDEX, 0.0)?;
    default_iterations(&mut objectives.run, DEFAULT_GENERATIONS);
    if objectives.run.settings.scales.is_some() {
        let problem = format!("`{}` judges no convergence, and has no use for `scales`", D::SOLVER);
        return Err(Error::invalid(problem, "leave them out").into());
    }
    let mut rng = Rng::seed_from_u64(objectives.run.seed());
    let mut earlier = Vec::new();
    objectives.repeat(|objectives| {
        if space.dimension() == 0 {
            objectives.run.note("The bounds fix every variable.");
            return Err(Stall::NoDescent.into());
        }
        let generation = objectives.run.solution.iterations;
        let mut pool = std::mem::take(&mut objectives.kept);
        // Without a second finite point there is nothing to cross.
        let children = if pool.len() == 1 {
            space.hypercube(size - 1, &mut rng)
        } else {
            let parents: Vec<_> = pool.iter().map(|point| space.restrict(&point.x)).collect();
            let choose = |rng: &mut Rng| &parents[diversity.parent(parents.len(), rng)][..];
            breeding.offspring(size, &space, &mut rng, choose)
        };
        let children: Vec<_> = children.iter().map(|x| space.embed(x)).collect();
        let evaluated = objectives.evaluate(&children, &mut pool);
        objectives.kept = diversity.survivors(leading_fronts(pool, size), size, &mut rng);
        evaluated?;

        if let Some(tolerance) = objectives.run.settings.tolerance
            && generation.is_multiple_of(WINDOW)
        {
            if generation > 0 && advance(&earlier, &objectives.kept) <= tolerance {
                objectives.run.note("The front's advance is within `tolerance`.");
                return Err(Stall::SmallDecrease.into());
            }
            earlier.clone_from(&objectives.kept);
        }
        Ok(())
    })
}

/// The fewest fronts that hold `size` points.
fn leading_fronts(pool: Vec<ParetoPoint>, size: usize) -> Vec<Vec<ParetoPoint>> {
    let mut taken = 0;
    let needed = |front: &Vec<ParetoPoint>| {
        taken += front.len();
        taken - front.len() < size
    };
    fronts(pool).into_iter().take_while(needed).collect()
}

/// The mean margin by which the points dominate earlier ones, relative to each objective's range.
/// Moves along the front count for nothing.
fn advance(earlier: &[ParetoPoint], points: &[ParetoPoint]) -> f64 {
    let (low, high) = extent(points);
    let spans = spans(&low, &high);
    let margin = |old: &ParetoPoint, new: &ParetoPoint| {
        let gains = old
            .values
            .iter()
            .zip(&new.values)
            .zip(&spans)
            .map(|((old, new), span)| (old - new) / span);
        let (least, most) =
            gains.fold((0.0, 0.0), |(least, most), gain| (gain.min(least), gain.max(most)));
        if least < 0.0 { 0.0 } else { most }
    };
    let best_margin = |old| points.iter().map(|new| margin(old, new)).fold(0.0, f64::max);
    earlier.iter().map(best_margin).sum::<f64>() / earlier.len() as f64
}
