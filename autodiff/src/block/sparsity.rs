//! Which derivatives of a block can be nonzero.

use std::hash::{Hash, Hasher};

use crate::Error;
use crate::digest::Digest;

/// First derivatives, or second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// First derivatives.
    Jacobian,
    /// Second derivatives, and first.
    Hessian,
}

/// Which derivatives of a [`Block`](super::Block) can be nonzero.
///
/// It speaks of *groups* of inputs, so that what many outputs share is listed once.
///
/// ```
/// use thalweg_autodiff::Sparsity;
///
/// // yᵢ = x₀·xᵢ₊₁ for three outputs.
/// let mut sparsity = Sparsity::default();
/// let scale = sparsity.group([0]);
/// for i in 0..3 {
///     let own = sparsity.group([i + 1]);
///     sparsity.output([scale, own]);
///     sparsity.couple(scale, own);
/// }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sparsity {
    groups: Lists,
    outputs: Lists,
    couplings: Vec<[u32; 2]>,
}

/// Lists of indices, end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Lists {
    indices: Vec<u32>,
    ends: Vec<usize>,
}

/// An index that does not fit stays out of range.
fn narrow(index: usize) -> u32 {
    u32::try_from(index).unwrap_or(u32::MAX)
}

impl Lists {
    fn push(&mut self, indices: impl IntoIterator<Item = usize>) {
        self.indices.extend(indices.into_iter().map(narrow));
        self.ends.push(self.indices.len());
    }

    #[inline]
    fn get(&self, list: usize) -> &[u32] {
        &self.indices[list.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[list]]
    }
}

impl Sparsity {
    /// Every output depends on every input, and so do all second derivatives.
    #[must_use]
    pub fn dense(inputs: usize, outputs: usize) -> Self {
        let mut sparsity = Self::default();
        let all = sparsity.group(0..inputs);
        (0..outputs).for_each(|_| sparsity.output([all]));
        sparsity.couple(all, all);
        sparsity
    }

    /// Adds a group of inputs, and returns its number.
    pub fn group(&mut self, inputs: impl IntoIterator<Item = usize>) -> usize {
        self.groups.push(inputs);
        self.groups.ends.len() - 1
    }

    /// Says that the next output depends on the inputs of these groups alone.
    pub fn output(&mut self, groups: impl IntoIterator<Item = usize>) {
        self.outputs.push(groups);
    }

    /// Says that an output may have a second derivative in an input of `a` and one of `b`.
    pub fn couple(&mut self, a: usize, b: usize) {
        self.couplings.push([narrow(a), narrow(b)]);
    }

    pub(crate) fn group_count(&self) -> usize {
        self.groups.ends.len()
    }

    pub(crate) fn members(&self, group: u32) -> &[u32] {
        self.groups.get(group as usize)
    }

    pub(crate) fn groups_of(&self, output: usize) -> &[u32] {
        self.outputs.get(output)
    }

    pub(crate) fn couplings(&self) -> &[[u32; 2]] {
        &self.couplings
    }

    pub(crate) fn inputs_of(&self, output: usize) -> impl Iterator<Item = usize> {
        self.groups_of(output).iter().flat_map(|&group| self.members(group)).map(|&j| j as usize)
    }

    /// The Jacobian's entries as (output, input). Where one repeats, its values add up.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.outputs.ends.len()).flat_map(|i| self.inputs_of(i).map(move |j| (i, j)))
    }

    pub(crate) fn entry_count(&self) -> usize {
        self.outputs.indices.iter().map(|&group| self.members(group).len()).sum()
    }

    pub(crate) fn digest(&self) -> u64 {
        let mut digest = Digest::default();
        (&self.groups, &self.outputs, &self.couplings).hash(&mut digest);
        digest.finish()
    }

    pub(super) fn check(&self, block: &str, inputs: usize, outputs: usize) -> Result<(), Error> {
        let beyond = |indices: &[u32], count: usize| {
            indices.iter().copied().max().filter(|&index| index as usize >= count)
        };
        let groups = self.group_count();
        let problem = if self.outputs.ends.len() != outputs {
            format!("lists {} outputs, not {outputs}", self.outputs.ends.len())
        } else if let Some(input) = beyond(&self.groups.indices, inputs) {
            format!("names input {input} of {inputs}")
        } else if let Some(group) =
            beyond(&self.outputs.indices, groups).or(beyond(self.couplings.as_flattened(), groups))
        {
            format!("names group {group} of {groups}")
        } else {
            return Ok(());
        };
        Err(Error::invalid(
            format!("the sparsity of `{block}` {problem}"),
            "call `output` once for each output, and count from 0",
        ))
    }
}
