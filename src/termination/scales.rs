//! How large each variable is, and the units in which a solver should measure it.

use crate::problem::Point;
use crate::run::Run;
use crate::step::linalg::{distance, norm_inf};

/// Units are changed if the new ones differ from the old by ratios that spread this far. As in
/// LAPACK's equilibration, less is not worth a restart.
const WORTHWHILE: f64 = 64.0;

/// A variable that has fallen to this share of its travel counts as that large: zero has no digits.
const VANISHED: f64 = 1e-12;

/// How far each variable has been from its start. Unlike |xᵢ|, that does not grow with an offset.
#[derive(Clone, Debug)]
pub(crate) struct Travel {
    distances: Vec<f64>,
    /// For each variable, the most that is remembered of a way that it has come back; empty for all.
    memory: Vec<f64>,
}

impl Travel {
    pub fn new(run: &Run) -> Self {
        Self { distances: vec![0.0; run.solution.start.len()], memory: Vec::new() }
    }

    /// For a method that need not descend, and may go anywhere on its way.
    pub fn forget_beyond(&mut self, sizes: &[f64]) {
        sizes.clone_into(&mut self.memory);
    }

    pub fn record(&mut self, run: &Run, x: &[f64]) {
        self.distances
            .iter_mut()
            .zip(&self.memory)
            .for_each(|(most, kept)| *most = most.min(*kept));
        for ((most, x), start) in self.distances.iter_mut().zip(x).zip(&run.solution.start) {
            let distance = (x - start).abs();
            *most = if distance > *most { distance } else { *most };
        }
    }

    pub fn of(&self, i: usize) -> f64 {
        self.distances[i]
    }

    /// The largest of |x|, the travel, and a thousandth of the size that was given to
    /// [`forget_beyond`](Self::forget_beyond), since a variable may move by rounding alone.
    pub fn extent(&self, i: usize, x: f64) -> f64 {
        x.abs().max(self.of(i)).max(self.memory.get(i).map_or(0.0, |size| 1e-3 * size))
    }

    /// The size of variable `i` at `x`, if anything shows it: the user's scale, or else the larger
    /// of |x| and its travel, or else the width of its box.
    pub fn size(&self, run: &Run, i: usize, x: f64) -> Option<f64> {
        let width = run.bounds.width(i);
        let seen = run.stated_scale(i).unwrap_or(x.abs().max(self.of(i)));
        Some(if seen > 0.0 { seen.min(width) } else { width }).filter(|size| size.is_normal())
    }

    /// The size of a variable on which a penalty or constraints act with `terms` of this magnitude,
    /// where the objective has the size Φ and the curvature D. It is the least move that changes
    /// either by Φ, which is min(√(2Φ/D), Φ/terms), but at least |x|.
    pub fn loaded_size(
        &self,
        run: &Run,
        (i, x): (usize, f64),
        objective: f64,
        [curvature, terms]: [f64; 2],
    ) -> f64 {
        let moves = [(2.0 * objective / curvature).sqrt(), objective / terms];
        let least = moves.into_iter().filter(|size| size.is_finite()).reduce(f64::min);
        let seen = least.unwrap_or(self.of(i)).max(VANISHED * self.of(i));
        x.abs().max(run.stated_scale(i).unwrap_or(seen))
    }
}

/// The units that a solver works in: it sees zᵢ = xᵢ / uᵢ. They are powers of two, which lose no digits.
#[derive(Clone, Debug)]
pub(crate) struct Units {
    /// The uᵢ; empty while the user's own units serve.
    pub factors: Vec<f64>,
    /// The bounds on z, if there are both bounds and factors.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// How far to move z when nothing is known of the curvature.
    pub length: f64,
}

impl Units {
    /// The user's own units.
    pub fn unscaled(run: &Run, x: &[f64]) -> Self {
        let travel = Travel::new(run);
        let sizes = x.iter().enumerate().filter_map(|(i, &x)| travel.size(run, i, x));
        let size = sizes.reduce(f64::max).unwrap_or(1.0);
        // A finite box shows the scale better than a start does, within reason.
        let diagonal = run.bounds().map_or(f64::INFINITY, |(lower, upper)| distance(lower, upper));
        let length = if diagonal.is_normal() { (0.5 * diagonal).min(10.0 * size) } else { size };
        Self { factors: Vec::new(), lower: Vec::new(), upper: Vec::new(), length }
    }

    /// The user's `scales`, if any were given.
    pub fn stated(run: &Run, x: &[f64]) -> Self {
        match &run.settings.scales {
            Some(scales) => Self::new(run, scales.iter().copied(), 1.0),
            None => Self::unscaled(run, x),
        }
    }

