//! NSGA-III: spread by reference directions.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::directions::Directions;
use super::front::{extent, spans};
use super::generations::{Diversity, evolve};
use super::objectives::Objectives;
use super::{MinimizeSeveral, ParetoPoint};
use crate::run::{Bounded, Ending, Seeded, Settings, Solver};
use crate::solvers::derivative_free::breeding::Rates;
use crate::solvers::derivative_free::space::Rng;
use crate::step::linalg::{Lu, dot, norm, scale};

/// In the search for an extreme point, the other objectives count this many times more.
const OFF_AXIS: f64 = 1e3;
/// In the choice of a direction's first point, distance from it counts this many times more than
/// distance along it.
const OFF_DIRECTION: f64 = 5.0;

/// NSGA-III: a genetic search for the front of three or more objectives, in a finite box.
///
/// Points are ranked by dominance, and then shared out among reference directions in the space of
/// the normalized objectives: Deb and Jain, "An evolutionary many-objective optimization algorithm
/// using reference-point-based nondominated sorting approach" (2014). There an empty direction
/// takes its nearest point; here distance along it counts too, as in the penalty-based boundary
/// intersection of Zhang and Li (2007). Its budgets and tolerance are those of [`Nsga2`](super::Nsga2).
///
/// ```
/// use thalweg::prelude::*;
///
/// // The front is the triangle on which the three values sum to 1.
/// let f = |x: &[f64]| vec![x[0] * x[1], x[0] * (1.0 - x[1]), 1.0 - x[0] + (x[2] - 0.5).powi(2)];
/// let front = Nsga3::new().divisions(6).bounds(&[0.0; 3], &[1.0; 3]).minimize(f, &[1.0; 3])?;
/// assert!(front.points.len() == 28 && front.points.iter().all(|p| p.values.iter().sum::<f64>() < 1.01));
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Nsga3 {
    settings: Settings,
    directions: Directions,
    population: Option<usize>,
    rates: Rates,
}

impl Nsga3 {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses every direction whose entries are multiples of 1/`divisions` and sum to 1. By default
    /// there are as many as fit the population, or else about 100, and 50 more for each objective
    /// past the third.
    pub fn divisions(self, divisions: usize) -> Self {
        Self { directions: Directions::Divisions(divisions), ..self }
    }

    /// Uses these directions instead. Each has an entry of at least 0 for each objective.
    pub fn directions(self, directions: &[Vec<f64>]) -> Self {
        Self { directions: Directions::Given(directions.to_vec()), ..self }
    }

    /// The points in a generation; by default the number of directions, up to a multiple of 4.
    pub fn population(self, size: usize) -> Self {
        Self { population: Some(size), ..self }
    }

    /// The chance that two parents are crossed; 0.9 by default.
    pub fn crossover_rate(mut self, rate: f64) -> Self {
        self.rates.crossover = Some(rate);
        self
    }

    /// The chance that a child's variable mutates; by default 1/n, and at most ¼.
    pub fn mutation_rate(mut self, rate: f64) -> Self {
        self.rates.mutation = Some(rate);
        self
    }
}

impl Solver for Nsga3 {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for Nsga3 {}

impl Seeded for Nsga3 {}

impl MinimizeSeveral for Nsga3 {
    fn trace(&self, objectives: &mut Objectives) -> Ending {
        let count = objectives.count();
        let about = self.population.unwrap_or(100 + 50 * count.saturating_sub(3));
        let mut directions = self.directions.resolve("directions", count, about)?;
        directions.iter_mut().for_each(|direction| scale(1.0 / norm(direction), direction));
        let size = self.population.unwrap_or(directions.len().next_multiple_of(4));
        let frame = Frame { ideal: objectives.start.values.clone(), ..Frame::default() };
        evolve(objectives, size, self.rates, Niching { directions, frame })
    }
}

/// The origin and the units in which the front meets each axis at 1.
#[derive(Default)]
struct Frame {
    /// The least value seen of each objective.
    ideal: Vec<f64>,
    units: Vec<f64>,
    /// The values that have come nearest to each axis.
    extremes: Vec<Vec<f64>>,
}

impl Frame {
    fn normalized(&self, values: &[f64]) -> Vec<f64> {
        values
            .iter()
            .zip(&self.ideal)
            .zip(&self.units)
            .map(|((v, ideal), unit)| (v - ideal) / unit)
            .collect()
    }

