//! Penalties on the length of a vector, or of its parts.

use super::entrywise::Weights;
use super::penalty::Prox;
use crate::Error;
use crate::error::check_non_negative;
use crate::step::linalg::norm;

/// Shortens `x` by `amount`, or to zero, and returns its new length.
fn shorten(x: &mut [f64], amount: f64) -> f64 {
    let length = norm(x);
    if length <= amount {
        x.fill(0.0);
        return 0.0;
    }
    let kept = (length - amount) / length;
    x.iter_mut().for_each(|x| *x *= kept);
    length - amount
}

/// The Euclidean norm w‖x‖₂, not squared. It sets all of x to zero, or none.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct L2(f64);

impl L2 {
    /// `weight`·‖x‖₂.
    pub fn new(weight: f64) -> Self {
        Self(weight)
    }
}

impl Prox for L2 {
    fn value(&self, x: &[f64]) -> f64 {
        self.0 * norm(x)
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        self.0 * shorten(x, step * self.0)
    }

    fn check(&self, _n: usize) -> Result<(), Error> {
        check_non_negative("weight", self.0)
    }
}

/// The group lasso Σ wₖ‖x in group k‖₂, which sets whole groups of variables to zero.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct GroupLasso {
    weight: f64,
    weights: Weights,
    groups: Groups,
}

#[derive(Clone, Debug, PartialEq)]
enum Groups {
    Listed(Vec<Vec<usize>>),
    Blocks(usize),
}

impl GroupLasso {
    /// Each group lists the indices of its variables. Groups must not overlap, and a variable in
    /// none is free.
    pub fn new(
        weight: f64,
        groups: impl IntoIterator<Item = impl IntoIterator<Item = usize>>,
    ) -> Self {
        let groups = groups.into_iter().map(|group| group.into_iter().collect()).collect();
        Self { weight, weights: Weights::Same(1.0), groups: Groups::Listed(groups) }
    }

    /// Each run of `size` variables is a group.
    pub fn blocks(weight: f64, size: usize) -> Self {
        Self { weight, weights: Weights::Same(1.0), groups: Groups::Blocks(size) }
    }

    /// Multiplies each group's term by its weight, such as the square root of its size.
    pub fn weights(self, weights: &[f64]) -> Self {
        Self { weights: Weights::Each(weights.to_vec()), ..self }
    }

    fn weight_of(&self, group: usize) -> f64 {
        self.weight * self.weights.of(group)
    }
}

fn gather(x: &[f64], group: &[usize], part: &mut Vec<f64>) {
    part.clear();
    part.extend(group.iter().map(|&i| x.get(i).copied().unwrap_or(f64::NAN)));
}

impl Prox for GroupLasso {
    fn value(&self, x: &[f64]) -> f64 {
        let term = |k: usize, part: &[f64]| self.weight_of(k) * norm(part);
        match &self.groups {
            Groups::Blocks(size) => {
                x.chunks((*size).max(1)).enumerate().map(|(k, part)| term(k, part)).sum()
            }
            Groups::Listed(groups) => {
                let mut part = Vec::new();
                groups.iter().enumerate().fold(0.0, |sum, (k, group)| {
                    gather(x, group, &mut part);
                    sum + term(k, &part)
                })
            }
        }
    }

    fn apply(&self, x: &mut [f64], step: f64) -> f64 {
        let term = |k: usize, part: &mut [f64]| {
            self.weight_of(k) * shorten(part, step * self.weight_of(k))
        };
        match &self.groups {
            Groups::Blocks(size) => {
                x.chunks_mut((*size).max(1)).enumerate().map(|(k, part)| term(k, part)).sum()
            }
            Groups::Listed(groups) => {
                let (mut part, mut sum) = (Vec::new(), 0.0);
                for (k, group) in groups.iter().enumerate() {
                    gather(x, group, &mut part);
                    sum += term(k, &mut part);
                    for (&i, &shrunk) in group.iter().zip(&part) {
                        x.get_mut(i).into_iter().for_each(|x| *x = shrunk);
                    }
                }
                sum
            }
        }
    }

    fn check(&self, n: usize) -> Result<(), Error> {
        check_non_negative("weight", self.weight)?;
        match &self.groups {
            &Groups::Blocks(size) if size > 0 && n.is_multiple_of(size) => {
                self.weights.check(n / size)
            }
            Groups::Blocks(size) => Err(Error::invalid(
                format!("{n} variables do not split into blocks of {size}"),
                "choose a `size` that divides their number",
            )),
            Groups::Listed(groups) => {
                check_disjoint(groups, n)?;
                self.weights.check(groups.len())
            }
        }
    }
}

fn check_disjoint(groups: &[Vec<usize>], n: usize) -> Result<(), Error> {
    let mut owners = vec![None; n];
    for (k, group) in groups.iter().enumerate() {
        for &i in group {
            let Some(owner) = owners.get_mut(i) else {
                let problem = format!("`groups[{k}]` holds index {i}, but there are {n} variables");
                return Err(Error::invalid(problem, "count the variables from 0"));
            };
            if let Some(first) = owner.replace(k) {
                let problem = format!("variable {i} is in `groups[{first}]` and `groups[{k}]`");
                return Err(Error::invalid(problem, "list each variable at most once"));
            }
        }
    }
    Ok(())
}
