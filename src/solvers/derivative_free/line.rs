//! Minimization along a line, from values alone.

use super::reduced::ReducedObjective;
use super::space::Sample;
use crate::run::Stop;

/// The smaller part of the golden section.
const GOLDEN: f64 = 0.381_966_011_250_105_1;
/// The accuracy of a move, as a share of its length.
const ACCURACY: f64 = 0.01;
const MOST_EXPANSIONS: usize = 40;
const MOST_REFINEMENTS: usize = 30;

/// A multiple of the direction, and the value there.
#[derive(Clone, Copy)]
struct Knot {
    t: f64,
    value: f64,
}

/// Moves `point` to a minimum along `direction`, bent by the box, and returns the multiple of it
/// that was taken. The direction's length is the first step.
///
/// It brackets a minimum, and closes in by parabolas, or by golden sections where they are slow.
pub(super) fn minimize_along(
    reduced: &mut ReducedObjective,
    point: &mut Sample,
    direction: &[f64],
) -> Result<f64, Stop> {
    let (space, origin) = (reduced.space, point.clone());
    let at = |t: f64| space.point(|i| origin.x[i] + t * direction[i]);
    let length = space.length(&origin.x, direction);
    let resolution = (0.25 * reduced.tolerance / length).min(ACCURACY);
    let mut ends = [origin.clone(), origin.clone()];
    let mut evaluate = |t: f64| {
        let x = at(t);
        // Beyond the box, many multiples land on one point.
        let known = [&origin].into_iter().chain(&ends).find(|known| known.x == x);
        let value = known.map_or_else(|| reduced.value(&x), |known| Ok(known.value))?;
        ends[usize::from(t > 0.0)] = Sample { x, value };
        Ok(Knot { t, value })
    };
    let bracket = bracket(Knot { t: 0.0, value: origin.value }, &mut evaluate)?;
    let best = refine(bracket, resolution, &mut evaluate)?;
    *point = Sample { x: at(best.t), value: best.value };
    Ok(best.t)
}

/// Three knots in order, of which the middle one is lowest, unless the line falls without end.
fn bracket(
    origin: Knot,
    evaluate: &mut impl FnMut(f64) -> Result<Knot, Stop>,
) -> Result<[Knot; 3], Stop> {
    let mut best = evaluate(1.0)?;
    if best.value >= origin.value {
        let opposite = evaluate(-1.0)?;
        if opposite.value >= origin.value {
            return Ok([opposite, origin, best]);
        }
        best = opposite;
    }
    expand(origin, best, evaluate)
}

/// Goes on downhill in growing steps, until the line rises.
fn expand(
    mut behind: Knot,
    mut best: Knot,
    evaluate: &mut impl FnMut(f64) -> Result<Knot, Stop>,
) -> Result<[Knot; 3], Stop> {
    for _ in 0..MOST_EXPANSIONS {
        let ahead = evaluate(best.t + 2.0 * (best.t - behind.t))?;
        if ahead.value >= best.value {
            return Ok(if best.t > 0.0 { [behind, best, ahead] } else { [ahead, best, behind] });
        }
        (behind, best) = (best, ahead);
    }
    Ok([best; 3])
}

fn refine(
    [mut left, mut best, mut right]: [Knot; 3],
    resolution: f64,
    evaluate: &mut impl FnMut(f64) -> Result<Knot, Stop>,
) -> Result<Knot, Stop> {
    let mut earlier_widths = [f64::INFINITY; 2];
    for round in 0..MOST_REFINEMENTS {
        let (width, accuracy) = (right.t - left.t, (ACCURACY * best.t.abs()).max(resolution));
        let vertex = vertex(left, best, right);
        // The first parabola is wide, and its vertex may be near the middle by chance.
        let settled = round > 0 && (vertex - best.t).abs() <= accuracy;
        if settled || width <= 3.0 * accuracy || left.value.max(right.value) == best.value {
            break;
        }
        let inside = left.t < vertex && vertex < right.t && vertex != best.t;
        let t = if inside && width <= 0.5 * earlier_widths[0] {
            vertex
        } else {
            let far = if best.t - left.t > right.t - best.t { left.t } else { right.t };
            best.t + GOLDEN * (far - best.t)
        };
        earlier_widths = [earlier_widths[1], width];
        let trial = evaluate(t)?;
        match (trial.value < best.value, t < best.t) {
            (true, true) => (right, best) = (best, trial),
            (true, false) => (left, best) = (best, trial),
            (false, true) => left = trial,
            (false, false) => right = trial,
        }
    }
    Ok(best)
}

/// Where the parabola through three knots is level; NaN if a value is infinite.
fn vertex(left: Knot, middle: Knot, right: Knot) -> f64 {
    let slope = |a: Knot, b: Knot| (b.value - a.value) / (b.t - a.t);
    let (falling, rising) = (slope(left, middle), slope(middle, right));
    if !(rising - falling).is_finite() {
        return f64::NAN;
    }
    left.t.midpoint(middle.t) + 0.5 * (right.t - left.t) * (falling / (falling - rising))
}