    pub fn new(run: &Run, units: impl Iterator<Item = f64>, length: f64) -> Self {
        let factors: Vec<f64> = units.map(power_of_two).collect();
        let scaled = |limits: &[f64]| limits.iter().zip(&factors).map(|(x, u)| x / u).collect();
        let (lower, upper) = run.bounds().unwrap_or_default();
        Self { lower: scaled(lower), upper: scaled(upper), factors, length }
    }

    #[inline]
    pub fn of(&self, i: usize) -> f64 {
        self.factors.get(i).copied().unwrap_or(1.0)
    }

    /// Whether the sizes or the slopes differ by more than chance explains among so many variables.
    pub fn look_uneven(&self, run: &Run, point: &Point) -> bool {
        let movable = || (0..point.x.len()).filter(|&i| run.bounds.width(i) > 0.0);
        let limit = WORTHWHILE * point.x.len() as f64;
        spread(movable().map(|i| point.x[i] / self.of(i))) > limit
            || spread(movable().map(|i| point.gradient[i] * self.of(i))) > limit
    }

    /// Jacobi's units uᵢ = 1/√Dᵢ for this `curvature` D, unless these are nearly as good.
    ///
    /// Where the objective is nearly linear in a variable, Dᵢ is raised until the step gᵢ/Dᵢ is at
    /// most the variable's size, or gains at most what a typical variable's size does.
    pub fn improved(
        &self,
        run: &Run,
        travel: &Travel,
        Point { x, gradient, .. }: &Point,
        curvature: &[f64],
        spare: &mut Vec<f64>,
    ) -> Option<Self> {
        let n = x.len();
        let size = |i: usize| travel.size(run, i, x[i]);
        let gain = median_in(spare, (0..n).filter_map(|i| Some(gradient[i] * size(i)?)))
            .or_else(|| median_in(spare, (0..n).map(|i| gradient[i].powi(2) / curvature[i])))?;
        let unit = |i: usize| {
            let (slope, width) = (gradient[i].abs(), run.bounds.width(i));
            let longest = size(i).unwrap_or(0.0).max(gain / slope).min(width);
            let mut raised = curvature[i].max(slope / longest);
            if raised == 0.0 {
                raised = gain / size(i)?.powi(2);
            }
            Some(raised.sqrt().recip()).filter(|unit| unit.is_normal() && width > 0.0)
        };
        let ratios = || (0..n).filter_map(|i| Some(unit(i)? / self.of(i)));
        if spread(ratios()) <= WORTHWHILE {
            return None;
        }
        // A variable of which nothing is known keeps its place among the others.
        let common = median(ratios())?;
        let unit = |i: usize| unit(i).unwrap_or(common * self.of(i));
        let is_free = |&i: &usize| !run.bounds.is_active(i, x[i], gradient[i]);
        let steps: Vec<f64> = (0..n).filter(is_free).map(|i| gradient[i] * unit(i)).collect();
        let length = Some(norm_inf(&steps)).filter(|length| length.is_normal());
        Some(Self::new(run, (0..n).map(unit), length.unwrap_or(gain.sqrt())))
    }
}

/// The ratio of the largest magnitude to the least that is not zero.
pub(crate) fn spread(numbers: impl Iterator<Item = f64>) -> f64 {
    let sizes = numbers.map(f64::abs).filter(|size| size.is_normal());
    let (least, most) =
        sizes.fold((f64::INFINITY, 0.0), |(least, most), size| (size.min(least), size.max(most)));
    most / least
}

/// The median of the magnitudes that are finite and not zero.
pub(crate) fn median(numbers: impl Iterator<Item = f64>) -> Option<f64> {
    median_in(&mut Vec::new(), numbers)
}

/// The same, in this memory.
fn median_in(sizes: &mut Vec<f64>, numbers: impl Iterator<Item = f64>) -> Option<f64> {
    sizes.clear();
    sizes.extend(numbers.map(f64::abs).filter(|size| size.is_normal()));
    let middle = sizes.len() / 2;
    (!sizes.is_empty()).then(|| *sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// The power of two nearest to a positive number, kept well within the range of `f64`.
pub(crate) fn power_of_two(number: f64) -> f64 {
    // √2 moves the rounding down of the exponent's bits to the geometric middle.
    let exponent = libm::ilogb(number * std::f64::consts::SQRT_2);
    libm::scalbn(1.0, exponent.clamp(-500, 500))
}
