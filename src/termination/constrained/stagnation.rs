//! Recognising a constrained run that achieves nothing more. Its value need not fall.

use crate::termination::stagnation::Progress;

/// Below this error, one that no longer falls is taken for noise.
const SMALL: f64 = 1e-6;

/// So many iterations in a row that change nothing are stagnation.
const MOST_IDLE: usize = 12;
/// After this many, rounding is worth a look.
const SUSPICION: usize = 3;

/// So is a stretch of this many that only wanders.
const STRETCH: usize = 40;

/// How one iterate stands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measures {
    /// The relative error in the optimality conditions.
    pub error: f64,
    pub value: f64,
    /// What changes of the value are measured against.
    pub size: f64,
    /// Zero if the point counts as feasible.
    pub violation: f64,
    /// Whether the last step changed more than the last digits of x.
    pub moved: bool,
}

#[derive(Debug)]
pub(super) struct Wandering {
    pub least_error: f64,
    last_value: f64,
    idle: usize,
    /// Where this stretch began, with the least error until then.
    anchor: Option<Measures>,
    length: usize,
    /// The sum of the changes of value in this stretch.
    travel: f64,
    /// The least violation in it.
    least_violation: f64,
}

impl Wandering {
    pub fn new() -> Self {
        let (least_error, last_value) = (f64::INFINITY, f64::INFINITY);
        Self {
            least_error,
            last_value,
            idle: 0,
            anchor: None,
            length: 0,
            travel: 0.0,
            least_violation: f64::INFINITY,
        }
    }

    /// Takes in the next iterate.
    pub(super) fn record(&mut self, now: Measures) -> Progress {
        let change = (now.value - std::mem::replace(&mut self.last_value, now.value)).abs();
        let settled = now.violation == 0.0 && change <= 1e-11 * now.size;
        let idle =
            now.error >= 0.9 * self.least_error && (now.error <= SMALL || !now.moved || settled);
        self.idle = if idle { self.idle + 1 } else { 0 };
        self.least_error = self.least_error.min(now.error);
        let wanders = self.wanders(Measures { error: self.least_error, ..now }, change);
        match self.idle {
            _ if wanders => Progress::Stuck,
            MOST_IDLE.. => Progress::Stuck,
            SUSPICION => Progress::Doubtful,
            _ => Progress::Steady,
        }
    }

    fn wanders(&mut self, now: Measures, change: f64) -> bool {
        (self.length, self.travel) = (self.length + 1, self.travel + change);
        self.least_violation = self.least_violation.min(now.violation);
        let now = Measures { violation: self.least_violation, ..now };
        let then = *self.anchor.get_or_insert(now);
        if self.length < STRETCH {
            return false;
        }
        let gain = (now.value - then.value).abs();
        let to_and_fro = self.travel <= 1e-3 * now.size && gain <= 0.2 * self.travel;
        (self.anchor, self.length, self.travel) = (Some(now), 0, 0.0);
        self.least_violation = f64::INFINITY;
        now.error >= 0.5 * then.error
            && (now.violation - then.violation).abs() <= 1e-3 * now.violation
            && (gain <= 1e-7 * now.size || to_and_fro)
    }
}
