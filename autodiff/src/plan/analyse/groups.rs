//! Collecting fragments of the same shape and depth.

use super::NONE;
use super::body::signature;
use super::fragments::{Fragment, Fragments, Role};
use crate::digest::{Digest, FastMap};
use crate::tape::Tape;

#[derive(Debug)]
pub(super) struct Group {
    pub depth: u32,
    /// Its fragments, in the order of the recording.
    pub members: Vec<u32>,
}

/// The groups that are worth a kernel, deepest first.
pub(super) fn wide_groups(tape: &Tape, fragments: &Fragments, scratch: &mut [u32]) -> Vec<Group> {
    // Counting first spares the many fragments that are alone a list each.
    let mut index_of: FastMap<(Digest, u32), u32> = FastMap::default();
    let mut group_of = vec![NONE; fragments.list.len()];
    let mut counts: Vec<u32> = Vec::new();
    let mut at_depth = Vec::new();
    for fragment in &fragments.list {
        at_depth.resize(at_depth.len().max(fragment.depth as usize + 1), 0_u32);
        at_depth[fragment.depth as usize] += 1;
    }
    let may_be_wide = |fragment: &Fragment| {
        !matches!(fragment.role, Role::Sum { .. } | Role::Block)
            && is_wide(at_depth[fragment.depth as usize], fragment)
    };
    let shapes = shapes(tape, fragments, may_be_wide, scratch);
    let mut last = None;
    for (id, fragment) in fragments.list.iter().enumerate().skip(1) {
        if !may_be_wide(fragment) {
            continue;
        }
        let key = (shapes[id], fragment.depth);
        let index = match last {
            Some((last_key, index)) if last_key == key => index,
            _ => *index_of.entry(key).or_insert(counts.len() as u32),
        };
        counts.resize(counts.len().max(index as usize + 1), 0);
        counts[index as usize] += 1;
        (group_of[id], last) = (index, Some((key, index)));
    }

    let mut groups: Vec<Group> = Vec::new();
    let mut position = vec![NONE; counts.len()];
    for (id, (fragment, &index)) in fragments.list.iter().zip(&group_of).enumerate().rev() {
        if index != NONE && is_wide(counts[index as usize], fragment) {
            let position = &mut position[index as usize];
            if *position == NONE {
                *position = groups.len() as u32;
                groups.push(Group {
                    depth: fragment.depth,
                    members: Vec::with_capacity(counts[index as usize] as usize),
                });
            }
            groups[*position as usize].members.push(id as u32);
        }
    }
    groups.sort_by_key(|group| std::cmp::Reverse(group.depth));
    groups
}

/// A step costs about as much as three operations of one lane, and a launch as fifty.
fn is_wide(lanes: u32, fragment: &Fragment) -> bool {
    lanes >= 16 || lanes >= 6 && u64::from(lanes) * u64::from(fragment.size) >= 256
}

/// A digest of each fragment's operations and of how they are wired.
fn shapes(
    tape: &Tape,
    fragments: &Fragments,
    wanted: impl Fn(&Fragment) -> bool,
    ranks: &mut [u32],
) -> Vec<Digest> {
    let start = |fragment: &Fragment| match fragment.role {
        Role::Term { negated, .. } => Digest::default().with(1 + u64::from(negated)),
        _ => Digest::default(),
    };
    let mut shapes: Vec<Digest> = fragments.list.iter().map(start).collect();
    let mut sizes = vec![0_u32; shapes.len()];
    let (owners, ranks) = (&fragments.owner[..], &mut ranks[..fragments.owner.len()]);
    for (slots, owner) in fragments.runs().filter(|(_, owner)| wanted(&fragments.list[*owner])) {
        let (mut shape, mut rank) = (shapes[owner], sizes[owner]);
        for (slot, node) in slots.clone().zip(&tape.nodes[slots]) {
            let wire = |operand: Option<usize>| match operand {
                Some(operand) if owners[operand] == owner as u32 => u64::from(ranks[operand]),
                _ => 0,
            };
            let [first, second] = node.operands();
            shape = shape.with(signature(node) ^ wire(first) << 8 ^ wire(second) << 36);
            rank += 1;
            ranks[slot] = rank;
        }
        (shapes[owner], sizes[owner]) = (shape, rank);
    }
    shapes
}
