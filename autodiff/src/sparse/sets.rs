//! Sets of inputs, of which equal ones are kept once.

use std::ops::{Index, Range};
use std::rc::Rc;

use crate::digest::FastMap;

/// Set 0 is empty. The next hold one of the variables each, in order.
pub(crate) struct Sets {
    /// The variables in order, of which those sets are slices.
    variables: Vec<u32>,
    unions: Vec<Rc<[u32]>>,
    known: FastMap<Rc<[u32]>, u32>,
    members: Vec<u32>,
    /// For each input, the last union that took it in.
    seen_by: Vec<usize>,
    count: usize,
    /// How many more members the sets may have.
    budget: usize,
    /// How many members the unions have looked at.
    pub scanned: usize,
}

impl Sets {
    pub fn new(variables: Range<usize>, budget: usize) -> Self {
        let (unions, known, members) = Default::default();
        let (seen_by, variables) =
            (vec![0; variables.end], variables.map(|at| at as u32).collect());
        Self { variables, unions, known, members, seen_by, count: 0, budget, scanned: 0 }
    }

    /// `None` once the budget is spent.
    pub fn union(&mut self, parts: &[u32]) -> Option<u32> {
        let mut nonempty = parts.iter().filter(|&&part| part != 0);
        if let (first, None) = (nonempty.next(), nonempty.next()) {
            return Some(first.copied().unwrap_or(0));
        }
        self.count += 1;
        self.scanned += parts.iter().map(|&part| self[part].len()).sum::<usize>();
        let (mut members, mut seen_by) =
            (std::mem::take(&mut self.members), std::mem::take(&mut self.seen_by));
        members.clear();
        let all = parts.iter().flat_map(|&part| &self[part]);
        members.extend(all.filter(|&&input| {
            std::mem::replace(&mut seen_by[input as usize], self.count) != self.count
        }));
        members.sort_unstable();
        (self.members, self.seen_by) = (members, seen_by);
        if let Some(&known) = self.known.get(&self.members[..]) {
            return Some(known);
        }
        self.budget = self.budget.checked_sub(self.members.len())?;
        let set: Rc<[u32]> = self.members[..].into();
        self.unions.push(set.clone());
        let index = (self.variables.len() + self.unions.len()) as u32;
        self.known.insert(set, index);
        Some(index)
    }
}

impl Index<u32> for Sets {
    type Output = [u32];

    #[inline]
    fn index(&self, set: u32) -> &[u32] {
        match (set as usize).checked_sub(self.variables.len() + 1) {
            Some(union) => &self.unions[union],
            None => &self.variables[(set as usize).saturating_sub(1)..set as usize],
        }
    }
}
