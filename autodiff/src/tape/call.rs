//! A block in a recording, and each sweep's step through it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::operands::Operands;
use crate::block::Rules;
use crate::digest::Digest;
use crate::{Block, Context, Error, Order, Sparsity, Var};

/// A block with the slots that it reads. Its outputs fill consecutive slots.
pub(crate) struct Call {
    pub operands: Operands,
    pub outputs: Range<usize>,
    pub facts: Facts,
    /// A recording is shared while it is swept, and a block keeps what it learns.
    state: Mutex<State>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    pub name: &'static str,
    pub cost: usize,
    pub may_have_kinks: bool,
    pub may_branch: bool,
    pub may_hide_dependence: bool,
    /// The digest of the operands as they were recorded, which planning renumbers.
    pub wiring: u64,
    /// The largest finite output as it was recorded.
    pub size: f64,
}

struct State {
    rules: Box<dyn Rules>,
    /// Why the last value was NaN, if the block said.
    undefined: Option<String>,
    /// For each order, with its digest.
    sparsity: [Option<(Arc<Sparsity>, u64)>; 2],
    /// The inputs and outputs of the recording, for a plan that is first run at the same point.
    recorded: Option<[Vec<f64>; 2]>,
}

fn is_zero(numbers: &[f64]) -> bool {
    numbers.iter().all(|&number| number == 0.0)
}

fn largest_finite(numbers: &[f64]) -> f64 {
    numbers.iter().map(|number| number.abs()).filter(|size| size.is_finite()).fold(0.0, f64::max)
}

