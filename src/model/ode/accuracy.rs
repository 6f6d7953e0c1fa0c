//! The accuracy that is asked of an adaptive method.

use crate::Error;
use crate::error::{check_positive, check_setting};

/// The default absolute tolerance of a state whose size is 1 or more, or is not known.
pub(super) const DEFAULT_ABSOLUTE: f64 = 1e-12;

const DEFAULT_STEPS: usize = 100_000;

/// What the default budget allows for each time that a step must end on.
const DEFAULT_STEPS_A_STOP: usize = 100;

/// How closely an adaptive integrator follows the solution.
///
/// Each step keeps the root mean square of error / (`absolute` + `relative`·|y|) below 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Accuracy {
    pub(super) relative: f64,
    pub(super) absolute: Option<f64>,
    pub(super) max_step_size: f64,
    max_steps: Option<usize>,
}

impl Default for Accuracy {
    fn default() -> Self {
        Self { relative: 1e-8, absolute: None, max_step_size: f64::INFINITY, max_steps: None }
    }
}

impl Accuracy {
    /// The default accuracy.
    pub fn new() -> Self {
        Self::default()
    }

    /// The relative tolerance, 1e-8 by default.
    pub fn relative(self, relative: f64) -> Self {
        Self { relative, ..self }
    }

    /// The absolute tolerance. Keep it well below any state that matters. By default it is 1e-12,
    /// or for a state that starts tiny or is fed by tiny ones, 1e-12 of that size.
    pub fn absolute(self, absolute: f64) -> Self {
        Self { absolute: Some(absolute), ..self }
    }

    /// The longest step. Set this if a narrow, smooth bump in the rate could be stepped over.
    pub fn max_step_size(self, max_step_size: f64) -> Self {
        Self { max_step_size, ..self }
    }

    /// The most steps, beyond one for each time that a step must end on. By default there are
    /// 100,000, and 100 for each such time.
    pub fn max_steps(self, max_steps: usize) -> Self {
        Self { max_steps: Some(max_steps), ..self }
    }

    pub(super) fn budget(self, stops: usize) -> usize {
        self.max_steps.map_or(DEFAULT_STEPS + DEFAULT_STEPS_A_STOP * stops, |steps| {
            steps.saturating_add(stops)
        })
    }

    pub(super) fn checked(self) -> Result<Self, Error> {
        let Self { relative, max_step_size: longest, .. } = self;
        check_setting(
            "relative",
            relative,
            (1e-14..1.0).contains(&relative),
            "from 1e-14 to below 1",
        )?;
        check_positive("absolute", self.absolute.unwrap_or(DEFAULT_ABSOLUTE))?;
        check_setting("max_step_size", longest, longest > 0.0, "positive")?;
        Ok(self)
    }
}
