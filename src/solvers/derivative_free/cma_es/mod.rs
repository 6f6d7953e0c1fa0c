//! The evolution strategy with covariance matrix adaptation.

mod distribution;
mod fold;

use rand::RngExt;

use super::ask_tell::AskTell;
use super::evolution::{Evolution, Options, Strategy};
use super::parallel::MinimizeParallel;
use super::space::{Rng, Sample, Space};
use crate::Error;
use crate::problem::{Minimize, Problem};
use crate::run::{Bounded, Ending, Run, Seeded, Settings, Solver};
use distribution::Distribution;
use fold::Fold;

/// CMA-ES: the first global search to try, with or without bounds, up to a few hundred variables.
///
/// It samples a normal distribution and learns its shape from the ranks of the samples, so rotated
/// and badly scaled valleys cost it little. The updates, negative weights included, are those of
/// Hansen, "The CMA Evolution Strategy: A Tutorial" (2016). Restarts double the population (Auger
/// and Hansen, 2005). Unlike the tutorial, it draws samples in orthogonal sets of one length,
/// mirrors the worst few into the next generation, learns 1.5 times as fast, and meets bounds by
/// folding space smoothly into the box.
///
/// ```
/// use thalweg::prelude::*;
///
/// let valley = |x: &[f64]| (x[0] + x[1] - 3.0).abs() + 1e3 * (x[0] - x[1]).abs();
/// let solution = CmaEs::new().seed(1).minimize(valley, &[0.0, 0.0])?;
/// assert!(solution.converged() && (solution.x[0] - 1.5).abs() < 1e-6);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CmaEs {
    settings: Settings,
    options: Options,
    initial_step: Option<f64>,
}

impl CmaEs {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// σ₀, the first standard deviation. By default it [follows the box or the start](super#scales).
    pub fn initial_step(self, step: f64) -> Self {
        Self { initial_step: Some(step), ..self }
    }

    /// The points in a generation, at least 4; by default 4 + 3 ln n. [Restarts](super#restarts) double it.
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
        let space = Space::new(run, x0);
        let n = space.dimension();
        // The covariance, its factor, and the work space of its eigenvectors.
        space.check_memory(4 * n)?;
        let sampler = Sampler {
            units: space.steps(self.initial_step, 0.25)?,
            folds: (0..n).map(|i| Fold::new(&space, i)).collect(),
            ..Sampler::default()
        };
        let size = 4 + (3.0 * (n.max(1) as f64).ln()) as usize;
        Evolution::new(Box::new(sampler), space, size, self.options, run.settings)
    }
}

impl Solver for CmaEs {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Bounded for CmaEs {}

impl Seeded for CmaEs {}

impl MinimizeParallel for CmaEs {}

impl Minimize for CmaEs {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        self.evolution(&problem.run, x0)?.run(problem)
    }
}

/// Places a [`Distribution`], which has no units and no bounds, in the user's space.
#[derive(Debug, Default)]
struct Sampler {
    distribution: Distribution,
    /// The first standard deviation of each variable.
    units: Vec<f64>,
    folds: Vec<Fold>,
    /// The mean, before folding.
    mean: Vec<f64>,
    start_is_due: bool,
    generation: Vec<Sample>,
}

impl Strategy for Sampler {
    fn begin(&mut self, space: &Space, size: usize, first: bool, rng: &mut Rng) {
        let centre = space.point(|i| match space.bounds.width(i) {
            width if width.is_finite() && !first => {
                space.bounds.lower[i] + width * rng.random::<f64>()
            }
            _ => space.start[i],
        });
        self.mean = self.folds.iter().zip(centre).map(|(fold, x)| fold.unfold(x)).collect();
        // A distribution wider than the box would see only its mirror images.
        let widest =
            self.units.iter().enumerate().map(|(i, unit)| 0.5 * space.bounds.width(i) / unit);
        self.distribution = Distribution::new(size, widest.collect());
        self.start_is_due = first;
    }

    fn ask(&mut self, space: &Space, rng: &mut Rng) -> Vec<Vec<f64>> {
        let with_start = std::mem::take(&mut self.start_is_due);
        let place = |offset: Vec<f64>| {
            space.point(|i| self.folds[i].fold(self.mean[i] + self.units[i] * offset[i]))
        };
        let mut points: Vec<_> = self.distribution.draw(with_start, rng).map(place).collect();
        if with_start {
            // Unfolding and folding may have rounded it.
            points[0].clone_from(&space.start);
        }
        points
    }

    fn tell(&mut self, samples: Vec<Sample>, _: &mut Rng) -> bool {
        let mut ranking: Vec<usize> = (0..samples.len()).collect();
        ranking.sort_by(|&a, &b| samples[a].value.total_cmp(&samples[b].value));
        self.generation = samples;
        Sample::sort(&mut self.generation);
        let finite = self.generation.partition_point(|sample| sample.value.is_finite());
        if finite == 0 {
            // There is nothing to rank, and the mean came from points that were finite.
            self.distribution.contract();
            return true;
        }
        let Some(shift) = self.distribution.update(&ranking, finite) else { return false };
        for ((mean, unit), shift) in self.mean.iter_mut().zip(&self.units).zip(shift) {
            *mean += unit * shift;
        }
        true
    }

    fn population(&self) -> &[Sample] {
        &self.generation
    }
}
