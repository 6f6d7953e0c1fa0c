//! Differential evolution, with parameters that adapt to success.

use rand::RngExt;

use super::ask_tell::AskTell;
use super::breeding::check_chance;
use super::evolution::{Evolution, Options, Strategy, first_generation};
use super::parallel::MinimizeParallel;
use super::space::{Rng, Sample, Space, cauchy, normal};
use crate::Error;
use crate::error::check_setting;
use crate::problem::{Minimize, Problem};
use crate::run::{Bounded, Ending, Run, Seeded, Settings, Solver};

/// How many generations' successful parameters are remembered.
const MEMORY: usize = 6;
/// The scatter of a trial's parameters about remembered ones.
const SCATTER: f64 = 0.1;
/// The share of the population that counts as its best.
const ELITE: f64 = 0.15;
/// The crossover rate before any has succeeded. A high one suits variables that interact.
const FIRST_RATE: f64 = 0.8;

/// The point to which [`DifferentialEvolution`] adds a difference of two members.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mutation {
    /// The parent, moved towards one of the best: DE/current-to-pbest/1, with an archive.
    #[default]
    CurrentToBest,
    /// A random member: DE/rand/1, which explores longest.
    Random,
    /// The best member: DE/best/1, which is greediest.
    Best,
}

/// Differential evolution: a global search in a finite box.
///
/// Each member competes with a trial made from the differences of others, by binomial crossover:
/// Storn and Price (1997). By default the weight and the crossover rate follow those that have
/// succeeded, as in Tanabe and Fukunaga, "Success-history based parameter adaptation for
/// differential evolution" (2013). Here the population is smaller, the first crossover rate is
/// higher, and the search restarts.
///
/// ```
/// use thalweg::prelude::*;
///
/// let rugged = |x: &[f64]| x.iter().map(|x| x * x - 10.0 * (6.0 * x).cos()).sum();
/// let solution = DifferentialEvolution::new().bounds(&[-5.0; 3], &[5.0; 3]).minimize(rugged, &[4.0; 3])?;
/// assert!(solution.converged() && (solution.value + 30.0).abs() < 1e-8);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DifferentialEvolution {
    settings: Settings,
    options: Options,
    rules: Rules,
}

#[derive(Clone, Copy, Debug, Default)]
struct Rules {
    mutation: Mutation,
    weight: Option<f64>,
    crossover_rate: Option<f64>,
}

impl DifferentialEvolution {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// How trials are made.
    pub fn mutation(mut self, mutation: Mutation) -> Self {
        self.rules.mutation = mutation;
        self
    }

    /// Fixes F, the weight of a difference, above 0 and at most 2. By default it adapts.
    pub fn weight(mut self, weight: f64) -> Self {
        self.rules.weight = Some(weight);
        self
    }

    /// Fixes CR, the chance that a variable of a trial is not its parent's. By default it adapts.
    pub fn crossover_rate(mut self, rate: f64) -> Self {
        self.rules.crossover_rate = Some(rate);
        self
    }

    /// The points in a generation, at least 4; by default 12 + 3n. [Restarts](super#restarts) double it.
    pub fn population(mut self, size: usize) -> Self {
        self.options.population = Some(size);
        self
    }

    /// The most [restarts](super#restarts).
    pub fn restarts(mut self, restarts: usize) -> Self {
        self.options.restarts = Some(restarts);
        self
    }

    /// Whether L-BFGS [polishes](super#the-polish) the best point of each search; by default it does.
    pub fn polish(mut self, polish: bool) -> Self {
        self.options.polish = Some(polish);
        self
    }

    /// Starts a search from `x0` whose points you evaluate yourself.
    ///
    /// # Errors
    ///
    /// A bad setting or start, or a setting that [`AskTell`] cannot honour.
    pub fn ask_tell(&self, x0: &[f64]) -> Result<AskTell, Error> {
        AskTell::evolving(self, x0, Self::evolution)
    }

    fn evolution(&self, run: &Run, x0: &[f64]) -> Result<Evolution, Error> {
        let weight = self.rules.weight.unwrap_or(1.0);
        check_setting("weight", weight, weight > 0.0 && weight <= 2.0, "above 0 and at most 2")?;
        check_chance("crossover_rate", self.rules.crossover_rate.unwrap_or(1.0))?;
        let space = Space::finite(run, x0, "DifferentialEvolution")?;
        let size = 12 + 3 * space.dimension();
        let strategy = Box::new(Population { rules: self.rules, ..Population::default() });
        Evolution::new(strategy, space, size, self.options, run.settings)
    }
}

impl Solver for DifferentialEvolution {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for DifferentialEvolution {}

impl Seeded for DifferentialEvolution {}

impl MinimizeParallel for DifferentialEvolution {}

impl Minimize for DifferentialEvolution {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        self.evolution(&problem.run, x0)?.run(problem)
    }
}

#[derive(Clone, Copy, Debug)]
struct Parameters {
    weight: f64,
    crossover_rate: f64,
}

