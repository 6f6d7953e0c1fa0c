//! A coarse look along the axes, for the shape of the objective beneath its ripples.

use super::reduced::ReducedObjective;
use super::space::Sample;
use crate::run::Stop;
use crate::step::linalg::{all_finite, norm_inf};

/// The points on each side. At the default step they span the box.
const HALF_COUNT: i32 = 4;
const SWEEPS: usize = 12;
/// The ratio of each sweep's spacing to the last.
const NARROWING: f64 = 0.7;
/// Values lie on a parabola if their second differences agree to within this share.
const MISFIT: f64 = 0.25;

/// Moves each variable in turn to the bottom of a parabola fitted to values along its axis, at
/// finer and finer spacing, and returns the lowest point seen. Unless an axis has shown more than
/// one dip, it ends as soon as the parabolas fit, since they then smooth nothing away.
///
/// The moves need not descend: a line search would hold on to the first dip that it fell into.
pub(super) fn follow_trend(
    reduced: &mut ReducedObjective,
    mut x: Vec<f64>,
    steps: &[f64],
) -> Result<Sample, Stop> {
    let (mut spacing, mut rippled) = (1.0, false);
    for _ in 0..SWEEPS {
        let mut fitted = true;
        for (i, step) in steps.iter().enumerate() {
            let values = survey_axis(reduced, &mut x, i, spacing * step)?;
            rippled |= values.windows(3).any(|v| v[1] > v[0] && v[1] > v[2]);
            fitted &= is_parabola(&values);
        }
        if fitted && !rippled {
            break;
        }
        spacing *= NARROWING;
    }
    reduced.value(&x)?;
    Ok(reduced.lowest())
}

/// Moves one variable, and returns the evenly spaced values along its axis.
fn survey_axis(
    reduced: &mut ReducedObjective,
    x: &mut [f64],
    i: usize,
    spacing: f64,
) -> Result<Vec<f64>, Stop> {
    let places = (-HALF_COUNT..HALF_COUNT).map(|k| x[i] + (f64::from(k) + 0.5) * spacing);
    let places: Vec<f64> =
        places.filter(|&place| reduced.space.bounds.nearest(i, place) == place).collect();
    let (from, mut values) = (x[i], Vec::new());
    for &place in &places {
        x[i] = place;
        values.push(reduced.value(x)?);
    }
    let finite = (0..values.len()).filter(|&k| values[k].is_finite());
    let lowest = finite.min_by(|&a, &b| values[a].total_cmp(&values[b]));
    x[i] = match bottom(&values) {
        Some(index) => reduced.space.bounds.nearest(i, places[0] + index * spacing),
        None => lowest.map_or(from, |k| places[k]),
    };
    Ok(values)
}

/// Whether evenly spaced values bend alike throughout, where they are finite.
fn is_parabola(values: &[f64]) -> bool {
    let (mut low, mut high, mut rounding) = (f64::INFINITY, f64::NEG_INFINITY, 0.0_f64);
    for v in values.windows(3).filter(|v| all_finite(v)) {
        let bend = (v[0] - v[1]) + (v[2] - v[1]);
        (low, high) = (low.min(bend), high.max(bend));
        rounding = rounding.max(16.0 * f64::EPSILON * norm_inf(v));
    }
    high - low <= MISFIT * high.abs().max(low.abs()) + rounding
}

/// The fractional index at which the least-squares parabola through evenly spaced values is
/// lowest, if it curves upwards.
fn bottom(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let middle = 0.5 * (count - 1.0);
    // These two polynomials and the constant are orthogonal over the indices.
    let coefficient = |basis: &dyn Fn(f64) -> f64| {
        let terms = values
            .iter()
            .enumerate()
            .map(|(k, value)| (basis(k as f64 - middle), value - values[0]));
        let (product, square) =
            terms.fold((0.0, 0.0), |(p, s), (b, value)| (p + b * value, s + b * b));
        product / square
    };
    let slope = coefficient(&|t| t);
    let bend = coefficient(&|t| t * t - (count * count - 1.0) / 12.0);
    (bend > 0.0 && bend.is_finite()).then(|| middle + (-0.5 * slope / bend).clamp(-middle, middle))
}
