//! How much the judge spends on a model, and how it measures a smooth objective's curvature.

use super::differenced::{ForwardDifferences, resolved_curvature};
use super::newton::{Hessian, NewtonModel};
use super::scales::{Travel, Units};
use super::stagnation::Progress;
use crate::problem::{Point, Problem};
use crate::run::{Bounds, Stop};

/// The Hessian is always affordable for this many variables, and never for more than the second.
const FORMED: (usize, usize) = (10, 2000);
/// Conjugate gradients may take this many products, and more as the run's own work grows.
const LEAST_PRODUCTS: usize = 20;
/// The products in which conjugate gradients must show H to be well conditioned.
const QUICK: usize = 8;
/// Above this many variables a quick model uses differences even if there are exact products, which
/// cost about three gradients each and memory for programs and tangents of their own.
const LARGE: usize = 1000;

/// What the judge knows of the run, and how much it will spend on a model.
#[derive(Clone, Copy)]
pub(crate) struct Survey<'s> {
    pub units: &'s Units,
    pub travel: &'s Travel,
    /// Whether the Hessian is affordable. If not, a solve may take about this many `products`.
    pub forms_hessian: bool,
    pub products: usize,
}

impl<'s> Survey<'s> {
    /// A model may cost a quarter of the run's work so far, or as much again if the run is stuck.
    /// A product counts as two gradients.
    pub(super) fn new(
        problem: &Problem,
        (units, travel): (&'s Units, &'s Travel),
        has_hessian: bool,
        progress: Progress,
    ) -> Self {
        let solution = &problem.run.solution;
        let work = solution.gradient_evaluations / (2 * problem.cost) + solution.hvp_evaluations;
        let products = if progress == Progress::Steady { work / 4 } else { work };
        let forms_hessian = has_hessian || solution.x.len() <= FORMED.1.min(FORMED.0 + products);
        Self { units, travel, forms_hessian, products: LEAST_PRODUCTS + products }
    }

    /// Measures the objective's curvature at `x`.
    pub(super) fn measure(
        &self,
        problem: &mut Problem,
        x: &[f64],
        model: &mut NewtonModel,
    ) -> Result<(), Stop> {
        self.measure_by(problem.run.bounds, problem, x, model)
    }

    fn measure_by(
        &self,
        bounds: Bounds,
        hessian: &mut dyn Hessian,
        x: &[f64],
        model: &mut NewtonModel,
    ) -> Result<(), Stop> {
        if self.forms_hessian {
            return model.form(hessian, x);
        }
        model.probe(hessian, x, |i| if bounds.width(i) > 0.0 { self.units.of(i) } else { 0.0 })
    }

    /// Whether forward differences of the gradient are the cheapest products.
    fn prefers_differences(&self, problem: &Problem) -> bool {
        let is_large = problem.run.solution.x.len() > LARGE && !self.forms_hessian;
        is_large || !problem.has_second_derivatives()
    }

    /// Builds a model for a few gradients, and says whether H is so well conditioned that it can be
    /// believed. `spare` is memory for a point.
    pub(super) fn quick_model(
        &self,
        problem: &mut Problem,
        point: &Point,
        model: &mut NewtonModel,
        spare: &mut Vec<f64>,
    ) -> Result<bool, Stop> {
        let (bounds, is_exact) = (problem.run.bounds, problem.has_second_derivatives());
        if is_exact && self.forms_hessian {
            return Ok(false);
        }
        let (n, gradients) =
            (point.x.len(), problem.run.solution.gradient_evaluations / problem.cost);
        let has_gradient = problem.supplies.gradient;
        let (by_differences, travel) = (self.prefers_differences(problem), self.travel);
        let mut forward =
            ForwardDifferences { problem, travel, gradient: &point.gradient, end: spare };
        let hessian: &mut dyn Hessian = if by_differences { &mut forward } else { forward.problem };
        let units = (bounds, |i| self.units.of(i));
        // Forward differences form H for n gradients.
        let is_cheap = n <= (gradients / 3).max(QUICK / 2) && self.forms_hessian;
        if is_cheap || !model.solve_in_units(hessian, point, units, (QUICK.min(n), !is_exact))? {
            if is_exact || !has_gradient {
                return Ok(false);
            }
            let survey = Self { forms_hessian: self.forms_hessian || n <= LEAST_PRODUCTS, ..*self };
            survey.measure_by(bounds, hessian, &point.x, model)?;
            model.solve_in_box(hessian, point, bounds, self.products)?;
        }
        Ok(model.least_curvature.is_some_and(|least| least >= resolved_curvature(problem)))
    }

    /// Whether forward differences show that the units need no change. They are not exact enough
    /// to choose new ones.
    pub(super) fn confirms_units(
        &self,
        problem: &mut Problem,
        point: &Point,
        model: &mut NewtonModel,
        spare: &mut Point,
    ) -> Result<bool, Stop> {
        if !(problem.supplies.gradient && self.prefers_differences(problem)) {
            return Ok(false);
        }
        let (bounds, travel, end) = (problem.run.bounds, self.travel, &mut spare.x);
        let hessian = &mut ForwardDifferences { problem, travel, gradient: &point.gradient, end };
        self.measure_by(bounds, hessian, &point.x, model)?;
        Ok(self
            .units
            .improved(&problem.run, travel, point, &model.diagonal, &mut spare.x)
            .is_none())
    }
}
