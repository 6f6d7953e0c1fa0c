//! Finding where the solution leaves a piece of the rate, or meets an event.

use super::differences::uneven;
use super::scales::Scales;
use super::step::{Stages, Step};
use super::system::{System, point};
use crate::autodiff::{Bound, Continuity, Error};

/// A search in time gives up on interval arithmetic after this many intervals, or halvings.
const MOST_INTERVALS: usize = 4096;
const MOST_HALVINGS: u32 = 40;

/// Where a step is sampled: unevenly, so that no period divides all the gaps.
const SAMPLES: [f64; 5] = [0.0, 0.23, 0.51, 0.78, 1.0];
const MOST_REFINEMENTS: usize = 200;

/// A kink is crossed once it has been passed by this share of the error allowed. Otherwise noise
/// around a state at rest on it would cut every step.
const HYSTERESIS: f64 = 0.1;

/// Writes each bound's margin at a point of a search.
type Margins<'a> = &'a mut dyn FnMut(f64) -> Result<Vec<f64>, Error>;

type Sample = (f64, Vec<f64>);

/// The last point inside all bounds, the first outside one, and those that it is outside.
#[derive(Debug)]
pub(super) struct Crossing {
    pub inside: f64,
    pub outside: f64,
    pub bounds: Vec<Bound>,
}

fn is_outside(bounds: &[Bound], margins: &[f64]) -> bool {
    bounds.iter().zip(margins).any(|(bound, &margin)| bound.excludes(margin))
}

/// Narrows a rising bracket to `tolerance`, or to neighbouring numbers: by the Illinois method on
/// whichever bound it puts first, and by bisection when that is slow.
fn narrow(
    bounds: &[Bound],
    margins: Margins,
    [mut a, mut b]: [Sample; 2],
    tolerance: f64,
) -> Result<Crossing, Error> {
    let (mut weight, mut last_side, mut width) = (1.0, None, b.0 - a.0);
    for iteration in 1.. {
        let (least, most) =
            (a.0.next_up().max(a.0 + 0.5 * tolerance), b.0.next_down().min(b.0 - 0.5 * tolerance));
        if least > most {
            break;
        }
        let crossed = (0..bounds.len()).filter(|&i| bounds[i].excludes(b.1[i]));
        let share =
            crossed.map(|i| weight * a.1[i] / (weight * a.1[i] - b.1[i])).fold(1.0, f64::min);
        let is_slow =
            iteration % 4 == 0 && b.0 - a.0 > 0.5 * std::mem::replace(&mut width, b.0 - a.0);
        let x = (a.0 + if is_slow { 0.5 } else { share } * (b.0 - a.0)).clamp(least, most);
        let sample = (x, margins(x)?);
        let side = is_outside(bounds, &sample.1);
        weight = match last_side.replace(side) == Some(side) {
            true if side => 0.5 * weight,
            true => 2.0 * weight,
            false => 1.0,
        };
        *(if side { &mut b } else { &mut a }) = sample;
    }
    let crossed = bounds.iter().zip(&b.1).filter(|(bound, margin)| bound.excludes(**margin));
    Ok(Crossing { inside: a.0, outside: b.0, bounds: crossed.map(|(bound, _)| *bound).collect() })
}

/// The first switch in the span that depends on the time alone. Interval arithmetic shows where
/// there is none, so no pulse is too short for it.
pub(super) fn next_in_time(
    system: &mut System,
    y: &[f64],
    span: [f64; 2],
) -> Result<Option<Crossing>, Error> {
    let bounds: Vec<Bound> =
        system.bounds().iter().filter(|bound| bound.is_in_time).copied().collect();
    if bounds.is_empty() {
        return Ok(None);
    }
    // The search runs forwards in sign·t.
    let (sign, mut z, mut g) = ((span[1] - span[0]).signum(), point(y, 0.0), Vec::new());
    let (start, mut first) = (z.clone(), None);
    let mut open = vec![(sign * span[0], sign * span[1], 0)];
    for _ in 0..MOST_INTERVALS {
        let Some((from, to, halvings)) = open.pop() else { break };
        if system.equations.rate.holds_between(system.piece, &start, [sign * from, sign * to])? {
            continue;
        }
        let margins = &mut |x: f64| {
            z[y.len()] = sign * x;
            system.switching(&z, &mut g)?;
            Ok(bounds.iter().map(|bound| bound.margin(&g)).collect::<Vec<f64>>())
        };
        let end = (to, margins(to)?);
        if is_outside(&bounds, &end.1) {
            let bracket = [(from, margins(from)?), end];
            let crossing = narrow(&bounds, margins, bracket, 1e-30 * (to - from))?;
            open = vec![(from, crossing.inside, halvings)];
            open.retain(|_| from < crossing.inside && crossing.inside < to);
            first = Some(Crossing {
                inside: sign * crossing.inside,
                outside: sign * crossing.outside,
                ..crossing
            });
        } else if halvings < MOST_HALVINGS {
            let middle = from + 0.49 * (to - from);
            open.extend([(middle, to, halvings + 1), (from, middle, halvings + 1)]);
        }
    }
    Ok(first)
}

