//! The largest or the least of many terms, as one operation.

use super::Operands;

/// It stands for a chain of `max` or `min`, and shares the slope among ties as that does.
#[derive(Clone, Debug)]
pub(crate) struct Extremum {
    /// The terms, from the chain's last to its first.
    pub operands: Operands,
    pub is_max: bool,
    pub slot: usize,
}

impl Extremum {
    /// Writes the value, and visits each slot that has a share of the slope.
    pub fn evaluate(&self, values: &mut [f64], mut visit: impl FnMut(u32, f64)) {
        let best =
            if self.is_max { self.fold(values, f64::max) } else { self.fold(values, f64::min) };
        // Each link of the chain gives half to its own term, and half to those before.
        let (mut share, mut last) = (1.0, None);
        self.operands.for_each(values, |operand, number| {
            if number == best
                && let Some(earlier) = last.replace(operand)
            {
                share /= 2.0;
                earlier.into_iter().for_each(|slot| visit(slot, share));
            }
        });
        last.into_iter().flatten().for_each(|slot| visit(slot, share));
        values[self.slot] = best;
    }

    #[inline(always)]
    fn fold(&self, values: &[f64], choose: impl Fn(f64, f64) -> f64) -> f64 {
        let mut best = f64::NAN;
        // A new best is rare, so a test is faster than waiting for each choice.
        self.operands.for_each(values, |_, number| {
            if !(if self.is_max { number <= best } else { number >= best }) {
                std::hint::cold_path();
                best = choose(best, number);
            }
        });
        best
    }
}
