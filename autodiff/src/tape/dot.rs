//! Recording constants times variables as one node.

use std::panic::Location;

use super::recorder::{Recorder, with_active};
use super::{Node, Op, Var};
use crate::digest::{Digest, FastMap};

/// Shorter dot products gain nothing from a node of their own.
const SHORTEST: usize = 8;
/// How many distinct slices `dot` can alternate between and still recognise.
const RECENT_LISTS: usize = 16;
/// So many rows of coefficients are remembered, and the latest.
const MOST_ROWS: usize = 1 << 16;

/// Where rows of coefficients lie and how long they are. A matrix product reads each row many times.
#[derive(Default)]
pub(super) struct Rows {
    /// By a digest of their first numbers.
    known: FastMap<Digest, (usize, usize)>,
    latest: (usize, usize),
}

/// `None` if a node of its own is not worth it.
#[track_caller]
pub(super) fn push(
    constants: &[impl Copy + Into<Var>],
    variables: &[impl Copy + Into<Var>],
) -> Option<Var> {
    let location = Location::caller();
    if constants.len() < SHORTEST || !constants.iter().all(|&c| c.into().is_constant()) {
        return None;
    }
    with_active(|recorder| {
        let has_room = recorder.tape.nodes.len() < recorder.room && recorder.skimmed.is_none();
        if !(has_room || recorder.admit(true, location)) {
            return None;
        }
        let list = recorder.find_list(variables)?;
        let node = Node::new(Op::Dot, list, recorder.find_coefficients(constants)? as u64);
        let products =
            constants.iter().zip(variables).map(|(&c, &v)| c.into().value * v.into().value);
        let value = products.fold(0.0, |sum, product| sum + product);
        Some(Var::new(value, recorder.append(node, value)))
    })
}

impl Recorder {
    /// The index of a recent list with these slots. A new list is only noted:
    /// a dot product over slots that never recur is better off as plain nodes.
    fn find_list(&mut self, variables: &[impl Copy + Into<Var>]) -> Option<u32> {
        let tag = u64::from(self.tag) << 32;
        let lists = &mut self.tape.tables.lists;
        let id = |variable: &_| Into::<Var>::into(*variable).id;
        let matches = |list: &Vec<u32>| {
            list.len() == variables.len()
                && id(&variables[0]) == tag | u64::from(list[0])
                && list
                    .iter()
                    .zip(variables)
                    .fold(true, |same, (&slot, v)| same & (id(v) == tag | u64::from(slot)))
        };
        let oldest = lists.len().saturating_sub(RECENT_LISTS);
        let found = (oldest..lists.len()).rev().find(|&index| matches(&lists[index]));
        if found.is_none() && variables.iter().all(|variable| id(variable) >> 32 == tag >> 32) {
            lists.push(variables.iter().map(|variable| id(variable) as u32).collect());
        }
        found.map(|index| index as u32)
    }

    /// Where these lie among the tape's coefficients, to which they are added unless they are known.
    fn find_coefficients(&mut self, constants: &[impl Copy + Into<Var>]) -> Option<usize> {
        let numbers = || constants.iter().map(|&constant| constant.into().value);
        let (left, tables) = (self.bytes_left(), &mut self.tape.tables);
        let (coefficients, count) = (&mut tables.coefficients, constants.len());
        let new = (coefficients.len(), count);
        // With one list, equal rows would be equal products, which is rare.
        if tables.lists.len() > 1 && self.skimmed.is_none() {
            let Rows { known, latest } = &mut **self.rows.get_or_insert_default();
            let is_equal = |&(start, length): &(usize, usize)| {
                let pairs = coefficients[start..].iter().zip(numbers());
                length >= count
                    && pairs.fold(0, |bits, (a, b)| bits | a.to_bits() ^ b.to_bits()) == 0
            };
            let key =
                numbers().take(SHORTEST).map(f64::to_bits).fold(Digest::default(), Digest::with);
            if let Some((start, _)) = known
                .get(&key)
                .filter(|row| is_equal(row))
                .copied()
                .or_else(|| Some(*latest).filter(is_equal))
            {
                return Some(start);
            } else if known.len() < MOST_ROWS {
                known.insert(key, new);
            }
            *latest = new;
        }
        if size_of::<f64>() * count > left || coefficients.try_reserve(count).is_err() {
            self.rows = None;
            self.overflow();
            return None;
        }
        coefficients.extend(numbers());
        Some(new.0)
    }
}