/// The first crossing of these bounds by a step's dense output, as shares of the step.
///
/// Between samples that are all inside, it looks closer wherever a margin is small against its
/// curvature.
pub(super) fn within_step(
    system: &mut System,
    step: &Step,
    stages: &Stages,
    bounds: &[Bound],
    scales: &Scales,
) -> Result<Option<Crossing>, Error> {
    let (n, mut g) = (stages.y.len(), Vec::new());
    let mut z = point(&stages.y, step.time(0.0));
    system.switching(&z, &mut g)?;
    let first: Vec<f64> = bounds.iter().map(|bound| bound.margin(&g)).collect();
    (0..n).for_each(|i| z[i] += HYSTERESIS * 4.0 * (uneven(i) - 0.75) * scales.allowed(i, z[i]));
    system.switching(&z, &mut g)?;
    let noise: Vec<f64> =
        bounds.iter().zip(&first).map(|(bound, at)| (bound.margin(&g) - at).abs()).collect();
    let slack = |i: usize| if bounds[i].continuity == Continuity::Kink { noise[i] } else { 0.0 };
    let margins = &mut |theta: f64| {
        step.state(stages, theta, &mut z[..n]);
        z[n] = step.time(theta);
        system.switching(&z, &mut g)?;
        Ok(bounds
            .iter()
            .enumerate()
            .map(|(i, bound)| bound.margin(&g) + slack(i))
            .collect::<Vec<f64>>())
    };
    let start =
        (0.0, first.iter().enumerate().map(|(i, margin)| margin + slack(i)).collect::<Vec<f64>>());
    if is_outside(bounds, &start.1) {
        return narrow(bounds, margins, [start.clone(), start], 1.0).map(Some);
    }
    // Each gap, from the last to the first, and whether it is to be sampled.
    let (mut open, mut refinements) = (vec![([start, (1.0, margins(1.0)?)], true)], 0);
    while let Some(([a, b], is_doubtful)) = open.pop() {
        if !is_doubtful || refinements == MOST_REFINEMENTS || b.0 - a.0 < 1e-9 {
            if is_outside(bounds, &b.1) {
                return narrow(bounds, margins, [a, b], 2.0 * f64::EPSILON).map(Some);
            }
            continue;
        }
        refinements += 1;
        let (from, width, mut samples) = (a.0, b.0 - a.0, vec![a]);
        for share in &SAMPLES[1..4] {
            samples.push((from + share * width, margins(from + share * width)?));
        }
        samples.push(b);
        // How far each margin is from the chord of its neighbours: four times what it can sag.
        let sag = |i: usize| {
            let from_chord = |s: &[Sample]| {
                let share = (s[1].0 - s[0].0) / (s[2].0 - s[0].0);
                (s[0].1[i] + share * (s[2].1[i] - s[0].1[i]) - s[1].1[i]).abs()
            };
            samples.windows(3).map(from_chord).fold(0.0, f64::max)
        };
        let sags: Vec<f64> = (0..bounds.len()).map(sag).collect();
        for pair in samples.windows(2).rev() {
            let may_turn = |i: usize| {
                let (a, b) = (pair[0].1[i], pair[1].1[i]);
                sags[i] > slack(i) && a.min(b) < 2.0 * sags[i] && (a - b).abs() < 8.0 * sags[i]
            };
            open.push(([pair[0].clone(), pair[1].clone()], (0..bounds.len()).any(may_turn)));
        }
    }
    Ok(None)
}
