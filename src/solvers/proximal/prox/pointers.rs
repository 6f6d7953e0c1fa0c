//! Penalties behind a box, so that one can be chosen at run time.

use super::penalty::{Compact, Prox, Separable};
use crate::Error;

impl<P: Prox + ?Sized> Prox for Box<P> {
    fn value(&self, x: &[f64]) -> f64 {
        P::value(self, x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        P::apply(self, x, step)
    }

    fn dimension(&self) -> Option<usize> {
        P::dimension(self)
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        P::check(self, n)
    }
}

impl<P: Separable + ?Sized> Separable for Box<P> {
    fn value_at(&self, index: usize, x: f64) -> f64 {
        P::value_at(self, index, x)
    }

    fn prox_at(&self, index: usize, x: f64, step: f64) -> f64 {
        P::prox_at(self, index, x, step)
    }

    fn elastic_weights(&self, index: usize) -> Option<[f64; 2]> {
        P::elastic_weights(self, index)
    }
}

impl<P: Compact + ?Sized> Compact for Box<P> {
    fn contains(&self, x: &[f64]) -> bool {
        P::contains(self, x)
    }

    fn lowest_point(&self, gradient: &[f64], out: &mut [f64]) {
        P::lowest_point(self, gradient, out);
    }

    fn check_compact(&self, n: usize) -> Result<(), Error> {
        P::check_compact(self, n)
    }
}
