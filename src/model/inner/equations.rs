//! The equations F(z, p) = 0 that a solution satisfies. A vector of inputs is z followed by p.

use crate::autodiff::{Capturing, Dual, Error, Scalar, SparseMatrix, Subroutine, Unrolled};
use crate::step::linalg::SparseCholesky;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// F is the closure.
    Root,
    /// F is the closure's gradient in z.
    Minimum,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Root => "inner::root",
            Self::Minimum => "inner::minimum",
        }
    }
}

/// Derivatives are those at the point of the last [`residuals`](Self::residuals).
#[derive(Clone)]
pub(super) struct Equations {
    pub kind: Kind,
    pub f: Subroutine,
    z: Vec<f64>,
    /// The closure's first output there.
    pub value: f64,
    unrolled: Option<Unrolled>,
    /// The analysis of a sparse Hessian, which the factors of all steps and solves share.
    pub analyzed: SparseCholesky,
}

impl Equations {
    pub fn record(kind: Kind, closure: &mut Capturing, start: &[f64]) -> Result<Self, Error> {
        let f = Subroutine::record(closure, start)?;
        if kind == Kind::Root && f.outputs() != start.len() {
            return Err(Error::invalid(
                format!("`inner::root` has {} equations in {} unknowns", f.outputs(), start.len()),
                "give one for each unknown, or use `inner::minimum` on their squares",
            ));
        }
        Ok(Self {
            kind,
            f,
            z: Vec::new(),
            value: f64::NAN,
            unrolled: None,
            analyzed: SparseCholesky::default(),
        })
    }

    pub fn unknowns(&self) -> usize {
        self.f.arguments()
    }

    /// F. With the closure, a new path through it is recorded if need be.
    pub fn residuals(
        &mut self,
        z: &[f64],
        closure: Option<&mut Capturing>,
    ) -> Result<Vec<f64>, Error> {
        (self.z, self.unrolled) = (z.to_vec(), None);
        let values = self.f.values(z, closure)?;
        self.value = values[0];
        match self.kind {
            Kind::Root => Ok(values),
            // Outside its domain a function may still have a finite slope, as ln has.
            Kind::Minimum if !self.value.is_finite() => Ok(vec![f64::NAN; z.len()]),
            Kind::Minimum => Ok(self.f.vjp(&[1.0])?[..z.len()].to_vec()),
        }
    }

    /// ∂F/∂z.
    pub fn matrix(&mut self) -> Result<SparseMatrix, Error> {
        match self.kind {
            Kind::Root => self.f.jacobian(),
            Kind::Minimum => self.f.hessian(&[1.0]),
        }
    }

    /// The inputs' vector with these entries for z, and zeros for p.
    fn in_z(&self, z: &[f64]) -> Vec<f64> {
        [z, &vec![0.0; self.f.captured().len()]].concat()
    }

    /// ∂F/∂z·v.
    pub fn times(&mut self, v: &[f64]) -> Result<Vec<f64>, Error> {
        self.jvp(&self.in_z(v))
    }

    pub fn jvp(&mut self, v: &[f64]) -> Result<Vec<f64>, Error> {
        match self.kind {
            Kind::Root => self.f.jvp(v),
            Kind::Minimum => Ok(self.f.hvp(&[1.0], v)?[..self.unknowns()].to_vec()),
        }
    }

    pub fn vjp(&mut self, w: &[f64]) -> Result<Vec<f64>, Error> {
        match self.kind {
            Kind::Root => self.f.vjp(w),
            Kind::Minimum => self.f.hvp(&[1.0], &self.in_z(w)),
        }
    }

    /// ∇²(wᵀF)·v. For a minimum that is the closure's gradient, differentiated along w and v.
    pub fn hvp(&mut self, w: &[f64], v: &[f64]) -> Result<Vec<f64>, Error> {
        if self.kind == Kind::Root {
            return self.f.hvp(w, v);
        }
        let directions = self.in_z(w).into_iter().zip(v);
        let seed = |(&x, (w, &v))| Dual::new(Dual::new(x, w), Dual::constant(v));
        let inputs: Vec<_> =
            self.z.iter().chain(self.f.captured()).zip(directions).map(seed).collect();
        let (z, p) = inputs.split_at(self.unknowns());
        let gradient = self.unrolled()?.vjp(z, p, &[1.0.into()]);
        Ok(gradient.iter().map(|slope| slope.tangent().tangent()).collect())
    }

    fn unrolled(&mut self) -> Result<&Unrolled, Error> {
        let unrolled = self.unrolled.take().map_or_else(|| self.f.unroll(), Ok)?;
        Ok(self.unrolled.insert(unrolled))
    }

    /// F by scalar operations, near the last point.
    pub fn residuals_nearby<S: Scalar>(&mut self, z: &[S], p: &[S]) -> Result<Vec<S>, Error> {
        Ok(match self.kind {
            Kind::Root => self.unrolled()?.values(z, p),
            Kind::Minimum => self.unrolled()?.vjp(z, p, &[S::one()])[..z.len()].to_vec(),
        })
    }
}