#[derive(Debug, Default)]
struct Population {
    rules: Rules,
    /// The first generation, until it is asked for.
    first_generation: Vec<Vec<f64>>,
    members: Vec<Sample>,
    /// Parents that lost. Differences from them point the way that the search has come.
    archive: Vec<Vec<f64>>,
    /// The mean successful parameters of recent generations, oldest first.
    successes: Vec<Parameters>,
    /// The parameters of each pending trial.
    trials: Vec<Parameters>,
}

impl Strategy for Population {
    fn begin(&mut self, space: &Space, size: usize, first: bool, rng: &mut Rng) {
        *self = Self {
            rules: self.rules,
            first_generation: first_generation(space, size, first, rng),
            successes: vec![Parameters { weight: 0.5, crossover_rate: FIRST_RATE }; MEMORY],
            ..Self::default()
        };
    }

    fn ask(&mut self, space: &Space, rng: &mut Rng) -> Vec<Vec<f64>> {
        if self.members.is_empty() {
            return std::mem::take(&mut self.first_generation);
        }
        self.trials = self.members.iter().map(|_| self.draw_parameters(rng)).collect();
        (0..self.members.len()).map(|parent| self.trial(parent, space, rng)).collect()
    }

    fn tell(&mut self, samples: Vec<Sample>, rng: &mut Rng) -> bool {
        if self.members.is_empty() {
            self.members = samples;
        } else {
            self.learn(&samples);
            self.select(samples, rng);
        }
        Sample::sort(&mut self.members);
        true
    }

    fn population(&self) -> &[Sample] {
        &self.members
    }
}

impl Population {
    fn draw_parameters(&self, rng: &mut Rng) -> Parameters {
        let centre = self.successes[rng.random_range(0..MEMORY)];
        let mut weight = 0.0;
        while weight <= 0.0 {
            weight = (centre.weight + SCATTER * cauchy(rng)).min(1.0);
        }
        let rate = (centre.crossover_rate + SCATTER * normal(rng)).clamp(0.0, 1.0);
        Parameters {
            weight: self.rules.weight.unwrap_or(weight),
            crossover_rate: self.rules.crossover_rate.unwrap_or(rate),
        }
    }

    fn trial(&self, parent: usize, space: &Space, rng: &mut Rng) -> Vec<f64> {
        let (size, Parameters { weight, crossover_rate }) =
            (self.members.len(), self.trials[parent]);
        let point =
            |k: usize| self.members.get(k).map_or_else(|| &self.archive[k - size], |m| &m.x);
        let plus = draw_other(size, &[parent], rng);
        let minus = draw_other(size + self.archive.len(), &[parent, plus], rng);
        let (guide, greediness) = match self.rules.mutation {
            Mutation::CurrentToBest => {
                (rng.random_range(0..((ELITE * size as f64) as usize).max(2)), weight)
            }
            Mutation::Random => (draw_other(size, &[parent, plus, minus], rng), 1.0),
            Mutation::Best => (0, 1.0),
        };
        let [x, guide, plus, minus] = [parent, guide, plus, minus].map(point);
        let certain = rng.random_range(0..x.len());
        space.point(|i| {
            if i != certain && rng.random::<f64>() >= crossover_rate {
                return x[i];
            }
            let mutant = x[i] + greediness * (guide[i] - x[i]) + weight * (plus[i] - minus[i]);
            // Going halfway to a bound, and not onto it, keeps the members apart.
            let inside = space.bounds.nearest(i, mutant);
            if inside == mutant { mutant } else { x[i].midpoint(inside) }
        })
    }

    /// Remembers the parameters that succeeded, each weighted by its gain.
    fn learn(&mut self, samples: &[Sample]) {
        let (mut gains, mut rates, mut weights, mut squares) = (0.0, 0.0, 0.0, 0.0);
        for ((trial, parent), used) in samples.iter().zip(&self.members).zip(&self.trials) {
            let gain = parent.value - trial.value;
            if gain > 0.0 && gain.is_finite() {
                gains += gain;
                rates += gain * used.crossover_rate;
                weights += gain * used.weight;
                squares += gain * used.weight * used.weight;
            }
        }
        // The Lehmer mean favours long steps, which succeed less often but gain more.
        let mean = Parameters { weight: squares / weights, crossover_rate: rates / gains };
        if mean.weight.is_finite() && mean.crossover_rate.is_finite() {
            self.successes.remove(0);
            self.successes.push(mean);
        }
    }

    fn select(&mut self, samples: Vec<Sample>, rng: &mut Rng) {
        for (trial, parent) in samples.into_iter().zip(&mut self.members) {
            // A tie goes to the trial, so that the population drifts across plateaus.
            if trial.value <= parent.value {
                let loser = std::mem::replace(parent, trial);
                if self.rules.mutation == Mutation::CurrentToBest {
                    self.archive.push(loser.x);
                }
            }
        }
        while self.archive.len() > self.members.len() {
            self.archive.swap_remove(rng.random_range(0..self.archive.len()));
        }
    }
}

/// An index below `count` that is not `taken`.
fn draw_other(count: usize, taken: &[usize], rng: &mut Rng) -> usize {
    loop {
        let index = rng.random_range(0..count);
        if !taken.contains(&index) {
            return index;
        }
    }
}
