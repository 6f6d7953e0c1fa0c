//! What every proximal solver does between its steps: rank the point, and consult the judge.

use super::composite::{Composite, Point};
use crate::run::{Ending, Iterate, Stall, Stop, Test, iterate};
use crate::termination::judge::Verdict;
use crate::termination::penalized::Claim;
use crate::termination::stagnation::{Progress, Stagnation};

/// Follows the value, the optimality and the residual. None of these methods lowers one at every
/// step, so a run gives up only after 60 steps without a new low, plus half of all its steps.
pub(super) fn stagnation() -> Stagnation<3> {
    Stagnation::new(60, 0.5)
}

/// What is found at a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finding {
    pub optimality: f64,
    pub verdict: Verdict,
    pub violation: f64,
    /// A further measure whose fall is progress, though the point may stand still.
    pub residual: f64,
    /// Whether the method has just changed its step lengths, and deserves fresh patience.
    pub is_retuned: bool,
}

impl From<(Verdict, f64)> for Finding {
    fn from((verdict, optimality): (Verdict, f64)) -> Self {
        Self { optimality, verdict, violation: 0.0, residual: 0.0, is_retuned: false }
    }
}

impl Finding {
    pub fn new(optimality: f64, passed: Option<Test>) -> Self {
        (passed.map_or(Verdict::Refused, Verdict::Converged), optimality).into()
    }

    /// The judge's, for a method with this idea of 1/curvature, or 0.
    pub fn of(composite: &mut Composite, point: &Point, step: f64) -> Result<Self, Stop> {
        Ok(composite
            .assess(
                point,
                Claim { progress: composite.progress, step, ..Claim::default() },
                |_| 0.0,
            )?
            .into())
    }

    pub fn at(self, x: &[f64], value: f64) -> Iterate<'_> {
        Iterate::new(x, value)
            .optimality(self.optimality)
            .violation(self.violation)
            .judged(self.verdict.passed())
    }
}

/// A method that moves a point towards a minimum of f + g.
pub(crate) trait Method {
    /// Moves the point, or leaves it if no step is found.
    fn step(&mut self, composite: &mut Composite, point: &mut Point) -> Result<(), Stop>;

    /// Tests a point at which the objective is finite.
    fn test(&mut self, composite: &mut Composite, point: &Point) -> Result<Finding, Stop> {
        Finding::of(composite, point, 0.0)
    }

    /// Goes on from a point that the judge has found.
    fn restart(&mut self, _point: &mut Point) {}

    /// Names the variable that is most to blame, for a run that ends unconverged.
    fn explain(&self, composite: &mut Composite, _point: &Point) {
        composite.judge.explain(&mut composite.problem.run);
    }

    /// The multipliers that go with the present point.
    fn multipliers(&self) -> &[f64] {
        &[]
    }
}

/// Runs `method` from `point`.
pub(crate) fn drive(composite: &mut Composite, point: Point, method: &mut dyn Method) -> Ending {
    let finding = Finding::new(f64::INFINITY, None);
    let mut driver = Driver { point, method, finding, stagnation: stagnation() };
    driver.assess(composite)?;
    let ending = iterate(
        composite,
        &mut driver,
        |_, driver| Ok(driver.finding.at(&driver.point.x, driver.point.value())),
        |composite, driver| match driver.finding.verdict {
            Verdict::Diverging => Err(Stall::Diverging.into()),
            _ if composite.progress == Progress::Stuck => Err(Stall::NoDescent.into()),
            _ => {
                driver.method.step(composite, &mut driver.point)?;
                driver.assess(composite)
            }
        },
    );
    driver.method.explain(composite, &driver.point);
    ending
}

struct Driver<'m> {
    point: Point,
    method: &'m mut dyn Method,
    finding: Finding,
    stagnation: Stagnation<3>,
}

impl Driver<'_> {
    /// Ranks and tests a new point.
    fn assess(&mut self, composite: &mut Composite) -> Result<(), Stop> {
        let Self { point, method, finding, stagnation } = self;
        composite.progress = stagnation.progress();
        *finding = match point.value().is_finite() {
            true => method.test(composite, point)?,
            false => Finding { residual: f64::INFINITY, ..Finding::new(f64::INFINITY, None) },
        };
        if let Some(x) = composite.judge.take_moved() {
            (point.penalty, point.x) = (composite.penalty_at(&x), x);
            composite.evaluate(point)?;
            method.restart(point);
        }
        stagnation.record([point.value(), finding.optimality, finding.residual]);
        if finding.is_retuned {
            stagnation.forgive();
        }
        let (run, iterate) = (&mut composite.problem.run, finding.at(&point.x, point.value()));
        if run.offer(iterate)
            || finding.verdict.passed().is_some() && !run.is_worse_than_start(iterate)
        {
            method.multipliers().clone_into(&mut run.solution.multipliers);
            composite.problem.penalty = point.penalty;
        }
        Ok(())
    }
}
