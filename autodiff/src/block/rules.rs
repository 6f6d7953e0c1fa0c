//! A block with its type erased, and the modes that follow from its Jacobian.

use super::{Block, Context, Order, Sparsity};
use crate::{Error, Var};

/// The methods of [`Block`] that a recording needs later.
pub(crate) trait Rules: Send {
    fn fork(&self) -> Box<dyn Rules>;
    fn value(&mut self, context: Context, x: &[f64], y: &mut [f64]) -> Result<(), Error>;
    fn jvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error>;
    fn vjp(&mut self, x: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error>;
    fn hvp(&mut self, x: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error>;
    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Error>;
    fn sparsity(&self, order: Order) -> Result<Sparsity, Error>;
    fn rounding(&mut self, x: &[f64], w: &[f64]) -> Result<f64, Error>;
    fn unroll_locally(&mut self, x: &[Var]) -> Result<Vec<Var>, Error>;
}

impl dyn Rules {
    pub fn of<B: Block>(block: B) -> Box<Self> {
        Box::new(Completed { block, jacobian: None })
    }
}

/// A block whose missing products are taken with its Jacobian.
#[derive(Clone)]
struct Completed<B> {
    block: B,
    /// At the last point, once it has been needed.
    jacobian: Option<(Sparsity, Vec<f64>)>,
}

impl<B: Block> Completed<B> {
    /// Unless `outcome` says that a rule is missing, returns it. Otherwise visits the Jacobian's
    /// entries as (output, input, slope).
    fn or_by_entries(
        &mut self,
        outcome: Result<(), Error>,
        x: &[f64],
        mut visit: impl FnMut(usize, usize, f64),
    ) -> Result<(), Error> {
        if !matches!(outcome, Err(Error::NoRule { block, .. }) if block == self.block.name()) {
            return outcome;
        }
        if self.jacobian.is_none() {
            let sparsity = Rules::sparsity(self, Order::Jacobian)?;
            let mut slopes = vec![0.0; sparsity.entry_count()];
            match self.block.jacobian(x, &mut slopes) {
                Err(Error::NoRule { .. }) => return outcome,
                other => other?,
            }
            self.jacobian = Some((sparsity, slopes));
        }
        for (sparsity, slopes) in self.jacobian.iter() {
            sparsity.entries().zip(slopes).for_each(|((i, j), &slope)| visit(i, j, slope));
        }
        Ok(())
    }
}

/// Zero times anything is zero.
fn chain(slope: f64, factor: f64) -> f64 {
    crate::scalar::Core::chain(slope, factor)
}

impl<B: Block> Rules for Completed<B> {
    fn fork(&self) -> Box<dyn Rules> {
        Box::new(self.clone())
    }

    fn value(&mut self, context: Context, x: &[f64], y: &mut [f64]) -> Result<(), Error> {
        self.jacobian = None;
        self.block.prepare(context);
        y.fill(0.0);
        self.block.value(x, y)
    }

    fn jvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let outcome = self.block.jvp(x, v, out);
        self.or_by_entries(outcome, x, |i, j, slope| out[i] += chain(slope, v[j]))
    }

    fn vjp(&mut self, x: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let outcome = self.block.vjp(x, w, out);
        self.or_by_entries(outcome, x, |i, j, slope| out[j] += chain(slope, w[i]))
    }

    fn hvp(&mut self, x: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.block.hvp(x, w, v, out)
    }

    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.block.jacobian(x, out)
    }

    fn sparsity(&self, order: Order) -> Result<Sparsity, Error> {
        let sparsity = self.block.sparsity(order);
        sparsity.check(self.block.name(), self.block.inputs(), self.block.outputs())?;
        Ok(sparsity)
    }

    fn rounding(&mut self, x: &[f64], w: &[f64]) -> Result<f64, Error> {
        self.block.rounding(x, w)
    }

    fn unroll_locally(&mut self, x: &[Var]) -> Result<Vec<Var>, Error> {
        self.block.unroll_locally(&x.iter().map(|x| x.peek()).collect::<Vec<_>>(), x)
    }
}
