//! The reduced objective, as the judge polls it.

use super::gradient_sampling::follow_kink;
use super::reduced::ReducedObjective;
use crate::run::Stop;
use crate::termination::polling::{Axis, Polled, Sample};

impl<'a> Polled<'a> for ReducedObjective<'_, 'a> {
    fn value_at(&mut self, x: &[f64]) -> Result<f64, Stop> {
        self.value(x)
    }

    fn axis(&self, i: usize, x: f64) -> Axis {
        let space = self.space;
        let limits = space.bounds.of(i);
        Axis {
            limits,
            size: space.size(i, x),
            extent: space.extent(i),
            is_unsized: space.is_unsized(i),
        }
    }

    fn tolerance(&mut self) -> &mut f64 {
        &mut self.tolerance
    }

    fn along_kink(
        &mut self,
        centre: &Sample,
        strides: &[f64],
        direction: Vec<f64>,
    ) -> Result<Option<Sample>, Stop> {
        follow_kink(self, centre, strides, direction)
    }
}
