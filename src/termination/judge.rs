//! The verdict on a point of any problem that has derivatives.

use std::cmp::Ordering;

use super::divergence::has_run_away;
use super::newton::NewtonStep;
use super::noise;
use super::probes::{MISSED_DEPENDENCE, Outlook, Probe};
use super::proposal::Proposal;
use super::scales::{Travel, Units};
use super::stagnation::Progress;
use super::step_test::{self, ACCURACY, ROUNDING, StepTest, names};
use super::subject::{Subject, Survey};
use crate::problem::{Point, Problem, Smoothness};
use crate::run::{Bounds, Run, Status, Stop, Test};
use crate::step::linalg::{norm_inf, random_signs};

/// The Hessian is always formed for this many variables, and never for more than the second.
const FORMED: (usize, usize) = (10, 2000);
/// Conjugate gradients may take this many products, and more as the run's own work grows.
const LEAST_PRODUCTS: usize = 20;
/// The share of their travel by which variables are moved to look beyond a step.
const BEYOND: f64 = 0.03;
/// A predicted decrease of up to this many times the noise is lost in it.
const NOISE_MARGIN: f64 = 4.0;

/// What the judge finds at a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Converged(Test),
    /// The judge has replaced the point by a lower one, or its gradient by a truer one.
    Moved,
    /// The run should go on, if it can.
    Refused,
    /// It should end, as no minimum is near.
    Diverging,
}

impl Verdict {
    pub fn passed(self) -> Option<Test> {
        if let Self::Converged(test) = self { Some(test) } else { None }
    }
}

/// Follows one descent, and examines the points that look optimal or at which it is stuck.
#[derive(Debug)]
pub(crate) struct Judge {
    /// The units that the solver works in.
    pub units: Units,
    /// Whether the solver forms the Hessian itself, so that it is affordable.
    pub has_hessian: bool,
    pub(super) travel: Travel,
    pub(super) proposal: Proposal,
    /// The model at the point last examined.
    model: NewtonStep,
    /// The iteration and the value at which the acceptable level began to hold.
    acceptable_since: Option<(usize, f64)>,
    /// The variables that seemed to diverge at the last examination, with their steps.
    diverging: Vec<(usize, f64)>,
}

impl Judge {
    pub fn new(run: &Run, units: Units) -> Self {
        Self {
            units,
            has_hessian: false,
            travel: Travel::new(run),
            proposal: Proposal::new(),
            model: NewtonStep::default(),
            acceptable_since: None,
            diverging: Vec::new(),
        }
    }

    /// Takes in the next iterate, and says whether it looks optimal.
    pub(super) fn follow(&mut self, subject: &dyn Subject, point: &Point) -> bool {
        let run = &subject.problem().run;
        self.travel.record(run, &point.x);
        self.proposal.follow(run, (&self.units, &self.travel), point, subject.accuracy())
    }

    /// Takes in the next iterate, and examines it if it is proposed or progress is not steady.
    pub fn assess(
        &mut self,
        subject: &mut dyn Subject,
        point: &mut Point,
        progress: Progress,
    ) -> Result<Verdict, Stop> {
        subject.problem_mut().run.objection = None;
        let (looks_optimal, run) = (self.follow(subject, point), &subject.problem().run);
        let iterations = run.solution.iterations;
        let is_due = self
            .acceptable_since
            .is_some_and(|(since, _)| iterations == since + subject.persistence().max(since / 10));
        let is_proposed =
            run.settings.tolerance.map_or(looks_optimal, |most| subject.meets(point, most));
        if is_proposed && (self.proposal.is_allowed() || is_due) || progress != Progress::Steady {
            return self.examine(subject, point, progress);
        }
        // The last iterate has no other chance. It stays where it is unless it passes.
        let is_last = run.settings.max_iterations.is_some_and(|most| iterations >= most);
        if is_last && self.proposal.is_promising() {
            let mut examined = point.clone();
            if let verdict @ Verdict::Converged(_) =
                self.examine(subject, &mut examined, progress)?
            {
                *point = examined;
                return Ok(verdict);
            }
        }
        Ok(Verdict::Refused)
    }

