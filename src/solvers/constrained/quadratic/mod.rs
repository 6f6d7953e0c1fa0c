//! Dense convex quadratic programs.

mod dual_active_set;
mod proximal;
mod working_set;

pub(super) use dual_active_set::{DualActiveSet, Outcome, Polytope};

use crate::error::{check_finite, check_length, check_limits};
use crate::step::linalg::{Matrix, Sparse, dot};
use crate::{Error, Status};

/// A dense convex quadratic program: min ½xᵀHx + gᵀx with limits on Ax and on x.
///
/// It is solved by the dual active-set method of Goldfarb and Idnani, "A
/// numerically stable dual method for solving strictly convex quadratic programs"
/// (1983), as are the subproblems of [`Sqp`](super::Sqp). A singular H, even the
/// zero of a linear program, is handled by proximal-point iterations around that
/// method. The cost is cubic in the number of variables; beyond several hundred,
/// or for an indefinite H, use [`InteriorPoint`](super::InteriorPoint).
///
/// ```
/// use thalweg::constrained::QuadraticProgram;
///
/// // The point nearest to (2, 0) with x + y = 1 and y ≥ 0.
/// let nearest = |gradient| {
///     QuadraticProgram::new(&[1.0, 0.0, 0.0, 1.0], gradient)
///         .between(&[1.0, 1.0], &[1.0], &[1.0])
///         .bounds(&[f64::NEG_INFINITY, 0.0], &[f64::INFINITY; 2])
/// };
/// let first = nearest(&[-2.0, 0.0]).solve()?;
/// assert!(first.converged() && (first.x[0] - 1.0).abs() < 1e-12);
///
/// let second = nearest(&[-2.5, 0.0]).warm_start(&first).solve()?;
/// assert_eq!(second.iterations, 0);
/// # Ok::<(), thalweg::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct QuadraticProgram<'a> {
    hessian: &'a [f64],
    gradient: &'a [f64],
    /// Each block's matrix, lower limits and upper limits.
    blocks: Vec<[&'a [f64]; 3]>,
    bounds: Option<(&'a [f64], &'a [f64])>,
    previous: Option<&'a QuadraticSolution>,
    max_iterations: Option<usize>,
}

/// The result of a [`QuadraticProgram`]. At a solution,
/// Hx + g + Aᵀ·`multipliers` + `bound_multipliers` = 0.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use = "a run can end without converging; look at `status`"]
pub struct QuadraticSolution {
    /// The solution, or else the last point, which is inside the bounds but may be infeasible.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub x: Vec<f64>,
    /// The objective's value at `x`.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub value: f64,
    /// Why the run ended.
    pub status: Status,
    /// How often a constraint entered or left the active set.
    pub iterations: usize,
    /// The largest violation of a constraint at `x`.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub violation: f64,
    /// The row of A that is violated most, if the problem is infeasible.
    pub most_violated: Option<usize>,
    /// One for each row of A: positive at its upper limit, negative at its lower.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub multipliers: Vec<f64>,
    /// One for each variable, with the same signs.
    #[cfg_attr(feature = "serde", serde(with = "crate::stored"))]
    pub bound_multipliers: Vec<f64>,
}

impl QuadraticSolution {
    /// Whether the optimality conditions hold at `x`.
    #[must_use]
    pub fn converged(&self) -> bool {
        matches!(self.status, Status::Converged(_))
    }
}

impl<'a> QuadraticProgram<'a> {
    /// From the n × n matrix H, row by row, and the n entries of g. The symmetric
    /// part of H, which is all that matters, must be positive semidefinite.
    pub fn new(hessian: &'a [f64], gradient: &'a [f64]) -> Self {
        Self {
            hessian,
            gradient,
            blocks: Vec::new(),
            bounds: None,
            previous: None,
            max_iterations: None,
        }
    }

    /// Adds `lower` ≤ Ax ≤ `upper`, with A given row by row. Limits may be
    /// infinite, and equal limits make an equality.
    pub fn between(mut self, matrix: &'a [f64], lower: &'a [f64], upper: &'a [f64]) -> Self {
        self.blocks.push([matrix, lower, upper]);
        self
    }

