//! The methods that an `Ode` can have.

use super::accuracy::Accuracy;
use super::tableau::{DORMAND_PRINCE, RADAU, RK4, SDIRK, Tableau};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    Rk4 { step: f64 },
    DormandPrince(Accuracy),
    Sdirk(Accuracy),
    Radau(Accuracy),
    Auto(Accuracy),
}

impl Method {
    /// Fixed steps have the default, by which they judge their switches.
    pub fn accuracy(self) -> Accuracy {
        match self {
            Self::Rk4 { .. } => Accuracy::new(),
            Self::DormandPrince(accuracy)
            | Self::Sdirk(accuracy)
            | Self::Radau(accuracy)
            | Self::Auto(accuracy) => accuracy,
        }
    }

    /// For `Auto`, the one that can take any problem.
    pub fn tableau(self) -> &'static Tableau {
        match self {
            Self::Rk4 { .. } => &RK4,
            Self::DormandPrince(_) => &DORMAND_PRINCE,
            Self::Sdirk(_) => &SDIRK,
            Self::Radau(_) | Self::Auto(_) => &RADAU,
        }
    }

    /// Whether its dense output is much worse than its steps' ends.
    pub fn lands_on_times(self) -> bool {
        matches!(self, Self::Rk4 { .. } | Self::Sdirk(_))
    }
}
