//! The objective over a [`Space`], and the loop that every search of it runs in.

use super::space::{Sample, Space};
use crate::problem::Problem;
use crate::run::{Ending, Iterate, Run, Settings, Status, Stop, Test, iterate};
use crate::step::linalg::all_finite;
use crate::termination::divergence::has_run_away;
use crate::termination::polling::ONLY_POINT;

const DEFAULT_TOLERANCE: f64 = 1e-8;

/// The relative distance within which a search has closed in on a point.
pub(super) fn tolerance(settings: &Settings) -> f64 {
    settings.tolerance.unwrap_or(DEFAULT_TOLERANCE).max(4.0 * f64::EPSILON)
}

/// Whether the user has limited the work in some other way than by iterations.
pub(super) fn has_budget(settings: &Settings) -> bool {
    settings.max_evaluations.is_some() || settings.max_time.is_some()
}

/// Sets the default budget of iterations, which yields to any other budget.
pub(crate) fn default_iterations(run: &mut Run, iterations: usize) {
    run.default_iterations = if has_budget(run.settings) { usize::MAX } else { iterations };
}

/// A point where a search ended, and the test that it passed, if any.
#[derive(Clone, Debug)]
pub(super) struct Minimum {
    pub sample: Sample,
    pub test: Option<Test>,
    pub optimality: Option<f64>,
}

impl From<Sample> for Minimum {
    fn from(sample: Sample) -> Self {
        Self { sample, test: None, optimality: None }
    }
}

/// How an iteration leaves a search.
pub(super) enum Outcome {
    /// It goes on, with this diameter if it has one.
    Searching(Option<f64>),
    /// It ends at a point that has passed a test.
    Converged(Minimum),
}

/// The metered objective, as a function of the free variables.
pub(super) struct ReducedObjective<'p, 'a> {
    pub problem: &'p mut Problem<'a>,
    pub space: &'p Space,
    pub tolerance: f64,
    /// Where a local solver has constraints, how its run to the best point ended.
    pub constrained: Option<Status>,
    /// The user's points, end to end.
    embedded: Vec<f64>,
}

impl<'a> AsMut<Run<'a>> for ReducedObjective<'_, 'a> {
    fn as_mut(&mut self) -> &mut Run<'a> {
        &mut self.problem.run
    }
}

impl<'p, 'a> ReducedObjective<'p, 'a> {
    /// Evaluates the start. If every variable is fixed, that ends the run.
    pub fn open(problem: &'p mut Problem<'a>, space: &'p Space) -> Result<(Self, Sample), Stop> {
        default_iterations(&mut problem.run, 1000 * space.dimension().max(10));
        let tolerance = tolerance(problem.run.settings);
        let mut reduced =
            Self { problem, space, tolerance, constrained: None, embedded: Vec::new() };
        let start = reduced.sample(space.start.clone())?;
        if space.dimension() == 0 {
            let x = space.embed(&[]);
            let only = Iterate::new(&x, start.value).optimality(0.0).judged(Some(ONLY_POINT));
            return Err(reduced.problem.run.conclude(only));
        }
        Ok((reduced, start))
    }

    pub fn value(&mut self, x: &[f64]) -> Result<f64, Stop> {
        self.embedded.clear();
        self.space.append_embedded(x, &mut self.embedded);
        self.problem.value(&self.embedded)
    }

    pub fn sample(&mut self, x: Vec<f64>) -> Result<Sample, Stop> {
        Ok(Sample { value: self.value(&x)?, x })
    }

    /// Evaluates the points together, so that threads can share them.
    pub fn samples(&mut self, points: Vec<Vec<f64>>) -> Result<Vec<Sample>, Stop> {
        if !points.iter().all(|x| all_finite(x)) {
            return points.into_iter().map(|x| self.sample(x)).collect();
        }
        let mut values = vec![0.0; points.len()];
        self.embedded.clear();
        points.iter().for_each(|x| self.space.append_embedded(x, &mut self.embedded));
        self.problem.values(&self.embedded, &mut values)?;
        Ok(Sample::zip(points, values))
    }

    /// The lowest point that any evaluation has met.
    pub fn lowest(&self) -> Sample {
        let best = &self.problem.run.solution;
        Sample { x: self.space.restrict(&best.x), value: best.value }
    }

    /// Whether two searches that ended at these points ended at the same one.
    pub fn is_near(&self, a: &Sample, b: &Sample) -> bool {
        self.space.separation(&a.x, &b.x) <= self.tolerance.sqrt()
    }

    /// Repeats `advance`, one iteration each time, until something ends the run.
    pub fn repeat(
        &mut self,
        mut advance: impl FnMut(&mut Self) -> Result<Outcome, Stop>,
    ) -> Ending {
        let mut report = self.report(Outcome::Searching(None))?;
        let mut before_gain = report.x.clone();
        let ending = iterate(
            self,
            &mut report,
            |_, report| Ok(report.iterate()),
            |reduced, report| {
                let outcome = advance(reduced)?;
                let last = std::mem::replace(report, reduced.report(outcome)?);
                if last.x != report.x {
                    before_gain = last.x;
                }
                Ok(())
            },
        );
        // A budget that ends an iteration halfway should not lose the diameter.
        let solution = &mut self.problem.run.solution;
        solution.optimality = solution.optimality.or(report.optimality);
        if !matches!(ending, Err(Stop::Status(Status::Stalled(_)))) {
            self.problem.run.objection = self.space.describe_gain(&before_gain, &report.x);
        }
        ending
    }

    fn report(&self, outcome: Outcome) -> Result<Report, Stop> {
        let best = &self.problem.run.solution;
        if has_run_away(&self.problem.run) {
            return Err(Status::Unbounded.into());
        }
        let violation = best.violation;
        Ok(match outcome {
            Outcome::Searching(diameter) => {
                let optimality = diameter.or(best.optimality);
                Report { x: best.x.clone(), value: best.value, optimality, violation, test: None }
            }
            Outcome::Converged(Minimum { sample, test, optimality }) => Report {
                x: self.space.embed(&sample.x),
                value: sample.value,
                optimality,
                violation,
                test,
            },
        })
    }
}

/// What observers are told of an iteration.
struct Report {
    x: Vec<f64>,
    value: f64,
    optimality: Option<f64>,
    violation: f64,
    test: Option<Test>,
}

impl Report {
    fn iterate(&self) -> Iterate<'_> {
        let iterate = Iterate::new(&self.x, self.value).violation(self.violation);
        let iterate = self.optimality.map_or(iterate, |measure| iterate.optimality(measure));
        iterate.judged(self.test)
    }
}
