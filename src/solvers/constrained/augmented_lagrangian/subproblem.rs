//! The augmented Lagrangian, as an objective for the inner solver.

use crate::problem::{Objective, Supplies};
use crate::run::{Limits, Stall, Stop};
use crate::solvers::constrained::program::Program;
use crate::solvers::constrained::scaling::{Point, Scaling};
use crate::step::linalg::axpy;

/// The multipliers y, and the penalty ρ.
#[derive(Clone, Copy)]
pub(super) struct Terms<'t> {
    pub y: &'t [f64],
    pub penalty: f64,
}

impl Terms<'_> {
    /// The distance of each constraint from the best value of its slack, and the multipliers that
    /// this suggests.
    pub fn shifted(self, limits: &Limits, constraints: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let shift = |(j, (&value, &y)): (usize, (&f64, &f64))| {
            let (target, (lower, upper)) = (value + y / self.penalty, limits.of(j));
            if lower < target && target < upper {
                return (-y / self.penalty, 0.0);
            }
            let gap = value - target.clamp(lower, upper);
            (gap, y + self.penalty * gap)
        };
        constraints.iter().zip(self.y).enumerate().map(shift).unzip()
    }
}

/// f + yᵀt + ρ‖t‖²/2, where t is the distance of the constraints from their slacks.
pub(super) struct Subproblem<'s, 'n, 'p, 'a> {
    pub program: &'s mut Program<'n, 'p, 'a>,
    pub scaling: &'s Scaling,
    pub terms: Terms<'s>,
    /// The last point, if everything is finite there.
    pub point: Option<Point>,
}

impl Subproblem<'_, '_, '_, '_> {
    pub fn visit(&mut self, w: &[f64]) -> Result<(), Stop> {
        if self.point.as_ref().is_none_or(|point| point.w != w) {
            self.point = self.scaling.evaluate(self.program, w)?;
        }
        Ok(())
    }
}

impl Objective for Subproblem<'_, '_, '_, '_> {
    fn supplies(&self) -> Supplies {
        Supplies { gradient: true, hvp: true, hessian: false }
    }

    fn value(&mut self, w: &[f64]) -> Result<f64, Stop> {
        self.visit(w)?;
        let Some(point) = &self.point else { return Ok(f64::INFINITY) };
        let Terms { y, penalty } = self.terms;
        let (gaps, _) = self.terms.shifted(&self.scaling.limits, &point.constraints);
        Ok(point.value + gaps.iter().zip(y).map(|(t, y)| t * (y + 0.5 * penalty * t)).sum::<f64>())
    }

    fn gradient(&mut self, w: &[f64], gradient: &mut [f64]) -> Result<f64, Stop> {
        let value = self.value(w)?;
        let Self { program, scaling, terms, point: Some(point) } = self else { return Ok(value) };
        if point.sample.gradient.is_empty() && !program.differentiate(&mut point.sample)? {
            return Ok(f64::INFINITY);
        }
        let (_, y) = terms.shifted(&scaling.limits, &point.constraints);
        let slopes = program.slopes(&point.sample, &scaling.user_multipliers(&y))?;
        gradient.copy_from_slice(&scaling.covector(&slopes, scaling.objective));
        Ok(value)
    }

    /// The Hessian of the Lagrangian, plus ρJᵀJ over the constraints that are at a limit.
    fn hvp(&mut self, w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        self.visit(w)?;
        let Self { program, scaling, terms, point: Some(point) } = self else {
            return Err(Stall::NoDescent.into());
        };
        let (x, direction) = (&point.sample.x, scaling.direction(v));
        let (_, y) = terms.shifted(&scaling.limits, &point.constraints);
        let mut product = program.hvp(x, scaling.objective, &scaling.weights(&y), &direction)?;
        let changes = program.jvp(x, &direction)?;
        let push = |(j, &(row, factor)): (usize, &(usize, f64))| {
            let active = y[j] != 0.0 || scaling.limits.is_equality(j);
            if active { terms.penalty * factor * changes[row] } else { 0.0 }
        };
        let pushes: Vec<f64> = scaling.rows.iter().enumerate().map(push).collect();
        axpy(1.0, &program.vjp(x, &scaling.weights(&pushes))?, &mut product);
        out.copy_from_slice(&scaling.covector(&product, 1.0));
        Ok(())
    }
}
