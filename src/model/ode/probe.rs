//! A tangent that goes along with the solution, so that steps suit its derivatives too.
//!
//! A state at rest has no error, however long the step, but its derivatives do. One tangent stands
//! for all: it moves every variable, each by enough to matter. It is no part of any derivative, so
//! it may be rough, and it is dropped where it fails.

use super::differences::uneven;
use super::scales::{Scales, sample_times};
use super::step::Stages;
use super::system::{System, point, single, single_mut};
use crate::autodiff::{Error, Piece};

/// Its tolerance is this many times the state's, so that it has a say only where that is blind.
const SLACK: f64 = 4.0;

/// A parameter moves by enough to change some state by its size within this share of the span.
const SHARE_OF_SPAN: f64 = 0.03;

#[derive(Default)]
pub(super) struct Probe {
    pub tangents: Stages,
    pub slope: Vec<f64>,
    /// The tangents of the last step's slopes, and of the state at this step's end.
    pub last: Vec<f64>,
    pub end: Vec<f64>,
    pub weights: Vec<f64>,
    /// The tangent of each parameter, or zero until a piece has used it.
    pub direction: Vec<f64>,
    used: usize,
}

impl Probe {
    /// `varies` says which entries of the start are variables.
    pub fn new(varies: &[bool], sizes: &[f64]) -> Self {
        let entry = |i: usize| {
            f64::from(varies[i]) * sizes[i] * uneven(i) * if i % 3 == 1 { -1.0 } else { 1.0 }
        };
        let (y, zeros) = ((0..sizes.len()).map(entry).collect(), || vec![0.0; sizes.len()]);
        let tangents = Stages { y, ..Stages::default() };
        Self { tangents, slope: zeros(), end: zeros(), weights: zeros(), ..Self::default() }
    }

    /// Gives a tangent to each of these parameters that has none: its own size, or `least`.
    pub fn include(&mut self, captured: &[u32], p: &[f64], least: impl Fn(usize) -> f64) {
        self.direction.resize(self.direction.len().max(p.len()), 0.0);
        for j in captured.iter().map(|&j| j as usize) {
            if self.direction[j] == 0.0 {
                let size =
                    p[j].abs().max(Some(least(j)).filter(|size| size.is_finite()).unwrap_or(0.0));
                self.direction[j] = uneven(self.used) * if size.is_normal() { size } else { 1.0 };
                self.used += 1;
            }
        }
    }

    /// Takes in the parameters of a piece of the rate, and says whether any was new.
    pub fn enter(
        &mut self,
        system: &mut System,
        piece: Piece,
        y: &[f64],
        span: [f64; 2],
        scales: &Scales,
    ) -> Result<bool, Error> {
        let is_new = |&j: &u32| self.direction.get(j as usize).is_none_or(|&v| v == 0.0);
        if !system.equations.rate.captured(piece).iter().any(is_new) {
            return Ok(false);
        }
        let w: Vec<f64> =
            scales.sizes().iter().enumerate().map(|(i, size)| uneven(i) / size).collect();
        let (mut effects, mut out) = (Vec::<f64>::new(), point(y, 0.0));
        for t in sample_times(span) {
            let z = point(y, t);
            let piece = system.piece_for(z.iter().copied())?;
            let mut slopes = vec![0.0; system.equations.rate.parameters().len()];
            system.vjp(&[piece], [single(&z), single(&w)], single_mut(&mut out), &mut slopes)?;
            effects.resize(slopes.len(), 0.0);
            effects.iter_mut().zip(slopes).for_each(|(most, slope)| *most = most.max(slope.abs()));
        }
        let (rate, time) = (&system.equations.rate, SHARE_OF_SPAN * (span[1] - span[0]).abs());
        self.include(rate.captured(piece), rate.parameters(), |j| (time * effects[j]).recip());
        Ok(true)
    }

    /// Sets the weights of its errors. Where it has outgrown the state, so has what it is allowed.
    pub fn weigh(&mut self, state_weights: &[f64], relative: f64) {
        let sizes =
            || self.tangents.y.iter().zip(&self.end).map(|(a, b)| relative * a.abs().max(b.abs()));
        let growth =
            sizes().zip(state_weights).map(|(size, weight)| size * weight).fold(1.0, f64::max);
        for (out, weight) in self.weights.iter_mut().zip(state_weights) {
            *out = weight / (SLACK * growth);
        }
    }
}