    /// Judges a point. Rounding excuses what is left only if `progress` is not steady.
    pub fn examine(
        &mut self,
        subject: &mut dyn Subject,
        point: &mut Point,
        progress: Progress,
    ) -> Result<Verdict, Stop> {
        if !point.value.is_finite() || !subject.is_admissible() {
            return Ok(Verdict::Refused);
        }
        if has_run_away(&subject.problem().run) {
            // Along the way to infinity, the value may also have levelled off.
            let (Point { x, gradient, .. }, size) = (&*point, norm_inf(&point.x));
            let far: Vec<usize> = (0..x.len()).filter(|&i| x[i].abs() > ROUNDING * size).collect();
            let fall: f64 = far.iter().map(|&i| -x[i] * gradient[i]).sum();
            return match fall > ROUNDING * point.value.abs() {
                true => Err(Status::Unbounded.into()),
                false => Ok(diverging(subject, &far)),
            };
        }
        let x = point.x.clone();
        let mut moved =
            subject.problem_mut().refine_differences(&x)? && subject.move_to(point, &x)?;
        // A point that the judge itself finds is often the answer, and is examined at once.
        for _ in 0..2 {
            match self.examine_once(
                subject,
                point,
                if moved { Progress::Steady } else { progress },
            )? {
                Verdict::Moved if !subject.is_admissible() => return Ok(Verdict::Moved),
                Verdict::Moved => moved = true,
                Verdict::Refused => break,
                verdict => return Ok(verdict),
            }
        }
        Ok(if moved { Verdict::Moved } else { Verdict::Refused })
    }

    fn examine_once(
        &mut self,
        subject: &mut dyn Subject,
        point: &mut Point,
        progress: Progress,
    ) -> Result<Verdict, Stop> {
        let is_stuck = progress == Progress::Stuck
            || progress == Progress::Doubtful && subject.compares_values();
        self.model = subject.model(point, &self.survey(subject.problem(), progress))?;
        let test = self.step_test(subject, point);
        let ((_, excess), vanishing) = (test.worst(), test.vanishing());
        subject.problem_mut().run.objection = (excess > 1.0).then(|| test.objection());
        self.proposal.refused(excess);

        let mut lower = None;
        if let Some(downward) = &self.model.downward {
            let negligible = subject.accuracy().powi(2) * objective_size(subject, point);
            let probe = Probe::new(&subject.problem().run, &self.travel, point);
            lower =
                probe.below_saddle(&mut |x| subject.value_on_tangent(x), downward, negligible)?;
        }
        if lower.is_none() && !vanishing.is_empty() {
            // Zero has no digits, so no relative test can hold on the way there.
            let mut x = point.x.clone();
            vanishing.iter().for_each(|&i| x[i] = 0.0);
            lower = (subject.value(&mut x)? <= point.value && x != point.x).then_some(x);
        }
        if lower.map_or(Ok(false), |x| subject.move_to(point, &x))? {
            return Ok(Verdict::Moved);
        }

        let mut passed = self.passes(subject, point, progress)?;
        if self.diverges(subject, point, is_stuck && passed.is_none()) && passed.is_none() {
            let variables: Vec<usize> = self.diverging.iter().map(|&(i, _)| i).collect();
            if !self.is_quadratic(subject, point, progress, &variables)? {
                return Ok(diverging(subject, &variables));
            }
        }
        if passed.is_none()
            && is_stuck
            && self.is_in_range(subject, point)
            && self.is_lost_in_noise(subject, point)?
        {
            passed = Some(Test::Precision);
        }
        match passed.filter(|_| self.slopes_have_fallen(subject, point)) {
            Some(test) => self.confirm(subject, point, test),
            None if is_stuck && self.finds_hidden_dependence(subject, point)? => Ok(Verdict::Moved),
            None => Ok(Verdict::Refused),
        }
    }

