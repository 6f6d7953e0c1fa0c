//! Where the judge looks at values, because the derivatives may mislead. Each look says whether
//! it moved the point.

use super::examination::Examination;
use super::newton::NewtonModel;
use super::probes::{MISSED_DEPENDENCE, Outlook, Probe};
use super::step_test::{ACCURACY, names};
use super::subject::Verdict;
use crate::problem::{Point, Smoothness};
use crate::run::Stop;

impl<'a> Examination<'_, 'a> {
    fn probe<'p>(&self, point: &'p Point) -> Probe<'p>
    where
        'a: 'p,
    {
        Probe::new(&self.subject.problem().run, self.survey.travel, point)
    }

    fn move_to(&mut self, point: &mut Point, lower: Option<Vec<f64>>) -> Result<bool, Stop> {
        lower.map_or(Ok(false), |x| self.subject.move_to(point, &x))
    }

    /// Goes down the model's negative curvature.
    pub fn leaves_saddle(&mut self, point: &mut Point) -> Result<bool, Stop> {
        let Some(downward) = &self.model.downward else { return Ok(false) };
        let negligible = self.subject.accuracy().powi(2) * self.objective_size(point);
        let (probe, value) = (self.probe(point), &mut |x: &mut _| self.subject.value_on_tangent(x));
        let lower = probe.below_saddle(value, downward, negligible)?;
        self.move_to(point, lower)
    }

    /// Sets the variables that are on their way to zero to it. Zero has no digits, so no relative
    /// test can hold on the way there.
    pub fn jumps_to_zero(&mut self, point: &mut Point) -> Result<bool, Stop> {
        let vanishing = self.step_test(point).vanishing();
        if vanishing.is_empty() {
            return Ok(false);
        }
        let mut x = point.x.clone();
        vanishing.iter().for_each(|&i| x[i] = 0.0);
        let is_lower = self.subject.value(&mut x)? <= point.value && x != point.x;
        self.move_to(point, is_lower.then_some(x))
    }

    /// If the recording has missed some dependence, turns to differences of the real closure.
    pub fn finds_hidden_dependence(&mut self, point: &mut Point) -> Result<bool, Stop> {
        let problem = self.subject.problem_mut();
        if !problem.supplies.gradient || problem.objective.smoothness() != Smoothness::Opaque {
            return Ok(false);
        }
        let own = problem.point(&point.x)?;
        let probe = Probe::new(&problem.run, self.survey.travel, &own);
        if !probe.contradicts_gradient(&mut |x| problem.value(x))? {
            return Ok(false);
        }
        problem.run.note(MISSED_DEPENDENCE);
        problem.supplies = Default::default();
        self.subject.move_to(point, &own.x)?;
        Ok(true)
    }

    /// Goes down a slope that the Hessian does not explain. Beside one huge eigenvalue all others
    /// are rounding, and δ is far too small.
    fn falls_outside_range(&mut self, point: &mut Point) -> Result<bool, Stop> {
        let NewtonModel { step, descent, outside_range, decrease, .. } = self.model;
        if *outside_range <= 0.5 * decrease {
            return Ok(false);
        }
        let direction: Vec<f64> = descent.iter().zip(step).map(|(whole, p)| whole - p).collect();
        let (probe, value) = (self.probe(point), &mut |x: &mut _| self.subject.value(x));
        let lower = probe.below_slope(value, &direction, ACCURACY * point.value.abs())?;
        self.move_to(point, lower)
    }

    /// The verdict on a point that has passed, if the values show what the derivatives hide.
    pub fn overrule(&mut self, point: &mut Point) -> Result<Option<Verdict>, Stop> {
        if self.finds_hidden_dependence(point)?
            || self.falls_outside_range(point)?
            || self.subject.finds_kink_on_edge(point, &self.survey)?
        {
            return Ok(Some(Verdict::Moved));
        }
        let (curvature, bounds) = (&self.model.curvature, self.subject.problem().run.bounds);
        // Far down a tail, slope and curvature need not be zero to mean nothing.
        let nothing = f64::EPSILON * f64::EPSILON * self.subject.gain(point);
        let is_flat = |&i: &usize| {
            let (slope, travel) = (point.gradient[i].abs(), self.survey.travel.of(i));
            let has_faded = travel > 0.0 && (slope + curvature[i] * travel) * travel < nothing;
            (has_faded || curvature[i] == 0.0 && !slope.is_normal()) && bounds.width(i) > 0.0
        };
        let flat: Vec<usize> = (0..point.x.len()).filter(is_flat).collect();
        if flat.is_empty() && !point.x.contains(&0.0) {
            return Ok(None);
        }
        let (probe, smoothness) = (self.probe(point), self.subject.smoothness());
        let start = self.subject.problem().run.solution.start.clone();
        let value = &mut |x: &mut [f64]| self.subject.value(x);
        let mut outlook = probe.along_flat(value, &flat, &start)?;
        if smoothness >= Smoothness::Kinked
            && let Some(lower) = probe.beside_ties(value, curvature)?
        {
            outlook = Outlook::Lower(lower);
        }
        Ok(match outlook {
            Outlook::Lower(x) => self.subject.move_to(point, &x)?.then_some(Verdict::Moved),
            // Without a kink, a function that varies is level on one side only by underflow.
            Outlook::Plateau if smoothness == Smoothness::Analytic => {
                Some(Verdict::diverging(self.subject, &flat))
            }
            Outlook::Plateau => {
                let names = names(&flat);
                let note =
                    format!("The objective is level along {names}: other values fit as well.");
                self.subject.problem_mut().run.note(note);
                None
            }
            Outlook::Rises | Outlook::Level => None,
        })
    }
}