    fn update(&mut self, points: &[ParetoPoint]) {
        let (low, high) = extent(points);
        self.ideal.iter_mut().zip(low).for_each(|(ideal, low)| *ideal = ideal.min(low));
        self.units = spans(&self.ideal, &high);

        let candidates = self.extremes.iter().chain(points.iter().map(|point| &point.values));
        let candidates: Vec<_> =
            candidates.map(|values| (values, self.normalized(values))).collect();
        let m = self.ideal.len();
        let extreme = |axis: usize| {
            let weighted =
                |(k, value): (usize, &f64)| if k == axis { *value } else { OFF_AXIS * value };
            let achievement =
                |point: &[f64]| point.iter().enumerate().map(weighted).fold(0.0, f64::max);
            candidates.iter().min_by(|a, b| achievement(&a.1).total_cmp(&achievement(&b.1)))
        };
        let (extremes, rows): (Vec<_>, Vec<_>) =
            (0..m).filter_map(extreme).map(|(values, row)| (values.to_vec(), row.clone())).unzip();
        self.extremes = extremes;

        // The plane through the extremes is Σ slopeₖ·fₖ = 1. If it is degenerate, the ranges serve.
        let Some(factors) = Lu::dense(m, &rows.concat()) else { return };
        let mut slopes = vec![1.0; m];
        factors.solve(&mut slopes);
        if slopes.iter().all(|slope| (f64::MIN_POSITIVE..1e6).contains(slope)) {
            self.units.iter_mut().zip(slopes).for_each(|(unit, slope)| *unit /= slope.max(1.0));
        }
    }
}

struct Niching {
    /// Unit vectors.
    directions: Vec<Vec<f64>>,
    frame: Frame,
}

impl Niching {
    /// The direction nearest to a point, and a measure of the point by it, of which less is better.
    fn associate(&self, point: &ParetoPoint) -> (usize, f64) {
        let values = self.frame.normalized(&point.values);
        let shadows = self.directions.iter().map(|direction| dot(direction, &values)).enumerate();
        let (nearest, along) = shadows.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let across = (dot(&values, &values) - along * along).max(0.0).sqrt();
        (nearest, along + OFF_DIRECTION * across)
    }
}

impl Diversity for Niching {
    const SOLVER: &str = "Nsga3";
    const CROSSOVER_INDEX: f64 = 30.0;

    fn survivors(
        &mut self,
        fronts: Vec<Vec<ParetoPoint>>,
        size: usize,
        rng: &mut Rng,
    ) -> Vec<ParetoPoint> {
        let contested = fronts.last().map_or(0, Vec::len);
        let mut survivors: Vec<ParetoPoint> = fronts.into_iter().flatten().collect();
        self.frame.update(&survivors);
        let last = survivors.split_off(survivors.len() - contested);

        let mut crowds = vec![0; self.directions.len()];
        survivors.iter().for_each(|point| crowds[self.associate(point).0] += 1);
        let mut queues = vec![Vec::new(); self.directions.len()];
        for point in last {
            let (nearest, measure) = self.associate(&point);
            queues[nearest].push((measure, point));
        }
        // Filling the emptiest direction first takes points in order of the crowd that each joins.
        let mut applicants = Vec::new();
        for (mut queue, crowd) in queues.into_iter().zip(crowds) {
            queue.sort_by(|a, b| a.0.total_cmp(&b.0));
            let privileged = usize::from(crowd == 0).min(queue.len());
            queue[privileged..].shuffle(rng);
            applicants.extend((crowd..).zip(queue));
        }
        applicants.shuffle(rng);
        applicants.sort_by_key(|(crowd, _)| *crowd);
        let places = size - survivors.len();
        survivors.extend(applicants.into_iter().take(places).map(|(_, (_, point))| point));
        survivors
    }

    fn parent(&self, count: usize, rng: &mut Rng) -> usize {
        rng.random_range(0..count)
    }
}
