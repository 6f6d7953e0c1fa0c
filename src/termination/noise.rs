//! The noise in a function's values.

use crate::run::Stop;

pub(super) const POINTS: u8 = 6;

/// The noise in each output of a function, as its largest third difference along a line (after Moré
/// and Wild, "Estimating computational noise", 2011). That is about 8 standard deviations.
///
/// `at(k)` gives the outputs k spacings along the line, or `None` outside the domain. The quieter
/// side counts, so that a kink or a jump is not taken for noise.
pub(super) fn measure(
    centre: &[f64],
    mut at: impl FnMut(f64) -> Result<Option<Vec<f64>>, Stop>,
) -> Result<Vec<f64>, Stop> {
    let mut quietest: Option<Vec<f64>> = None;
    for side in [1.0, -1.0] {
        let mut line = vec![centre.to_vec()];
        for k in 1..=POINTS {
            line.extend(at(side * f64::from(k))?);
        }
        if line.len() <= POINTS.into() {
            continue;
        }
        let noise = |i: usize| {
            let third = |r: &[Vec<f64>]| ((r[3][i] - r[0][i]) - 3.0 * (r[2][i] - r[1][i])).abs();
            let noise = line.windows(4).map(third).fold(0.0, f64::max);
            quietest.as_ref().map_or(noise, |other| noise.min(other[i]))
        };
        quietest = Some((0..centre.len()).map(noise).collect());
    }
    Ok(quietest.unwrap_or_else(|| vec![0.0; centre.len()]))
}
