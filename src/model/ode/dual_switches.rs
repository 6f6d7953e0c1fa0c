//! The switches of a rate on `Dual<f64>`s.
//!
//! Nothing is recorded, so no branch can be frozen, and step control has to pass each switch. But
//! the comparisons can be watched. An event happens wherever their outcomes change, and its jump is
//! the saltation of the tangents.

use super::scales::sample_times;
use crate::autodiff::{Comparison, Parts, Scalar, comparisons};

pub(super) type Rate<'a, S> = &'a mut dyn FnMut(S, &[S], &mut [S]);

pub(super) struct DualSwitches<S> {
    /// The outcomes on the current piece, unless a jump has just left it.
    outcomes: Option<Vec<f64>>,
    /// The last point that was found on that piece.
    inside: (S, Vec<S>),
    /// The least and the greatest time.
    span: [f64; 2],
}

fn evaluate<S: Scalar>(rate: Rate<S>, t: S, y: &[S]) -> (Vec<S>, Vec<Comparison>) {
    let mut out = vec![S::zero(); y.len()];
    let seen = comparisons(|| rate(t, y, &mut out));
    (out, seen)
}

impl<S: Scalar> DualSwitches<S> {
    /// `None` unless `S` is such a `Dual`, and the rate compares at one of a few times.
    pub fn new(rate: Rate<S>, y0: &[S], times: &[f64]) -> Option<Self> {
        let span = [times[0], times[times.len() - 1]];
        let compares = |t: f64| !evaluate(rate, t.into(), y0).1.is_empty();
        (S::COUNT == 2 && !S::RECORDS && sample_times(span).into_iter().any(compares)).then(|| {
            Self {
                outcomes: None,
                inside: (span[0].into(), y0.to_vec()),
                span: [span[0].min(span[1]), span[0].max(span[1])],
            }
        })
    }

    /// The event's function: 1 on the current piece, and −1 off it.
    pub fn side(&mut self, rate: Rate<S>, t: S, y: &[S]) -> S {
        let outcomes: Vec<f64> = evaluate(rate, t, y).1.iter().map(|seen| seen.outcome).collect();
        if *self.outcomes.get_or_insert_with(|| outcomes.clone()) != outcomes {
            return -S::one();
        }
        self.inside = (t, y.to_vec());
        S::one()
    }

    pub fn leave(&mut self) {
        self.outcomes = None;
    }

    /// Adds (f⁻ − f⁺)·δ to a state just past a switch, where δ = −g/ġ has only a tangent.
    pub fn cross(&self, rate: Rate<S>, t: S, y: &mut [S]) {
        let (before, old) = evaluate(rate, self.inside.0, &self.inside.1);
        let (after, new) = evaluate(rate, t, y);
        let Some(index) = old.iter().zip(&new).position(|(a, b)| a.outcome != b.outcome) else {
            return;
        };
        let ([least, most], now) = (self.span, t.value());
        let reach = (f64::EPSILON.sqrt() * (most - least)).max(1e3 * f64::EPSILON * now.abs());
        let times = [reach.min(most - now), -reach.min(now - least)];
        let [ahead, behind] = times.map(|time| {
            let moved: Vec<S> = y.iter().zip(&before).map(|(&y, &f)| y + f * time).collect();
            evaluate(rate, t + time, &moved)
                .1
                .get(index)
                .map_or(f64::NAN, |seen| seen.function.primal())
        });
        let delay = -new[index].function.tangent() * (times[0] - times[1]) / (ahead - behind);
        if delay.is_finite() {
            let delta = S::from_parts(|part| if part == 0 { 0.0 } else { delay }.into());
            y.iter_mut().zip(before).zip(after).for_each(|((y, a), b)| *y += (a - b) * delta);
        }
    }
}