    /// A model may cost a quarter of the run's work so far, or as much again if the run is stuck.
    fn survey(&self, problem: &Problem, progress: Progress) -> Survey<'_> {
        let solution = &problem.run.solution;
        let work = solution.gradient_evaluations / (2 * problem.cost) + solution.hvp_evaluations;
        let products = if progress == Progress::Steady { work / 4 } else { work };
        Survey {
            units: &self.units,
            travel: &self.travel,
            forms_hessian: self.has_hessian
                || solution.x.len() <= FORMED.1.min(FORMED.0 + products),
            products: LEAST_PRODUCTS + products,
        }
    }

    fn step_test<'t, 'a>(&'t self, subject: &dyn Subject<'a>, point: &'t Point) -> StepTest<'t>
    where
        'a: 't,
    {
        let scales = (&subject.problem().run, &self.travel);
        StepTest::new(scales, (point, subject.gain(point)), &self.model, subject.accuracy())
    }

    /// The test that the model's step passes, if any.
    fn passes(
        &mut self,
        subject: &mut dyn Subject,
        point: &Point,
        progress: Progress,
    ) -> Result<Option<Test>, Stop> {
        let (accuracy, run) = (subject.accuracy(), &subject.problem().run);
        let NewtonStep { decrease, is_finished, .. } = self.model;
        let test = self.step_test(subject, point);
        let (excess, unproven, iterations) =
            (test.worst().1, test.unproven(), run.solution.iterations);
        let vanishes = decrease >= accuracy.sqrt() * point.value.abs();
        let size = if vanishes { subject.gain(point) } else { objective_size(subject, point) };
        let is_acceptable = test.is_acceptable() && decrease <= accuracy.powi(2) * size;
        let since = self.acceptable_since.unwrap_or((iterations, point.value));
        self.acceptable_since = is_acceptable.then_some(since);
        if run.settings.tolerance.is_some_and(|most| !subject.meets(point, most)) {
            return Ok(None);
        }
        let passed = match is_finished {
            _ if subject.problem().gradient_is_rounded() => Test::Precision,
            true => subject.test(),
            false => Test::ScaledGradient,
        };
        // A step that only an offset makes look short must either be taken, or be worth nothing.
        let is_harmless =
            subject.takes_step() || decrease <= accuracy.powf(1.5) * point.value.abs();
        if excess <= 1.0
            && self.is_in_range(subject, point)
            && (unproven.is_empty()
                || is_harmless && self.is_quadratic(subject, point, progress, &unproven)?)
        {
            return Ok(Some(passed));
        }
        // In a narrow curved valley steps are short too, but the value neither settles nor vanishes.
        let fall = since.1 - point.value;
        let has_settled = fall >= point.value.abs()
            || fall <= accuracy * point.value.abs() && self.is_in_range(subject, point);
        let has_lasted = iterations >= since.0 + subject.persistence();
        let holds =
            is_acceptable && has_lasted && has_settled && self.rises_beyond(subject, point)?;
        Ok(holds.then_some(passed))
    }

    /// Whether the value rises well beyond the end of the step. The steps towards a singular minimum
    /// look much like those down the tail of e⁻ˣ, but there it falls or stays level.
    fn rises_beyond(&self, subject: &mut dyn Subject, point: &Point) -> Result<bool, Stop> {
        let multiples =
            self.model.step.iter().enumerate().map(|(i, p)| BEYOND * self.travel.of(i) / p.abs());
        let Some(multiple) = multiples.filter(|t| t.is_normal()).reduce(f64::min) else {
            return Ok(true);
        };
        let mut x = subject.problem().run.bounds.along(&point.x, multiple, &self.model.step);
        let is_cut = x != Bounds::default().along(&point.x, multiple, &self.model.step);
        Ok(is_cut || subject.value(&mut x)?.partial_cmp(&point.value).is_none_or(Ordering::is_gt))
    }

    /// Whether the gradient lies in the range of the Hessian, but for a part that could gain nothing.
    /// Otherwise the point may be on the side of a valley too narrow for the arithmetic to resolve.
    fn is_in_range(&self, subject: &dyn Subject, point: &Point) -> bool {
        let (accuracy, model) = (subject.accuracy(), &self.model);
        model.outside_range
            <= (accuracy.powi(2).max(ROUNDING) * point.value.abs())
                .max(accuracy.sqrt() * model.decrease)
    }

    /// Whether these variables have the same curvature at the end of the step. On a plateau, or at
    /// a singular minimum, it changes by a good part of itself.
    fn is_quadratic(
        &self,
        subject: &mut dyn Subject,
        point: &Point,
        progress: Progress,
        variables: &[usize],
    ) -> Result<bool, Stop> {
        if !self.model.decrease.is_finite() {
            return Ok(false);
        }
        let problem = subject.problem();
        let end = problem.run.bounds.along(&point.x, 1.0, &self.model.step);
        let share = if problem.supplies.gradient { subject.accuracy().sqrt() } else { 0.05 };
        let survey =
            Survey { forms_hessian: self.model.is_formed, ..self.survey(problem, progress) };
        let (here, there) = (&self.model.diagonal, subject.diagonal(&end, &survey)?);
        Ok(variables.iter().all(|&i| (there[i] - here[i]).abs() <= share * here[i]))
    }

    /// Whether each slope is gentle beside the mean slope on the way here. Beside a singularity, or
    /// far enough out, the curvature makes any step short and the noise hides any gain.
    fn slopes_have_fallen(&self, subject: &dyn Subject, point: &Point) -> bool {
        let (Point { x, value, gradient }, bounds) = (point, subject.problem().run.bounds);
        let gain = subject.gain(point);
        let most = 0.1 * value.abs().max(1e-3 * gain).min(gain) + ROUNDING * value.abs();
        let has_stayed = |i: usize| self.travel.of(i) <= ACCURACY.sqrt() * x[i].abs();
        let is_gentle = |i: usize| (gradient[i] * self.travel.of(i)).abs() <= most;
        (0..x.len()).all(|i| {
            is_gentle(i)
                || has_stayed(i)
                || bounds.is_active(i, x[i] + self.model.step[i], gradient[i])
        })
    }

    /// Whether the objective has nothing more to gain from variables that stride on. Unless the
    /// run `is_stuck`, they must have done so at the last examination too, in steps no longer.
    fn diverges(&mut self, subject: &dyn Subject, point: &Point, is_stuck: bool) -> bool {
        let share = if is_stuck { ACCURACY } else { ACCURACY * ACCURACY };
        let size = if is_stuck { subject.gain(point) } else { objective_size(subject, point) };
        let is_level = self.model.decrease <= share * size;
        let start = &subject.problem().run.solution.start;
        let variables =
            if is_level { self.step_test(subject, point).diverging(start) } else { vec![] };
        let now = variables.into_iter().map(|i| (i, self.model.step[i].abs())).collect();
        let before = std::mem::replace(&mut self.diverging, now);
        let strides_on = |&(i, step): &(usize, f64)| self.model.step[i].abs() >= 0.8 * step;
        !self.diverging.is_empty() && (is_stuck || before.iter().any(strides_on))
    }

    /// Whether δ is within the objective's noise: the tape's bound on it, or else a measurement.
    fn is_lost_in_noise(&self, subject: &mut dyn Subject, point: &Point) -> Result<bool, Stop> {
        let NewtonStep { decrease, ref sizes, ref step, .. } = self.model;
        let noise = decrease / NOISE_MARGIN;
        // Noise explains neither a large share of the value, unless the step is short, nor a step
        // that only the model's damping has kept from being longer.
        let is_short = || self.step_test(subject, point).worst().1 * subject.accuracy() <= 1e-4;
        let is_damped = sizes.iter().zip(step).any(|(size, step)| step.abs() > *size);
        if !noise.is_finite() || is_damped || decrease > 1e-3 * point.value.abs() && !is_short() {
            return Ok(false);
        }
        if noise <= f64::EPSILON * point.value.abs() || noise <= subject.rounding_error(point)? {
            return Ok(true);
        }
        // Over a thousandth of the step, neither the curvature nor a kink can pass for noise.
        let least = random_signs(0, point.x.iter().map(|x| ROUNDING * x));
        let spacing: Vec<f64> =
            self.model.step.iter().zip(least).map(|(p, least)| 1e-3 * p + least).collect();
        let bounds = subject.problem().run.bounds;
        let measured = noise::measure(&[point.value], |k| {
            let value = subject.value_on_tangent(&mut bounds.along(&point.x, k, &spacing))?;
            Ok(value.is_finite().then(|| vec![value]))
        })?;
        Ok(noise <= measured[0])
    }

    /// Accepts a point that has passed `test`, unless the values show what the derivatives hide.
    fn confirm(
        &self,
        subject: &mut dyn Subject,
        point: &mut Point,
        test: Test,
    ) -> Result<Verdict, Stop> {
        let survey = self.survey(subject.problem(), Progress::Steady);
        if self.finds_hidden_dependence(subject, point)?
            || self.falls_outside_range(subject, point)?
            || subject.finds_kink_on_edge(point, &survey)?
        {
            return Ok(Verdict::Moved);
        }
        let (curvature, bounds) = (&self.model.curvature, subject.problem().run.bounds);
        let is_flat = |&i: &usize| {
            curvature[i] == 0.0 && !point.gradient[i].is_normal() && bounds.width(i) > 0.0
        };
        let flat: Vec<usize> = (0..point.x.len()).filter(is_flat).collect();
        if !flat.is_empty() || point.x.contains(&0.0) {
            let smoothness = subject.smoothness();
            let probe = Probe::new(&subject.problem().run, &self.travel, point);
            let start = subject.problem().run.solution.start.clone();
            let value = &mut |x: &mut [f64]| subject.value(x);
            let mut outlook = probe.along_flat(value, &flat, &start)?;
            if smoothness >= Smoothness::Kinked
                && let Some(lower) = probe.beside_ties(value, curvature)?
            {
                outlook = Outlook::Lower(lower);
            }
            match outlook {
                Outlook::Lower(x) if subject.move_to(point, &x)? => return Ok(Verdict::Moved),
                // Without a kink, a function that varies is level on one side only by underflow.
                Outlook::Plateau if smoothness == Smoothness::Analytic => {
                    return Ok(diverging(subject, &flat));
                }
                Outlook::Plateau => subject.problem_mut().run.note(format!(
                    "The objective is level along {}: other values fit as well.",
                    names(&flat)
                )),
                _ => {}
            }
        }
        if subject.takes_step() && subject.problem().run.check_budgets().is_ok() {
            subject.take_step(point, &self.model)?;
        }
        Ok(Verdict::Converged(test))
    }

    /// Whether the value falls along a slope that the Hessian does not explain. If so the point moves
    /// there. Beside one huge eigenvalue all others are rounding, and δ is far too small.
    fn falls_outside_range(
        &self,
        subject: &mut dyn Subject,
        point: &mut Point,
    ) -> Result<bool, Stop> {
        let NewtonStep { step, descent, outside_range, decrease, .. } = &self.model;
        if *outside_range <= 0.5 * decrease {
            return Ok(false);
        }
        let probe = Probe::new(&subject.problem().run, &self.travel, point);
        let direction: Vec<f64> =
            descent.iter().zip(step).map(|(whole, part)| whole - part).collect();
        let lower = probe.below_slope(
            &mut |x| subject.value(x),
            &direction,
            ACCURACY * point.value.abs(),
        )?;
        lower.map_or(Ok(false), |x| subject.move_to(point, &x))
    }

    /// If the recording has missed some dependence, turns to differences of the real closure.
    fn finds_hidden_dependence(
        &self,
        subject: &mut dyn Subject,
        point: &mut Point,
    ) -> Result<bool, Stop> {
        let problem = subject.problem_mut();
        if !problem.supplies.gradient || problem.objective.smoothness() != Smoothness::Opaque {
            return Ok(false);
        }
        let own = problem.point(&point.x)?;
        if !Probe::new(&problem.run, &self.travel, &own)
            .contradicts_gradient(&mut |x| problem.value(x))?
        {
            return Ok(false);
        }
        problem.run.note(MISSED_DEPENDENCE);
        problem.supplies = Default::default();
        subject.move_to(point, &own.x)?;
        Ok(true)
    }

    /// Takes the model's step from a point that was refused, if that is lower, and examines its end.
    pub(super) fn step_on(
        &mut self,
        subject: &mut dyn Subject,
        point: &mut Point,
    ) -> Result<Verdict, Stop> {
        if self.model.step.is_empty() {
            return Ok(Verdict::Refused);
        }
        let mut x = subject.problem().run.bounds.along(&point.x, 1.0, &self.model.step);
        match subject.value(&mut x)? < point.value && subject.move_to(point, &x)? {
            true => self.examine(subject, point, Progress::Steady),
            false => Ok(Verdict::Refused),
        }
    }

    /// The way down that the last examination found, in the user's units. It may not be finite.
    pub fn descent(&self) -> &[f64] {
        &self.model.descent
    }

    /// Adopts better units if the curvature shows any, and says whether it did. That is the
    /// curvature of the last examination, or with `afresh` the one at this point.
    pub fn rescale(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        afresh: bool,
    ) -> Result<bool, Stop> {
        let curvature = match afresh {
            true => self.survey(problem, Progress::Steady).curvature(problem, &point.x)?.diagonal,
            false => std::mem::take(&mut self.model.curvature),
        };
        if curvature.is_empty() {
            return Ok(false);
        }
        let Some(units) = self.units.improved(&problem.run, &self.travel, point, &curvature) else {
            return Ok(false);
        };
        (self.units, self.proposal) = (units, Proposal::new());
        Ok(true)
    }

    /// Names the variable with the most to gain, if no examination has objected to one.
    pub fn explain(&self, run: &mut Run, Point { x, gradient, .. }: &Point) {
        let free = (0..x.len()).filter(|&i| !run.bounds.is_active(i, x[i], gradient[i]));
        let gain = |i: usize| gradient[i].abs() * self.travel.size(run, i, x[i]).unwrap_or(1.0);
        if let Some(i) = free.max_by(|&a, &b| gain(a).total_cmp(&gain(b)))
            && run.objection.is_none()
        {
            run.objection =
                Some(format!("x[{i}] had not settled: its slope was still {:.1e}.", gradient[i]));
        }
    }
}

fn diverging(subject: &mut dyn Subject, variables: &[usize]) -> Verdict {
    subject.problem_mut().run.objection = Some(step_test::levels_off(variables));
    Verdict::Diverging
}

/// An offset inflates |f|, and a distant start the gain, so the lesser of them.
fn objective_size(subject: &dyn Subject, point: &Point) -> f64 {
    point.value.abs().min(subject.gain(point))
}
