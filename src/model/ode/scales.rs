//! The error that each state is allowed.

use std::collections::BinaryHeap;

use super::accuracy::{Accuracy, DEFAULT_ABSOLUTE};
use super::differences::uneven;
use super::system::{System, point, single};
use crate::autodiff::Error;

/// Below this size, the default absolute tolerance would outweigh the default relative one.
const TINY: f64 = 1e-4;

#[derive(Clone, Debug, Default)]
pub(super) struct Scales {
    pub relative: f64,
    absolute: Vec<f64>,
    /// The largest size of each state so far.
    peaks: Vec<f64>,
    /// Whether the absolute tolerances are the default, and whether they are below it.
    is_default: bool,
    is_lowered: bool,
}

/// Three times that are spread unevenly over a span.
pub(super) fn sample_times([start, end]: [f64; 2]) -> [f64; 3] {
    [0, 1, 3].map(|index| start + (2.0 * uneven(index) - 1.0) * (end - start))
}

impl Scales {
    pub fn new(accuracy: Accuracy, n: usize) -> Self {
        Self {
            relative: accuracy.relative,
            absolute: vec![accuracy.absolute.unwrap_or(DEFAULT_ABSOLUTE); n],
            peaks: vec![0.0; n],
            is_default: accuracy.absolute.is_none(),
            is_lowered: false,
        }
    }

    /// Lowers the default absolute tolerance of states that will be tiny, unless some have moved.
    ///
    /// A state's size is its own, or what its rate would make of it over the span, or that of a
    /// state which feeds it. So a zero that rounding has spoiled is not taken for a tiny state.
    pub fn size_up(&mut self, system: &mut System, y: &[f64], span: [f64; 2]) -> Result<(), Error> {
        if !self.is_default || self.peaks.iter().any(|&peak| peak > 0.0) {
            return Ok(());
        }
        let (length, mut sizes) =
            ((span[1] - span[0]).abs(), y.iter().map(|y| y.abs()).collect::<Vec<_>>());
        for t in sample_times(span).into_iter().filter(|_| y.contains(&0.0)) {
            for ((size, y), rate) in sizes.iter_mut().zip(y).zip(system.rate_at(&point(y, t))?.0) {
                *size = size.max(if *y == 0.0 { length * rate.abs() } else { 0.0 });
            }
        }
        let largest = sizes.iter().copied().fold(0.0, f64::max);
        if !sizes.iter().any(|&size| 0.0 < size && size < TINY) {
            return Ok(());
        }
        if largest < TINY {
            sizes.iter_mut().filter(|size| **size == 0.0).for_each(|size| *size = largest);
        }
        system.sizes = sizes.iter().map(|&size| if size > 0.0 { size } else { TINY }).collect();
        let z = point(y, span[0]);
        match system.jacobians(&[system.piece], single(&z)) {
            Ok(jacobian) => {
                let entries = &jacobian.pattern.entries;
                // From the largest size down, as in Dijkstra's search. Positive numbers sort by bits.
                let mut open: BinaryHeap<_> =
                    (0..).zip(&sizes).map(|(j, s)| (s.to_bits(), j)).collect();
                while let Some((bits, j)) = open.pop() {
                    let start = entries.partition_point(|entry| entry[1] < j);
                    let column = entries[start..].iter().zip(&jacobian.entries[start..]);
                    for (&[i, _], [slope]) in column.take_while(|entry| entry.0[1] == j) {
                        let fed = f64::from_bits(bits) * (length * slope.abs()).min(1.0);
                        if fed > sizes[i as usize] {
                            sizes[i as usize] = fed;
                            open.push((fed.to_bits(), i));
                        }
                    }
                }
            }
            Err(Error::MemoryLimit { .. }) => sizes.fill(largest),
            Err(error) => return Err(error),
        }
        let least = sizes.iter().copied().filter(|&size| size > 0.0).fold(1.0, f64::min);
        for (absolute, size) in self.absolute.iter_mut().zip(sizes) {
            *absolute = (DEFAULT_ABSOLUTE * size.clamp(least, 1.0)).max(f64::MIN_POSITIVE.sqrt());
        }
        self.is_lowered = true;
        Ok(())
    }

    /// Takes note of a state that has been reached.
    pub fn observe(&mut self, y: &[f64]) {
        self.peaks.iter_mut().zip(y).for_each(|(peak, y)| *peak = peak.max(y.abs()));
        for (absolute, peak) in
            self.absolute.iter_mut().zip(&self.peaks).filter(|_| self.is_lowered)
        {
            *absolute = absolute.max(DEFAULT_ABSOLUTE * peak.min(1.0));
        }
    }

    #[inline]
    pub fn allowed(&self, index: usize, y: f64) -> f64 {
        self.absolute[index] + self.relative * y.abs()
    }

    /// Writes the reciprocals of the errors allowed on a step between these states.
    pub fn weights(&self, from: &[f64], to: &[f64], out: &mut [f64]) {
        for (((out, absolute), from), to) in out.iter_mut().zip(&self.absolute).zip(from).zip(to) {
            *out = (absolute + self.relative * from.abs().max(to.abs())).recip();
        }
    }

    /// The size below which each state is taken for zero.
    pub fn floors(&self) -> Vec<f64> {
        self.absolute.iter().map(|absolute| absolute / self.relative).collect()
    }

    /// The typical size of each state, which is never zero.
    pub fn sizes(&self) -> Vec<f64> {
        self.floors().iter().zip(&self.peaks).map(|(floor, peak)| floor + peak).collect()
    }
}
