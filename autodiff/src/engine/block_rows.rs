//! The rows of a Jacobian that blocks write themselves.
//!
//! Where a block reads only inputs, and its outputs are the function's, its own Jacobian is part of
//! the whole. That needs no colouring, and one pass over a table gives all of it.

use super::Evaluated;
use crate::tape::Call;
use crate::{Error, Order};

const NOWHERE: u32 = u32::MAX;

#[derive(Debug, Default)]
pub(super) struct BlockRows {
    /// Which rows the blocks write.
    pub covered: Vec<bool>,
    /// The blocks that write, by their index.
    writers: Vec<(usize, Positions)>,
    spare: Vec<f64>,
}

/// Where the entries of a block's Jacobian go.
#[derive(Debug)]
enum Positions {
    Consecutive(std::ops::Range<usize>),
    /// Several entries may add up in one position.
    Scattered(Vec<u32>),
}

impl BlockRows {
    /// Finds the blocks that can write rows, and lets them. `position` is as in the matrix.
    pub fn new(
        at: &Evaluated,
        position: impl Fn(usize, usize) -> Option<usize>,
        out: &mut [f64],
    ) -> Result<Self, Error> {
        let mut rows = Self { covered: vec![false; at.outputs.len()], ..Self::default() };
        out.fill(0.0);
        for &(index, call) in &at.calls {
            let mut row_of = vec![NOWHERE; call.outputs.len()];
            for (row, &slot) in (0..).zip(at.outputs) {
                let output = (slot as usize).wrapping_sub(call.outputs.start);
                row_of.get_mut(output).into_iter().for_each(|known| *known = row);
            }
            if row_of.iter().all(|&row| row == NOWHERE)
                || call.operands.slots().any(|slot| slot >= at.inputs)
            {
                continue;
            }
            let positions = Positions::new(call, &row_of, &position)?;
            match positions.write(call, at.values, &mut rows.spare, out) {
                Err(Error::NoRule { .. }) => continue,
                outcome => outcome?,
            }
            let written = row_of.into_iter().filter(|&row| row != NOWHERE);
            written.for_each(|row| rows.covered[row as usize] = true);
            rows.writers.push((index, positions));
        }
        Ok(rows)
    }

    pub fn is_empty(&self) -> bool {
        self.writers.is_empty()
    }

    /// Writes the covered rows, and may spoil the others.
    pub fn fill(&mut self, at: &Evaluated, out: &mut [f64]) -> Result<(), Error> {
        if !matches!(&self.writers[..], [(_, Positions::Consecutive(all))] if all.len() == out.len())
        {
            out.fill(0.0);
        }
        let mut calls = at.calls.iter();
        for (index, positions) in &self.writers {
            if let Some((_, call)) = calls.find(|call| call.0 == *index) {
                positions.write(call, at.values, &mut self.spare, out)?;
            }
        }
        Ok(())
    }
}

impl Positions {
    fn new(
        call: &Call,
        row_of: &[u32],
        position: impl Fn(usize, usize) -> Option<usize>,
    ) -> Result<Self, Error> {
        let (sparsity, _) = call.sparsity(Order::Jacobian)?;
        let columns: Vec<Option<u32>> = call.operands.iter().map(Result::ok).collect();
        let position = |(output, input): (usize, usize)| {
            let row = Some(row_of[output]).filter(|&row| row != NOWHERE)?;
            position(row as usize, columns[input]? as usize)
        };
        let positions = || sparsity.entries().map(position);
        let first = positions().next().flatten().unwrap_or(0);
        let next = |end: usize, position| (position == Some(end)).then_some(end + 1);
        Ok(match positions().try_fold(first, next) {
            Some(end) => Self::Consecutive(first..end),
            None => {
                Self::Scattered(positions().map(|at| at.map_or(NOWHERE, |at| at as u32)).collect())
            }
        })
    }

    fn write(
        &self,
        call: &Call,
        values: &[f64],
        spare: &mut Vec<f64>,
        out: &mut [f64],
    ) -> Result<(), Error> {
        match self {
            Self::Consecutive(range) => call.jacobian(values, &mut out[range.clone()]),
            Self::Scattered(positions) => {
                spare.resize(positions.len(), 0.0);
                call.jacobian(values, spare)?;
                for (&position, slope) in positions.iter().zip(spare) {
                    out.get_mut(position as usize).into_iter().for_each(|entry| *entry += *slope);
                }
                Ok(())
            }
        }
    }
}
