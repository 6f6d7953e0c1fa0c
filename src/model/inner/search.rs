//! Solving the equations on plain numbers.

use std::cell::RefCell;

use super::equations::{Equations, Kind};
use super::factors::{Factors, is_sparse};
use crate::autodiff::{Capturing, Error, SparseMatrix};
use crate::step::linalg::{add_scaled, all_finite, axpy, dot, subtract};
use crate::{Dogleg, FindRoot, HandWritten, HandWrittenResiduals, Minimize, NewtonCg};

/// From h = ½, Newton's method needs 6 steps. The others are for changes of branch.
const MOST_STEPS: usize = 20;
/// A step with this h leaves an error of h², in units of the length on which F bends.
const LINEAR: f64 = 1e-7;
/// A componentwise backward error that the last step, one of iterative refinement, removes.
const REFINABLE: f64 = 1e-10;

pub(super) struct Solved {
    pub z: Vec<f64>,
    /// ∂F/∂z.
    pub matrix: SparseMatrix,
    pub factors: Factors,
}

/// On success the equations are left at the solution. Failure is [`Error::Undefined`].
pub(super) struct Search<'s, 'c> {
    pub equations: &'s mut Equations,
    pub closure: Option<&'s mut Capturing<'c>>,
}

impl Search<'_, '_> {
    fn residuals(&mut self, z: &[f64]) -> Result<Vec<f64>, Error> {
        self.equations.residuals(z, self.closure.as_deref_mut())
    }

    fn failure(&self, reason: &str) -> Error {
        Error::undefined(format!("`{}` {reason}", self.equations.kind.name()))
    }

    /// The solution that `start` leads to. That of the last call may shorten the way.
    pub fn solve(&mut self, start: &[f64], last: Option<&[f64]>) -> Result<Solved, Error> {
        if let Some(Ok(solved)) = last.map(|last| self.newton(last))
            && self.is_monotone(start, &solved).unwrap_or(false)
        {
            self.residuals(&solved.z)?;
            return Ok(solved);
        }
        match self.newton(start) {
            Err(Error::Undefined { .. }) if all_finite(&self.residuals(start)?) => {
                let nearer = self.safeguarded(start)?;
                self.newton(&nearer)
            }
            Err(Error::Undefined { .. }) => Err(self.failure("is not finite at its own start")),
            outcome => outcome,
        }
    }

    /// Newton's method, as long as h = ‖J⁻¹(J₊ − J)·step‖ / ‖step‖ ≤ ½, Kantorovich's condition for
    /// convergence to the nearest root. In this form (Deuflhard, 2004, section 2.1) it ignores the
    /// equations' units, and each unknown is measured against its own size.
    fn newton(&mut self, start: &[f64]) -> Result<Solved, Error> {
        let (kind, mut z) = (self.equations.kind, start.to_vec());
        let [lost, singular] = match kind {
            Kind::Root => ["found no root from its start", "ended where its Jacobian is singular"],
            Kind::Minimum => [
                "found no smooth minimum from its start",
                "ended where its Hessian is not positive definite",
            ],
        };
        let (mut residuals, mut h) = (self.residuals(&z)?, f64::INFINITY);
        let mut known: Option<(SparseMatrix, Factors)> = None;
        for _ in 0..MOST_STEPS {
            let matrix = self.equations.matrix()?;
            let factors = known.take().filter(|known| known.0 == matrix).map(|known| known.1);
            let factors = factors
                .or_else(|| Factors::new(self.equations, &matrix))
                .ok_or_else(|| self.failure(singular))?;
            let step = factors.solve_negated(&residuals, false);
            if !all_finite(&step) {
                return Err(self.failure(singular));
            }
            let is_last = h <= LINEAR && self.is_rounding(&z, &matrix, &residuals, &step)?;
            let before = z.clone();
            axpy(1.0, &step, &mut z);
            residuals = self.residuals(&z)?;
            if is_last && all_finite(&residuals) {
                return Ok(Solved { z, matrix, factors });
            }
            let mut change = factors.solve_negated(&self.equations.times(&step)?, false);
            axpy(1.0, &step, &mut change);
            let sizes: Vec<f64> = (0..z.len())
                .map(|i| before[i].abs().max(z[i].abs()).max(change[i].abs()))
                .collect();
            h = relative(&change, &sizes) / relative(&step, &sizes).max(f64::EPSILON);
            if h > 0.5 || !all_finite(&change) || !all_finite(&residuals) {
                break;
            }
            known = Some((matrix, factors));
        }
        Err(self.failure(lost))
    }