    /// Keeps `lower ≤ x ≤ upper`.
    pub fn bounds(self, lower: &'a [f64], upper: &'a [f64]) -> Self {
        Self { bounds: Some((lower, upper)), ..self }
    }

    /// Starts from the active set of a program of the same shape.
    pub fn warm_start(self, previous: &'a QuadraticSolution) -> Self {
        Self { previous: Some(previous), ..self }
    }

    /// The most changes of the active set; by default 100, and 20 more for each
    /// variable and constraint.
    pub fn max_iterations(self, iterations: usize) -> Self {
        Self { max_iterations: Some(iterations), ..self }
    }

    /// Solves the program.
    ///
    /// # Errors
    ///
    /// If the lengths do not fit, an entry is not finite, a lower limit is above
    /// its upper limit, or H has a negative eigenvalue.
    pub fn solve(&self) -> Result<QuadraticSolution, Error> {
        let n = self.gradient.len();
        let hessian = self.checked_hessian()?;
        let polytope = self.checked_polytope()?;
        let rows = polytope.limits.len() - n;
        let (centre, guess) = self.checked_start(rows)?;
        let iterations = self.max_iterations.unwrap_or(DualActiveSet::ample_iterations(&polytope));
        let proximal::Answer { mut x, mut multipliers, status, iterations } =
            proximal::solve(&hessian, self.gradient, &polytope, (centre, guess), iterations)?;
        for (i, x) in x.iter_mut().enumerate() {
            let (lower, upper) = polytope.limits.of(rows + i);
            *x = x.clamp(lower, upper);
        }
        let worst = polytope.limits.worst(&polytope.normals.times(&x)[..rows]);
        Ok(QuadraticSolution {
            value: 0.5 * dot(&x, &hessian.times_vector(&x)) + dot(&x, self.gradient),
            violation: worst.map_or(0.0, |(_, violation)| violation),
            most_violated: worst.filter(|_| status == Status::Infeasible).map(|(row, _)| row),
            bound_multipliers: multipliers.split_off(rows),
            x,
            status,
            iterations,
            multipliers,
        })
    }

    fn checked_hessian(&self) -> Result<Matrix, Error> {
        let (h, n) = (self.hessian, self.gradient.len());
        if n == 0 {
            return Err(Error::invalid("`gradient` is empty", "give an entry for each variable"));
        }
        check_length("hessian", h.len(), n.saturating_mul(n))?;
        check_finite("hessian", h)?;
        check_finite("gradient", self.gradient)?;
        Ok(Matrix::from_fn(n, n, |i, j| h[i * n + j].midpoint(h[j * n + i])))
    }

    fn checked_polytope(&self) -> Result<Polytope, Error> {
        let n = self.gradient.len();
        for [matrix, lower, upper] in &self.blocks {
            check_length("upper", upper.len(), lower.len())?;
            check_length("matrix", matrix.len(), lower.len().saturating_mul(n))?;
        }
        let [matrix, mut lower, mut upper] = [0, 1, 2].map(|part| {
            self.blocks.iter().flat_map(|block| block[part]).copied().collect::<Vec<_>>()
        });
        check_finite("matrix", &matrix)?;
        check_limits("between", &lower, &upper, lower.len())?;
        if let Some((least, most)) = self.bounds {
            check_limits("bounds", least, most, n)?;
            lower.extend(least);
            upper.extend(most);
        } else {
            lower.extend(std::iter::repeat_n(f64::NEG_INFINITY, n));
            upper.extend(std::iter::repeat_n(f64::INFINITY, n));
        }
        Ok(Polytope::new(Sparse::from_dense(&matrix, n), lower.into_iter().zip(upper)))
    }

    /// A point, and multipliers for the rows and then the variables.
    fn checked_start(&self, rows: usize) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let n = self.gradient.len();
        let Some(previous) = self.previous else { return Ok((vec![0.0; n], Vec::new())) };
        check_length("previous.x", previous.x.len(), n)?;
        check_length("previous.multipliers", previous.multipliers.len(), rows)?;
        check_length("previous.bound_multipliers", previous.bound_multipliers.len(), n)?;
        check_finite("previous.x", &previous.x)?;
        Ok((previous.x.clone(), [&previous.multipliers[..], &previous.bound_multipliers].concat()))
    }
}
