//! The cheap test by which a descent method proposes to end.

use super::scales::{Travel, Units};
use crate::problem::Point;
use crate::run::Run;

/// After a refusal the slope must fall by the factor that was missing, within this range.
const BACK_OFF: (f64, f64) = (3.0, 100.0);

/// Follows the iterates, to guess when the judge would accept one.
#[derive(Debug)]
pub(super) struct Proposal {
    followed: usize,
    last: Vec<f64>,
    /// The largest slope of a free variable in the solver's units: now, and the steepest so far.
    slope: f64,
    steepest: f64,
    /// No point with a steeper slope is proposed.
    ceiling: f64,
}

impl Proposal {
    pub fn new() -> Self {
        Self { followed: 0, last: Vec::new(), slope: 0.0, steepest: 0.0, ceiling: f64::INFINITY }
    }

    /// Takes in the next iterate, and says whether it looks optimal to the relative `accuracy`.
    ///
    /// The next step is taken to be the last one, times the factor by which the slope fell along
    /// it. At a singular minimum that stays long, so a slope that has fallen by `accuracy`^1.5
    /// is proposed too.
    pub fn follow(
        &mut self,
        run: &Run,
        (units, travel): (&Units, &Travel),
        Point { x, gradient, .. }: &Point,
        accuracy: f64,
    ) -> bool {
        self.followed += 1;
        let is_first = self.followed == 1;
        if is_first {
            self.last.clone_from(x);
        }
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        let [mut slope, mut step, mut size, mut travelled] = [0.0; 4];
        for (i, ((&x, &g), last)) in x.iter().zip(gradient).zip(&mut self.last).enumerate() {
            let unit = units.of(i);
            if !run.bounds.is_active(i, x, g) {
                slope = larger(slope, g.abs() * unit);
                size = larger(size, x.abs() / unit);
                travelled = larger(travelled, travel.of(i) / unit);
            }
            step = larger(step, (x - std::mem::replace(last, x)).abs() / unit);
        }
        let before = std::mem::replace(&mut self.slope, slope);
        self.steepest = self.steepest.max(slope);
        let size = size.max(0.01 * travelled).min(100.0 * travelled);
        let is_short = !is_first && step > 0.0 && step * slope <= accuracy * size * before;
        is_short || slope <= accuracy * accuracy.sqrt() * self.steepest
    }

    /// Whether the slope has fallen far, or this is the start.
    pub fn is_promising(&self) -> bool {
        self.slope <= 1e-4 * self.steepest || self.followed == 1
    }

    /// Whether enough has been gained since the last refusal.
    pub fn is_allowed(&self) -> bool {
        self.slope < self.ceiling
    }

    /// Forgets the refusals.
    pub fn reopen(&mut self) {
        self.ceiling = f64::INFINITY;
    }

    /// Notes that the step was still this many times too long.
    pub fn refused(&mut self, excess: f64) {
        self.ceiling = self.slope / excess.max(BACK_OFF.0).min(BACK_OFF.1);
    }
}
