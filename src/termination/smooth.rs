//! A smooth objective in a box, as the judge sees it.

use super::newton::{NewtonModel, refill};
use super::step_test::{ACCURACY, ROUNDING};
use super::subject::Subject;
use super::survey::Survey;
use crate::problem::{Point, Problem};
use crate::run::Stop;

impl<'a> Subject<'a> for Problem<'a> {
    fn problem(&self) -> &Self {
        self
    }

    fn problem_mut(&mut self) -> &mut Self {
        self
    }

    fn model(
        &mut self,
        point: &Point,
        survey: &Survey,
        model: &mut NewtonModel,
    ) -> Result<(), Stop> {
        let bounds = self.run.bounds;
        survey.measure(self, &point.x, model)?;
        model.solve_in_box(self, point, bounds, survey.products)
    }

    fn quick_model(
        &mut self,
        point: &Point,
        survey: &Survey,
        model: &mut NewtonModel,
        spare: &mut Vec<f64>,
    ) -> Result<bool, Stop> {
        survey.quick_model(self, point, model, spare)
    }

    fn move_to(&mut self, point: &mut Point, x: &[f64]) -> Result<bool, Stop> {
        let there = self.point(x)?;
        Ok(there.value.is_finite().then(|| *point = there).is_some())
    }

    fn meets(&self, point: &Point, tolerance: f64) -> bool {
        self.projected_norm(point) <= tolerance
    }

    fn takes_step(&self) -> bool {
        self.supplies.gradient && self.run.settings.tolerance.is_none()
    }

    fn take_step(
        &mut self,
        point: &mut Point,
        model: &NewtonModel,
        end: &mut Point,
    ) -> Result<(), Stop> {
        let (bounds, start_value) = (self.run.bounds, self.run.solution.start_value);
        refill(&mut end.x, point.x.iter().zip(&model.step).map(|(x, p)| x + p));
        bounds.project(&mut end.x);
        if end.x == point.x {
            return Ok(());
        }
        end.gradient.resize(end.x.len(), 0.0);
        end.value = self.gradient(&end.x, &mut end.gradient)?;
        let slack =
            (ACCURACY * self.gain(point).min(point.value.abs())).max(ROUNDING * point.value.abs());
        let steepest = |Point { x, gradient, .. }: &Point| {
            let free = (0..x.len()).filter(|&i| !bounds.is_active(i, x[i], gradient[i]));
            free.map(|i| gradient[i].abs() / model.curvature[i].sqrt()).fold(0.0, f64::max)
        };
        if end.value <= (point.value + slack).min(start_value) && steepest(end) < steepest(point) {
            std::mem::swap(point, end);
        }
        Ok(())
    }

    fn finds_kink_on_edge(&mut self, point: &mut Point, _: &Survey) -> Result<bool, Stop> {
        self.finds_kink_on_bound(&point.x, &mut point.gradient)
    }
}