impl State {
    /// What a derivative rule writes; NaN where the value or the rule is undefined.
    fn derive(
        &mut self,
        out: &mut [f64],
        rule: impl FnOnce(&mut dyn Rules, &mut [f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        out.fill(0.0);
        match self.undefined.is_none().then(|| rule(&mut *self.rules, out)) {
            None | Some(Err(Error::Undefined { .. })) => out.fill(f64::NAN),
            Some(outcome) => outcome?,
        }
        Ok(())
    }
}

impl Call {
    pub fn new<B: Block>(block: B) -> Self {
        let facts = Facts {
            name: block.name(),
            cost: block.cost(),
            may_have_kinks: block.may_have_kinks(),
            may_branch: block.may_branch(),
            may_hide_dependence: block.may_hide_dependence(),
            wiring: 0,
            size: 0.0,
        };
        let outputs = 0..block.outputs();
        let state = State {
            rules: <dyn Rules>::of(block),
            undefined: None,
            sparsity: [None, None],
            recorded: None,
        };
        Self { operands: Operands::default(), outputs, facts, state: Mutex::new(state) }
    }

    /// Puts a new call in its place in a recording.
    pub fn connect(&mut self, operands: Operands, start: usize, y: &[f64]) {
        self.facts.size = largest_finite(y);
        let mut digest = Digest::default();
        operands.hash(&mut digest);
        self.facts.wiring = digest.finish();
        (self.operands, self.outputs) = (operands, start..start + self.outputs.len());
    }

    /// Moves it to other slots.
    pub fn renumber(&mut self, start: usize, new: impl FnMut(usize) -> u32) {
        self.operands = self.operands.renumbered(new);
        self.outputs = start..start + self.outputs.len();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Why its last value was NaN, if the block said.
    pub fn undefined(&self) -> Option<String> {
        self.state().undefined.clone()
    }

    pub fn value_of(&self, context: Context, x: &[f64], y: &mut [f64]) -> Result<(), Error> {
        let mut state = self.state();
        state.recorded = None;
        if self.facts.may_branch {
            state.sparsity = [None, None];
        }
        state.undefined = match state.rules.value(context, x, y) {
            Ok(()) => None,
            Err(Error::Undefined { reason }) => {
                y.fill(f64::NAN);
                Some(reason)
            }
            Err(error) => return Err(error),
        };
        Ok(())
    }

    pub fn value(&self, context: Context, values: &mut [f64]) -> Result<(), Error> {
        let (before, after) = values.split_at_mut(self.outputs.start);
        self.value_of(
            context,
            &self.operands.gather(before, true),
            &mut after[..self.outputs.len()],
        )
    }

    pub fn set_recorded(&self, recorded: Option<[Vec<f64>; 2]>) {
        self.state().recorded = recorded;
    }

    /// Writes the recording's outputs, and its inputs over those that differ from them by rounding.
    /// Says whether it still had them.
    pub fn restore(&self, values: &mut [f64]) -> bool {
        let Some([x, y]) = self.state().recorded.take() else { return false };
        for (operand, x) in self.operands.iter().zip(x) {
            operand.into_iter().for_each(|slot| values[slot as usize] = x);
        }
        values[self.outputs.clone()].copy_from_slice(&y);
        true
    }

    pub fn tangent(&self, values: &[f64], tangents: &mut [f64]) -> Result<(), Error> {
        let (before, after) = tangents.split_at_mut(self.outputs.start);
        let (v, out) = (self.operands.gather(before, false), &mut after[..self.outputs.len()]);
        if is_zero(&v) {
            out.fill(0.0);
            return Ok(());
        }
        let x = self.operands.gather(values, true);
        self.state().derive(out, |rules, out| rules.jvp(&x, &v, out))
    }

    /// Adds Jᵀw to the operands, for the w that the outputs have in this plane.
    pub fn pull_back(&self, values: &[f64], plane: &mut [f64]) -> Result<(), Error> {
        let w = &plane[self.outputs.clone()];
        if !is_zero(w) {
            let (x, mut out) = (self.operands.gather(values, true), vec![0.0; self.operands.len()]);
            self.state().derive(&mut out, |rules, out| rules.vjp(&x, w, out))?;
            self.operands.scatter(&out, plane);
        }
        Ok(())
    }

    /// The tangent of x̄ = Jᵀȳ, which is Jᵀẏ̄ + ∇²(ȳᵀy)·ẋ.
    pub fn curvature(
        &self,
        [values, tangents, adjoints]: [&[f64]; 3],
        curvatures: &mut [f64],
    ) -> Result<(), Error> {
        self.pull_back(values, curvatures)?;
        let (w, v) = (&adjoints[self.outputs.clone()], self.operands.gather(tangents, false));
        if !(is_zero(w) || is_zero(&v)) {
            let (x, mut out) = (self.operands.gather(values, true), vec![0.0; v.len()]);
            self.state().derive(&mut out, |rules, out| rules.hvp(&x, w, &v, out))?;
            self.operands.scatter(&out, curvatures);
        }
        Ok(())
    }

    /// The entries that its sparsity lists, by the block's own rule.
    pub fn jacobian(&self, values: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let x = self.operands.gather(values, true);
        self.state().derive(out, |rules, out| rules.jacobian(&x, out))
    }

    /// As [`Block::rounding`].
    pub fn rounding(&self, values: &[f64], adjoints: &[f64]) -> Result<f64, Error> {
        let (x, w) = (self.operands.gather(values, true), &adjoints[self.outputs.clone()]);
        let mut state = self.state();
        if state.undefined.is_some() || is_zero(w) { Ok(0.0) } else { state.rules.rounding(&x, w) }
    }

    /// The sparsity at the last point, and its digest.
    pub fn sparsity(&self, order: Order) -> Result<(Arc<Sparsity>, u64), Error> {
        let State { rules, sparsity, .. } = &mut *self.state();
        if let Some(known) = &sparsity[order as usize] {
            return Ok(known.clone());
        }
        let found = rules.sparsity(order)?;
        let digest = found.digest();
        Ok(sparsity[order as usize].insert((Arc::new(found), digest)).clone())
    }

    /// Whether the outputs among `values` are `y`, but for rounding and an inner solve's tolerance.
    /// Outputs that have cancelled since the recording keep the rounding of their size then.
    pub fn agrees_with(&self, values: &[f64], y: &[f64]) -> bool {
        let tolerance = 1e-10 * largest_finite(y) + 64.0 * f64::EPSILON * self.facts.size;
        let agree =
            |(a, b): (&f64, &f64)| a == b || (a - b).abs() <= tolerance || a.is_nan() && b.is_nan();
        let pairs = || values[self.outputs.clone()].iter().zip(y);
        // An output near zero may have the rounding of much larger terms, which the block knows.
        let is_rounding = || {
            let signs: Vec<f64> = pairs()
                .map(|pair| if agree(pair) { 0.0 } else { (pair.0 - pair.1).signum() })
                .collect();
            let apart: f64 = pairs().filter(|&pair| !agree(pair)).map(|(a, b)| (a - b).abs()).sum();
            let x = self.operands.gather(values, true);
            apart.is_finite()
                && self
                    .state()
                    .rules
                    .rounding(&x, &signs)
                    .is_ok_and(|terms| apart <= 64.0 * f64::EPSILON * terms)
        };
        pairs().all(agree) || is_rounding()
    }

    /// Writes the outputs by scalar operations, at the last point.
    pub fn unroll(&self, values: &mut [Var]) -> Result<(), Error> {
        let variable = |operand: Result<u32, f64>| {
            operand.map_or_else(Var::from, |slot| values[slot as usize])
        };
        let x: Vec<Var> = self.operands.iter().map(variable).collect();
        let (mut state, out) = (self.state(), &mut values[self.outputs.clone()]);
        if state.undefined.is_some() {
            out.fill(f64::NAN.into());
        } else {
            let y = state.rules.unroll_locally(&x)?;
            crate::error::check_length("the result of `unroll`", y.len(), out.len())?;
            out.copy_from_slice(&y);
        }
        Ok(())
    }
}

impl Clone for Call {
    fn clone(&self) -> Self {
        let State { rules, undefined, sparsity, .. } = &*self.state();
        let state = State {
            rules: rules.fork(),
            undefined: undefined.clone(),
            sparsity: sparsity.clone(),
            recorded: None,
        };
        let (operands, outputs) = (self.operands.clone(), self.outputs.clone());
        Self { operands, outputs, facts: self.facts, state: Mutex::new(state) }
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.facts.name).field(&self.outputs).finish()
    }
}
