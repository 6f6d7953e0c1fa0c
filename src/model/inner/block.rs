//! z(p) as a block, with the rules of the implicit function theorem. J is ∂F/∂z.

use std::sync::Arc;

use super::equations::{Equations, Kind};
use super::search::{Search, Solved, term_sizes};
use crate::autodiff::{Block, Capturing, Context, Error, Scalar, dot};

/// Each chord step makes one more order of derivatives right. A minimum around it uses up one.
const CHORD_STEPS: usize = 5;

#[derive(Clone)]
pub(super) struct Implicit {
    equations: Equations,
    start: Vec<f64>,
    warm_start: bool,
    /// At the p that the equations are bound to.
    solved: Result<Arc<Solved>, Error>,
    /// Whether that solve was from `start` alone, and had no other error than its own failure.
    is_cold: bool,
    /// The last solution that there was.
    last: Option<Vec<f64>>,
}

impl Implicit {
    /// Solves while the closure is at hand, which records the paths on the way.
    pub fn new(
        mut equations: Equations,
        start: &[f64],
        closure: &mut Capturing,
    ) -> Result<Self, Error> {
        let solved = match (Search { equations: &mut equations, closure: Some(closure) })
            .solve(start, None)
        {
            Err(error) if !matches!(error, Error::Undefined { .. }) => return Err(error),
            solved => solved.map(Arc::new),
        };
        Ok(Self {
            equations,
            start: start.to_vec(),
            warm_start: false,
            solved,
            is_cold: true,
            last: None,
        })
    }

    /// λ = −J⁻ᵀw, so that the gradient of wᵀz is that of λᵀF in p.
    fn multipliers(&self, w: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.solved.clone()?.factors.solve_negated(w, true))
    }
}

impl Block for Implicit {
    fn name(&self) -> &'static str {
        self.equations.kind.name()
    }

    fn inputs(&self) -> usize {
        self.equations.f.captured().len()
    }

    fn outputs(&self) -> usize {
        self.start.len()
    }

    fn cost(&self) -> usize {
        self.equations.f.cost().saturating_mul(40).saturating_add(10_000)
    }

    fn may_have_kinks(&self) -> bool {
        self.equations.f.may_have_kinks()
    }

    fn may_branch(&self) -> bool {
        self.equations.f.may_branch()
    }

    fn may_hide_dependence(&self) -> bool {
        self.equations.f.may_hide_dependence()
    }

    fn prepare(&mut self, context: Context) {
        self.warm_start = context.warm_start;
        self.equations.f.prepare(context);
    }

    fn value(&mut self, p: &[f64], z: &mut [f64]) -> Result<(), Error> {
        let is_same =
            p.iter().zip(self.equations.f.captured()).all(|(a, b)| a.to_bits() == b.to_bits());
        if !(is_same && (self.is_cold || self.warm_start && self.solved.is_ok())) {
            self.equations.f.bind(p)?;
            let last = self.last.as_deref().filter(|_| self.warm_start);
            self.solved = Search { equations: &mut self.equations, closure: None }
                .solve(&self.start, last)
                .map(Arc::new);
            self.is_cold =
                last.is_none() && matches!(self.solved, Ok(_) | Err(Error::Undefined { .. }));
        }
        z.copy_from_slice(&self.solved.clone()?.z);
        self.last = Some(z.to_vec());
        Ok(())
    }

    /// ż = −J⁻¹ ∂F/∂p·v.
    fn jvp(&mut self, _: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let change = self.equations.jvp(&[&vec![0.0; out.len()], v].concat())?;
        out.copy_from_slice(&self.solved.clone()?.factors.solve_negated(&change, false));
        Ok(())
    }

    fn vjp(&mut self, _: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(&self.equations.vjp(&self.multipliers(w)?)?[w.len()..]);
        Ok(())
    }

    /// Zᵀ ∇²(λᵀF) Z·v, where Z = (dz/dp, I) takes a change in p to that in all inputs.
    fn hvp(&mut self, p: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let mut tangent = vec![0.0; w.len()];
        self.jvp(p, v, &mut tangent)?;
        let product = self.equations.hvp(&self.multipliers(w)?, &[&tangent, v].concat())?;
        let (in_z, in_p) = product.split_at(w.len());
        self.vjp(p, in_z, out)?;
        out.iter_mut().zip(in_p).for_each(|(sum, term)| *sum += term);
        Ok(())
    }

    /// That of λᵀF. A gradient has no recording of its own, so its terms are taken to be those in z
    /// and in p.
    fn rounding(&mut self, p: &[f64], w: &[f64]) -> Result<f64, Error> {
        let multipliers = self.multipliers(w)?;
        if self.equations.kind == Kind::Root {
            return self.equations.f.rounding(&multipliers);
        }
        let (solved, slopes) = (self.solved.clone()?, self.equations.vjp(&multipliers)?);
        let in_z = multipliers.iter().zip(term_sizes(&solved.matrix, &solved.z));
        let in_p = p.iter().zip(slopes[w.len()..].iter().copied());
        Ok(in_z.chain(in_p).map(|(a, b)| (a * b).abs()).sum())
    }

    /// Steps z ← z − J⁻¹F(z, p) from the solution, with J held constant.
    fn unroll_locally<S: Scalar>(&mut self, _: &[f64], p: &[S]) -> Result<Vec<S>, Error> {
        let (solved, n) = (self.solved.clone()?, self.start.len());
        let unit = |i: usize| (0..n).map(|j| f64::from(i == j)).collect::<Vec<_>>();
        let rows: Vec<_> = (0..n).map(|i| solved.factors.solve_negated(&unit(i), true)).collect();
        let mut z: Vec<S> = solved.z.iter().map(|&z| z.into()).collect();
        for _ in 0..CHORD_STEPS {
            let residuals = self.equations.residuals_nearby(&z, p)?;
            z.iter_mut().zip(&rows).for_each(|(z, row)| *z += dot::<_, _, S>(row, &residuals));
        }
        Ok(z)
    }
}
