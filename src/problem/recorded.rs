//! Objectives that are differentiated automatically.

use super::{Objective, Smoothness, Supplies};
use crate::Error;
use crate::autodiff::{Function, NonFinite, Var, VectorFunction};
use crate::run::{Settings, Stop, Verdict};
use crate::step::linalg::Sparse;

/// A closure with its type erased, so that solvers are compiled once.
pub(crate) type Closure<'a> = &'a dyn Fn(&[Var]) -> Var;
pub(crate) type VectorClosure<'a> = &'a dyn Fn(&[Var]) -> Vec<Var>;

/// A function that follows the solver's settings.
pub(crate) fn function<'a>(f: Closure<'a>, settings: &Settings) -> Function<Closure<'a>> {
    let function = Function::new(f).replay(settings.replay);
    let function = settings.threads.into_iter().fold(function, Function::threads);
    settings.memory_limit.into_iter().fold(function, Function::memory_limit)
}

/// A vector function that follows the solver's settings.
pub(crate) fn vector_function<'a>(
    f: VectorClosure<'a>,
    settings: &Settings,
) -> VectorFunction<VectorClosure<'a>> {
    let function = VectorFunction::new(f).replay(settings.replay);
    let function = settings.threads.into_iter().fold(function, VectorFunction::threads);
    settings.memory_limit.into_iter().fold(function, VectorFunction::memory_limit)
}

impl Objective for Function<Closure<'_>> {
    fn supplies(&self) -> Supplies {
        Supplies { gradient: true, hvp: true, hessian: true }
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, Stop> {
        Ok(Function::value(self, x)?)
    }

    fn values(&mut self, points: &[f64], values: &mut [f64]) -> Result<(), Stop> {
        Ok(self.value_at_each(points, values)?)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Stop> {
        Ok(Function::gradient(self, x, gradient)?)
    }

    fn hvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        Ok(Function::hvp(self, x, v, out)?)
    }

    fn hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        Ok(Function::hessian(self, x, out)?)
    }

    fn hessian_entries(&mut self, x: &[f64], at_most: usize) -> Result<Option<usize>, Stop> {
        Ok(Function::hessian_entries(self, x, at_most)?)
    }

    fn sparse_hessian(&mut self, x: &[f64]) -> Result<Option<Sparse>, Stop> {
        Ok(Some(Function::sparse_hessian(self, x)?.into()))
    }

    fn recordings(&self) -> usize {
        self.diagnostics().calls
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::recorded(self.may_hide_dependence(), self.may_have_kinks())
    }

    fn rounding_error(&mut self, x: &[f64]) -> Result<Option<f64>, Stop> {
        Ok(Some(Function::rounding_error(self, x)?))
    }

    fn verify(&mut self, x: &[f64]) -> Result<Option<Verdict>, Error> {
        let (value, replay_agrees) = Function::verify(self, x)?;
        Ok(Some(Verdict { value, replay_agrees }))
    }

    fn find_non_finite(&self, x: &[f64]) -> Option<NonFinite> {
        Function::find_non_finite(self, x).ok().flatten()
    }
}
