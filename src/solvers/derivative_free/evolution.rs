//! What the population methods share: when a search is spent, restarts, and the polish.

use std::collections::VecDeque;
use std::fmt::Debug;

use rand::SeedableRng;

use super::minima::{Minima, Restarts};
use super::polish::Polisher;
use super::reduced::{self, Minimum, Outcome, ReducedObjective};
use super::space::{Rng, Sample, Space};
use crate::Error;
use crate::problem::Problem;
use crate::run::{Ending, Settings, Stop};

/// The population doubles at each restart, until it is this many times the first.
const MOST_GROWTH: usize = 256;
/// A population within this relative diameter has chosen its basin, and a polish can take over.
const NARROW: f64 = 1e-3;
/// A search whose values vary by less than this share of its gap to a known minimum cannot close it.
const LEVEL_SHARE: f64 = 1e-2;
/// A search is spent when its median has not improved for this many times its memory.
const PATIENCE: usize = 10;

/// A method that proposes a generation of points at a time.
pub(super) trait Strategy: Debug + Send + Sync {
    /// Starts a search with this population. The first search's first point is the start.
    fn begin(&mut self, space: &Space, size: usize, first: bool, rng: &mut Rng);

    fn ask(&mut self, space: &Space, rng: &mut Rng) -> Vec<Vec<f64>>;

    /// Takes the values of the points last asked for, in order. Says whether it can go on.
    fn tell(&mut self, samples: Vec<Sample>, rng: &mut Rng) -> bool;

    /// The population, best first.
    fn population(&self) -> &[Sample];
}

/// A first generation that is spread over the finite box.
pub(super) fn first_generation(
    space: &Space,
    size: usize,
    first: bool,
    rng: &mut Rng,
) -> Vec<Vec<f64>> {
    if first { space.scatter(size, rng) } else { space.hypercube(size, rng) }
}

/// The settings that the population methods share.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Options {
    pub population: Option<usize>,
    pub restarts: Option<usize>,
    pub polish: Option<bool>,
}

/// A strategy through all its restarts.
#[derive(Debug)]
pub(super) struct Evolution {
    pub polish: Option<bool>,
    space: Space,
    strategy: Box<dyn Strategy>,
    rng: Rng,
    size: usize,
    largest_size: usize,
    restarts: Restarts,
    tolerance: f64,
    minima: Minima,
    trend: Trend,
}

/// How the current search has been doing.
#[derive(Debug)]
struct Trend {
    best: Sample,
    diameter: f64,
    evaluations: usize,
    /// The best value of each recent generation.
    recent: VecDeque<f64>,
    lowest_median: f64,
    /// The generations since the median was lowest.
    idle: usize,
    /// Whether a polish has had its chance to take over.
    offered: bool,
}

impl Trend {
    fn new(space: &Space) -> Self {
        Self {
            best: Sample { x: space.start.clone(), value: f64::INFINITY },
            diameter: f64::INFINITY,
            evaluations: 0,
            recent: VecDeque::new(),
            lowest_median: f64::INFINITY,
            idle: 0,
            offered: false,
        }
    }
}

impl Evolution {
    pub fn new(
        mut strategy: Box<dyn Strategy>,
        space: Space,
        default_size: usize,
        options: Options,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let size = options.population.unwrap_or(default_size);
        space.check_population(size)?;
        let mut rng = Rng::seed_from_u64(settings.seed);
        strategy.begin(&space, size, true, &mut rng);
        Ok(Self {
            trend: Trend::new(&space),
            space,
            strategy,
            rng,
            size,
            largest_size: MOST_GROWTH * size,
            polish: options.polish,
            restarts: Restarts::new(options.restarts, settings),
            tolerance: reduced::tolerance(settings),
            minima: Minima::default(),
        })
    }

    pub fn ask(&mut self) -> Vec<Vec<f64>> {
        self.strategy.ask(&self.space, &mut self.rng)
    }

