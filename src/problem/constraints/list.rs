//! The constraints as the user states them.

use std::fmt;
use std::rc::Rc;

use crate::Error;
use crate::autodiff::Var;
use crate::error::{check_finite, check_length, check_limits};

/// Limits on functions of the variables, for [`subject_to`](crate::SubjectTo::subject_to).
///
/// The constraints are numbered from 0 in the order that they are added, with
/// one number for each output of [`between`](Self::between). Multipliers, errors
/// and [`Solution::most_violated`](crate::Solution::most_violated) use those numbers.
/// Limits on the variables themselves belong in [`bounds`](crate::Bounded::bounds),
/// which hold in every evaluation; these hold at the solution.
///
/// # The sign of the multipliers
///
/// The Lagrangian is f(x) + Σ yᵢcᵢ(x). So yᵢ ≥ 0 where cᵢ is at its upper limit,
/// yᵢ ≤ 0 at its lower limit, and raising a limit by δ changes the minimum by
/// about −yᵢδ.
///
/// ```
/// use thalweg::prelude::*;
///
/// let budget = 2.0;
/// let constraints = Constraints::new()
///     .at_most(|x| x[0] + x[1], budget)
///     .between(|x| vec![x[0] - x[1], x[0] * x[1]], &[-1.0, 0.0], &[1.0, f64::INFINITY]);
/// let solution = InteriorPoint::new()
///     .subject_to(constraints)
///     .minimize_autodiff(|x| (x[0] - 3.0).powi(2) + (x[1] - 3.0).powi(2), &[0.5, 0.0])?;
/// assert!((solution.value - 8.0).abs() < 1e-6);
/// assert!((solution.multipliers[0] - 4.0).abs() < 1e-6);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Constraints<'a> {
    groups: Vec<Group<'a>>,
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    multipliers: Option<Vec<f64>>,
}

/// Appends its values to a list.
type Appender<'a> = Rc<dyn Fn(&[Var], &mut Vec<Var>) + 'a>;

/// One closure, and how many limits came with it.
#[derive(Clone)]
struct Group<'a> {
    append: Appender<'a>,
    lower_limits: usize,
    upper_limits: usize,
}

impl<'a> Constraints<'a> {
    /// No constraints yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds g(x) = `value`.
    pub fn equal(self, g: impl Fn(&[Var]) -> Var + 'a, value: f64) -> Self {
        self.one(g, value, value)
    }

    /// Adds g(x) ≤ `limit`.
    pub fn at_most(self, g: impl Fn(&[Var]) -> Var + 'a, limit: f64) -> Self {
        self.one(g, f64::NEG_INFINITY, limit)
    }

    /// Adds g(x) ≥ `limit`.
    pub fn at_least(self, g: impl Fn(&[Var]) -> Var + 'a, limit: f64) -> Self {
        self.one(g, limit, f64::INFINITY)
    }

    /// Adds `lower[i]` ≤ `many(x)[i]` ≤ `upper[i]` for each i. Limits may be
    /// infinite, and equal limits make an equality.
    pub fn between(
        self,
        many: impl Fn(&[Var]) -> Vec<Var> + 'a,
        lower: &[f64],
        upper: &[f64],
    ) -> Self {
        self.with(Rc::new(move |x, values| values.append(&mut many(x))), lower, upper)
    }

    /// Starts from these multipliers, one for each constraint. Give those of a
    /// similar problem's [`Solution`](crate::Solution), with its `x` as the start.
    pub fn warm_start(self, multipliers: &[f64]) -> Self {
        Self { multipliers: Some(multipliers.to_vec()), ..self }
    }

    fn one(self, g: impl Fn(&[Var]) -> Var + 'a, lower: f64, upper: f64) -> Self {
        self.with(Rc::new(move |x, values| values.push(g(x))), &[lower], &[upper])
    }

    fn with(mut self, append: Appender<'a>, lower: &[f64], upper: &[f64]) -> Self {
        self.groups.push(Group { append, lower_limits: lower.len(), upper_limits: upper.len() });
        self.lower.extend_from_slice(lower);
        self.upper.extend_from_slice(upper);
        self
    }

    /// These constraints, then those. If only one side has multipliers, the other's are zero.
    pub(crate) fn followed_by(mut self, mut more: Self) -> Self {
        if self.multipliers.is_some() || more.multipliers.is_some() {
            let take = |side: &mut Self| {
                side.multipliers.take().unwrap_or_else(|| vec![0.0; side.lower.len()])
            };
            self.multipliers = Some([take(&mut self), take(&mut more)].concat());
        }
        self.groups.append(&mut more.groups);
        self.lower.append(&mut more.lower);
        self.upper.append(&mut more.upper);
        self
    }

    pub(crate) fn starting_multipliers(&self) -> Option<&[f64]> {
        self.multipliers.as_deref()
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let mut first = 0;
        for &Group { lower_limits, upper_limits, .. } in &self.groups {
            if lower_limits != upper_limits {
                return Err(Error::invalid(
                    format!(
                        "the constraints from index {first} have {lower_limits} lower limits \
                         and {upper_limits} upper limits"
                    ),
                    "give `between` one of each for every constraint, with ±∞ for no limit",
                ));
            }
            first += lower_limits;
        }
        check_limits("constraints", &self.lower, &self.upper, first)?;
        self.multipliers.iter().try_for_each(|multipliers| {
            check_length("multipliers", multipliers.len(), first)?;
            check_finite("multipliers", multipliers)
        })
    }

    /// The values of all the constraints, unless a closure gives the wrong number.
    pub(super) fn values(&self, x: &[Var]) -> Result<Vec<Var>, Error> {
        let mut values = Vec::new();
        for Group { append, lower_limits: limits, .. } in &self.groups {
            let first = values.len();
            append(x, &mut values);
            let found = values.len() - first;
            if found != *limits {
                return Err(Error::invalid(
                    format!(
                        "the closure of the constraints from index {first} returned {found} \
                         values for {limits} pairs of limits"
                    ),
                    "return one value for each pair, at every point",
                ));
            }
        }
        Ok(values)
    }
}

impl fmt::Debug for Constraints<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Constraints")
            .field("lower", &self.lower)
            .field("upper", &self.upper)
            .field("multipliers", &self.multipliers)
            .finish_non_exhaustive()
    }
}