    /// Whether each equation holds to the rounding of its own terms. A linear step alone does not
    /// show that, since F may jump.
    fn is_rounding(
        &mut self,
        z: &[f64],
        matrix: &SparseMatrix,
        residuals: &[f64],
        step: &[f64],
    ) -> Result<bool, Error> {
        let (f, terms) = (&mut self.equations.f, term_sizes(matrix, z));
        for i in (0..z.len()).filter(|&i| residuals[i].abs() > REFINABLE * terms[i]) {
            // |J||z| misses the constants in F, which matter where z is near zero.
            if self.equations.kind == Kind::Minimum {
                return Ok(-dot(residuals, step) <= 4.0 * f64::EPSILON * f.rounding(&[1.0])?);
            }
            let unit: Vec<f64> = (0..z.len()).map(|row| f64::from(row == i)).collect();
            if residuals[i].abs() > 4.0 * f64::EPSILON * f.rounding(&unit)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether J⁻¹F, with the solution's J, rises along the segment from the solution to `start`.
    /// Where it does not, another root may lie nearer to `start`.
    fn is_monotone(&mut self, start: &[f64], solved: &Solved) -> Result<bool, Error> {
        let n = start.len();
        let (mut way, mut z) = (vec![0.0; n], vec![0.0; n]);
        subtract(start, &solved.z, &mut way);
        let sizes =
            start.iter().zip(&solved.z).map(|(a, b)| a.abs().max(b.abs()).max(f64::MIN_POSITIVE));
        let weights: Vec<f64> =
            way.iter().zip(sizes).map(|(way, size)| -way / size / size).collect();
        let level = |f: &[f64]| dot(&weights, &solved.factors.solve_negated(f, false));
        let mut last = 0.0;
        for share in [0.25, 0.5, 0.75, 1.0] {
            add_scaled(&solved.z, share, &way, &mut z);
            let next = level(&self.residuals(&z)?);
            if !(next > last && level(&self.equations.times(&way)?) > 0.0) {
                return Ok(false);
            }
            last = next;
        }
        Ok(true)
    }

    /// Where one of the library's solvers ends, from a start at which Newton's steps are not safe.
    fn safeguarded(&mut self, start: &[f64]) -> Result<Vec<f64>, Error> {
        let (n, kind) = (start.len(), self.equations.kind);
        let matrix = (kind == Kind::Root).then(|| self.equations.matrix()).transpose()?;
        let (search, failure) = (RefCell::new(self), RefCell::new(None));
        // The solvers' closures cannot fail, so an error waits, and NaN ends the run.
        let at = |z: &[f64], derive: &dyn Fn(&mut Equations) -> Result<Vec<f64>, Error>| {
            let (mut search, mut failure) = (search.borrow_mut(), failure.borrow_mut());
            let outcome =
                failure.is_none().then(|| Ok((search.residuals(z)?, derive(search.equations)?)))?;
            outcome.map_err(|error| *failure = Some(error)).ok()
        };
        let write = |out: &mut [f64], found: Option<Vec<f64>>| match found {
            Some(found) => out.copy_from_slice(&found),
            None => out.fill(f64::NAN),
        };
        let outcome = if let Some(matrix) = matrix {
            let places: Vec<(usize, usize)> = if is_sparse(&matrix) {
                matrix.entries().map(|(i, j, _)| (i, j)).collect()
            } else {
                (0..n * n).map(|at| (at / n, at % n)).collect()
            };
            let slopes = |equations: &mut Equations| {
                let matrix = equations.matrix()?;
                Ok(places.iter().map(|&(i, j)| matrix.get(i, j)).collect())
            };
            let system = HandWrittenResiduals::new(
                |z| at(z, &|_| Ok(Vec::new())).map_or_else(|| vec![f64::NAN; n], |found| found.0),
                |z, out| write(out, at(z, &slopes).map(|found| found.1)),
            );
            Dogleg::new().find_root_with(system.sparse(&places), start).map(|root| root.x)
        } else {
            let objective = HandWritten::new(|z, out| {
                let (gradient, value) = at(z, &|equations| Ok(vec![equations.value])).unzip();
                write(out, gradient);
                value.map_or(f64::NAN, |value| value[0])
            })
            .hvp(|z, v, out| {
                write(out, at(z, &|equations| equations.times(v)).map(|found| found.1))
            });
            NewtonCg::new().minimize_with(objective, start).map(|minimum| minimum.x)
        };
        failure.into_inner().map_or(Ok(()), Err)?;
        outcome
            .map_err(|error| search.into_inner().failure(&format!("could not begin, as {error}")))
    }
}

/// |J||z|: for each equation, the size of its terms in z.
pub(super) fn term_sizes(matrix: &SparseMatrix, z: &[f64]) -> Vec<f64> {
    let mut sizes = vec![0.0; z.len()];
    matrix.entries().for_each(|(i, j, slope)| sizes[i] += (slope * z[j]).abs());
    sizes
}

/// The largest |vᵢ| / sizeᵢ. `max` passes over 0/0.
fn relative(v: &[f64], sizes: &[f64]) -> f64 {
    v.iter().zip(sizes).map(|(v, size)| v.abs() / size).fold(0.0, f64::max)
}