    /// Takes a generation, and says whether the current search is spent.
    pub fn tell(&mut self, samples: Vec<Sample>) -> bool {
        self.trend.evaluations += samples.len();
        let sound = self.strategy.tell(samples, &mut self.rng);
        let (population, trend) = (self.strategy.population(), &mut self.trend);
        let (best, median) = (&population[0], population[population.len() / 2].value);
        trend.best.improve(best);
        trend.diameter = self.space.diameter(population);
        trend.idle = if median < trend.lowest_median { 0 } else { trend.idle + 1 };
        trend.lowest_median = trend.lowest_median.min(median);

        // CMA-ES judges its values over 10 + 30n/λ generations (Hansen, 2016); it suits the others too.
        let memory = 10 + 30 * self.space.dimension() / self.size;
        trend.recent.truncate(memory - 1);
        trend.recent.push_front(best.value);
        let (low, high) =
            trend.recent.iter().fold((median, median), |(low, high), &v| (low.min(v), high.max(v)));
        let gap = low - self.minima.value();
        let level =
            trend.recent.len() == memory && high - low <= best.rounding().max(LEVEL_SHARE * gap);
        !sound || level || trend.diameter <= self.tolerance || trend.idle > PATIENCE * memory
    }

    /// The best point of the current search.
    pub fn best(&self) -> Sample {
        self.trend.best.clone()
    }

    /// Ends the current search at `found`, and says whether another has begun.
    pub fn restart(&mut self, found: Minimum, evaluations_left: usize) -> bool {
        self.minima.record(&self.space, found);
        if !self.restarts.take(&self.minima) {
            return false;
        }
        // A larger population is no use if the budget ends before it has closed in.
        let affordable = evaluations_left / 2 >= self.trend.evaluations;
        if affordable
            && self.size < self.largest_size
            && self.space.check_memory(2 * self.size).is_ok()
        {
            self.size *= 2;
        }
        self.trend = Trend::new(&self.space);
        self.strategy.begin(&self.space, self.size, false, &mut self.rng);
        true
    }

    pub fn run(mut self, problem: &mut Problem) -> Ending {
        let space = self.space.clone();
        let (mut reduced, start) = ReducedObjective::open(problem, &space)?;
        let mut polisher = Polisher::new(&reduced, self.polish)?;
        self.trend.best = start.clone();
        let mut start = Some(start);
        reduced.repeat(|reduced| self.advance(reduced, &mut polisher, start.take()))
    }

    /// One generation. The first has the `start` in it, which is not evaluated twice.
    fn advance(
        &mut self,
        reduced: &mut ReducedObjective,
        polisher: &mut Polisher,
        start: Option<Sample>,
    ) -> Result<Outcome, Stop> {
        let mut samples = Vec::from_iter(start);
        let points = self.ask().split_off(samples.len());
        samples.extend(reduced.samples(points)?);
        let spent = self.tell(samples);

        if let Some(found) = self.end_of_search(reduced, polisher, spent)? {
            if found.test.is_some() {
                polisher.renew();
            }
            if !self.restart(found, reduced.as_mut().evaluations_left()) {
                return self
                    .minima
                    .conclude(reduced, |reduced, from| polisher.polish(reduced, from));
            }
        }
        Ok(Outcome::Searching(Some(self.trend.diameter).filter(|diameter| diameter.is_finite())))
    }

    /// Polishes the best point if that is due, and returns the minimum if the search ends there.
    fn end_of_search(
        &mut self,
        reduced: &mut ReducedObjective,
        polisher: &mut Polisher,
        spent: bool,
    ) -> Result<Option<Minimum>, Stop> {
        let trend = &mut self.trend;
        if spent || (trend.diameter <= NARROW && !trend.offered) {
            trend.offered = true;
            let found = polisher.polish(reduced, trend.best.clone())?;
            if spent || found.test.is_some() {
                return Ok(Some(found));
            }
        }
        // A minimum beyond the whole population ends the slope that it is on. It would spend the
        // rest of the budget on getting there too.
        let is_beyond = |x: &[f64]| self.space.separation(&trend.best.x, x) > trend.diameter;
        let found = polisher.before_spending(reduced, &trend.best, self.size)?;
        Ok(found.filter(|found| found.test.is_some() && is_beyond(&found.sample.x)))
    }
}
