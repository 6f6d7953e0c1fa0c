//! Nonlinear conjugate gradients.

use super::descent::{Descent, Method, descend};
use super::scaled::Scaled;
use super::search::Search;
use crate::problem::{Minimize, Point, Problem};
use crate::run::{Ending, Settings, Solver, Stop};
use crate::step::linalg::{axpy, dot, norm, scale, subtract};

/// Conjugacy needs a more exact search than a quasi-Newton method does.
const CURVATURE: f64 = 0.1;
/// Powell's restart: successive gradients that overlap this much have lost their orthogonality.
const OVERLAP: f64 = 0.2;
/// It also restarts after this many times n steps.
const CYCLES: usize = 6;

/// How much of the last direction d goes into the next, −g + βd. Here y = g − g₀ is the change of
/// gradient.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conjugacy {
    /// β = gᵀg / g₀ᵀg₀.
    FletcherReeves,
    /// β = max(0, gᵀy / g₀ᵀg₀).
    PolakRibierePlus,
    /// β = gᵀy / dᵀy.
    HestenesStiefel,
    /// β = gᵀ(y − 2d·yᵀy / dᵀy) / dᵀy, bounded below. Its directions always descend.
    #[default]
    HagerZhang,
}

/// Nonlinear conjugate gradients: the least memory for a problem without bounds.
///
/// Each direction is the steepest one plus a multiple of the last, chosen by a [`Conjugacy`]. It
/// restarts from the steepest direction when successive gradients are far from orthogonal (Powell,
/// 1977), when a direction fails to descend, and after 6n steps.
///
/// Hager and Zhang, "A survey of nonlinear conjugate gradient methods" (2006).
///
/// ```
/// use thalweg::prelude::*;
/// use thalweg::smooth::Conjugacy;
///
/// let solution = ConjugateGradient::new()
///     .conjugacy(Conjugacy::PolakRibierePlus)
///     .minimize_autodiff(|x| (x[0] - 3.0).cosh() + (x[0] + x[1]).powi(2), &[0.0, 0.0])?;
/// assert!(solution.converged() && (solution.x[1] + 3.0).abs() < 1e-6);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ConjugateGradient {
    settings: Settings,
    conjugacy: Conjugacy,
}

impl ConjugateGradient {
    /// The solver with its default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The formula for β; Hager and Zhang's by default.
    pub fn conjugacy(self, conjugacy: Conjugacy) -> Self {
        Self { conjugacy, ..self }
    }
}

impl Solver for ConjugateGradient {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

impl Minimize for ConjugateGradient {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        descend(problem, x0, self)
    }
}

impl Method for ConjugateGradient {
    fn begin(&self, _: &mut Scaled, point: &Point) -> Result<Box<dyn Descent + '_>, Stop> {
        Ok(Box::new(State {
            conjugacy: self.conjugacy,
            direction: vec![0.0; point.x.len()],
            change: vec![0.0; point.x.len()],
            beta: 0.0,
            since_restart: 0,
            expected: None,
            search: Search::new(point),
        }))
    }
}

impl Conjugacy {
    fn beta(self, g: &[f64], g0: &[f64], y: &[f64], d: &[f64]) -> f64 {
        match self {
            _ if dot(g, g0).abs() >= OVERLAP * dot(g, g) => 0.0,
            Self::FletcherReeves => dot(g, g) / dot(g0, g0),
            Self::PolakRibierePlus => (dot(g, y) / dot(g0, g0)).max(0.0),
            Self::HestenesStiefel => dot(g, y) / dot(d, y),
            Self::HagerZhang => {
                let curvature = dot(d, y);
                let beta = (dot(g, y) - 2.0 * dot(y, y) * (dot(d, g) / curvature)) / curvature;
                // The bound of their 2013 paper, which unlike the first is free of units.
                beta.max(0.4 * dot(d, g0) / dot(d, d))
            }
        }
    }
}

struct State {
    conjugacy: Conjugacy,
    direction: Vec<f64>,
    change: Vec<f64>,
    beta: f64,
    since_restart: usize,
    /// The first-order change of value along the last step, which the next is expected to repeat.
    expected: Option<f64>,
    search: Search,
}

impl Descent for State {
    fn step(&mut self, problem: &mut Scaled, point: &mut Point) -> Result<bool, Stop> {
        scale(self.beta, &mut self.direction);
        axpy(-1.0, &point.gradient, &mut self.direction);
        let mut slope = dot(&point.gradient, &self.direction);
        if !(slope < 0.0 && slope.is_finite()) {
            self.direction.iter_mut().zip(&point.gradient).for_each(|(d, g)| *d = -g);
            (self.beta, slope) = (0.0, dot(&point.gradient, &self.direction));
        }
        let blind = || problem.blind_distance(&point.x) / norm(&self.direction);
        let first = self.expected.map_or_else(blind, |expected| expected / slope);
        let Some(taken) = self.search.wolfe(problem, point, &self.direction, first, CURVATURE)?
        else {
            return Ok(false);
        };
        self.expected = Some(taken.length * slope);
        self.since_restart = if self.beta == 0.0 { 1 } else { self.since_restart + 1 };
        let previous = &self.search.previous().gradient;
        subtract(&point.gradient, previous, &mut self.change);
        self.beta = if self.since_restart < CYCLES * point.x.len() {
            self.conjugacy.beta(&point.gradient, previous, &self.change, &self.direction)
        } else {
            0.0
        };
        Ok(true)
    }

    fn recover(&mut self, problem: &mut Scaled, point: &mut Point) -> Result<bool, Stop> {
        self.beta = 0.0;
        Ok(self.expected.take().is_some() && self.step(problem, point)?)
    }
}
