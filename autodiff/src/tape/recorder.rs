//! The tape that the current thread is writing.
//!
//! Operators cannot return errors. A fault is therefore noted, the closure runs
//! on with constants, and [`Tape::record`] reports it.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::Location;

use super::apart::Captures;
use super::dot::Rows;
use super::fingerprint::Fingerprint;
use super::roll::Roller;
use super::{Guard, Head, NODE_BYTES, Node, READS_BOTH, Tables, Tape, Var};
use crate::primitives::Primitive;
use crate::{Context, Error};

/// Leaves the top of the range free for markers.
pub(super) const MOST_NODES: usize = i32::MAX as usize;

/// What a recording is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Plain,
    /// It is a table's row, and will run in lanes.
    Row,
    /// It is searched for the cause of a NaN.
    Diagnosis,
}

pub(super) struct Recorder {
    pub tape: Tape,
    /// Marks the `Var`s of this recording; 0 while there is none.
    pub tag: u32,
    /// Nodes from here on go through [`Recorder::admit`].
    pub room: usize,
    /// The id of the tape's first node.
    pub first_id: u64,
    pub context: Context,
    pub mode: Mode,
    pub fault: Option<Error>,
    pub call_bytes: usize,
    /// If the closure may capture the variables of another recording.
    pub captures: Option<Box<Captures>>,
    /// The slot whose place in the user's code, and data, is wanted.
    pub watch: usize,
    pub location: Option<&'static Location<'static>>,
    pub places: Vec<String>,
    pub ran_inner_function: bool,
    /// If only the fingerprint is wanted, what it has taken in and the tape has dropped.
    pub skimmed: Option<Fingerprint>,
    /// In that case, each block's outputs.
    pub block_values: Vec<Vec<f64>>,
    pub rows: Option<Box<Rows>>,
    pub roller: Option<Box<Roller>>,
    /// The tape's length at which to roll up what can be.
    pub next_roll: usize,
}

thread_local! {
    // It owns memory only during `record`. Without a destructor, access is one load.
    static ACTIVE: ManuallyDrop<RefCell<Recorder>> = const { ManuallyDrop::new(RefCell::new(Recorder::IDLE)) };
}

#[inline(always)]
pub(super) fn with_active<R>(action: impl FnOnce(&mut Recorder) -> R) -> R {
    ACTIVE.with(|active| action(&mut active.borrow_mut()))
}

impl Recorder {
    pub const IDLE: Self = Self {
        tape: Tape {
            nodes: Vec::new(),
            values: Vec::new(),
            inputs: 0,
            outputs: Vec::new(),
            guards: Vec::new(),
            tables: Tables { primitives: Vec::new(), lists: Vec::new(), coefficients: Vec::new() },
            calls: Vec::new(),
            extrema: Vec::new(),
            pieces: None,
        },
        rows: None,
        roller: None,
        next_roll: usize::MAX,
        tag: 0,
        room: 0,
        context: Context::DEFAULT,
        mode: Mode::Plain,
        call_bytes: 0,
        captures: None,
        places: Vec::new(),
        block_values: Vec::new(),
        fault: None,
        watch: usize::MAX,
        location: None,
        ran_inner_function: false,
        skimmed: None,
        first_id: 0,
    };

    #[inline(always)]
    pub fn owns(&self, id: u64) -> bool {
        (id >> 32) as u32 == self.tag
    }

    #[inline(always)]
    pub fn append(&mut self, node: Node, value: f64) -> u64 {
        let slot = self.tape.nodes.len();
        self.tape.nodes.push(node);
        self.tape.values.push(value);
        self.first_id + slot as u64
    }

    pub fn fail(&mut self, error: Error) {
        if self.tag != 0 {
            self.fault.get_or_insert(error);
            self.room = 0;
        }
    }

    pub fn next_slot(&self) -> usize {
        self.first_id as u32 as usize + self.tape.nodes.len()
    }

    /// Makes sure of the memory for more nodes.
    pub fn reserve(&mut self, more: usize) -> bool {
        self.next_slot() + more <= MOST_NODES
            && self.tape.nodes.try_reserve(more).is_ok()
            && self.tape.values.try_reserve(more).is_ok()
    }

    pub fn overflow(&mut self) {
        self.fail(Error::MemoryLimit { what: "the recording", limit: self.context.memory_limit });
    }

    /// What is skimmed counts too, so that a closure that never ends is still noticed.
    pub fn bytes_left(&self) -> usize {
        let skimmed = self.skimmed.map_or(0, |taken| taken.nodes * NODE_BYTES);
        let rolled = self.roller.as_ref().map_or(0, |roller| roller.bytes());
        self.context
            .memory_limit
            .saturating_sub(self.tape.bytes() + self.call_bytes + skimmed + rolled)
    }

    fn roll(&mut self) {
        let room = self.bytes_left();
        let roller = self.roller.get_or_insert_default();
        self.next_roll = roller.advance(&mut self.tape, room);
        self.first_id = u64::from(self.tag) << 32 | roller.missing as u64;
    }

    fn skim(&mut self) {
        let Some(fingerprint) = &mut self.skimmed else { return };
        let Tape { nodes, values, tables, .. } = &mut self.tape;
        fingerprint.absorb(&*nodes, tables);
        self.first_id += nodes.len() as u64;
        nodes.clear();
        values.clear();
        tables.coefficients.clear();
    }

    /// Everything rare about one more node; false if it cannot be recorded.
    #[cold]
    pub fn admit(&mut self, owned: bool, location: &'static Location<'static>) -> bool {
        if !owned {
            self.fail(Error::ForeignVar);
        }
        if self.tag == 0 || self.fault.is_some() {
            return false;
        }
        self.skim();
        if self.tape.nodes.len() >= self.next_roll {
            self.roll();
        }
        let slot = self.tape.nodes.len();
        let spare =
            (self.bytes_left() / NODE_BYTES).min(MOST_NODES.saturating_sub(self.next_slot()));
        let more = spare
            .min(if self.skimmed.is_some() { 1 << 10 } else { slot.clamp(64, 1 << 16) })
            .min(self.next_roll - slot);
        if more == 0 || !self.reserve(more) {
            self.overflow();
            return false;
        }
        if slot == self.watch {
            self.location = Some(location);
        }
        self.room = if slot < self.watch { self.watch.min(slot + more) } else { slot + more };
        true
    }
}

/// Records a node whose variable operands are `a` and `b`, and returns its id.
#[inline(never)]
#[track_caller]
pub(super) fn push(head: Head, a: Var, b: Var, second: u64, value: f64) -> u64 {
    let node = Node { head, first: a.id as u32, second };
    // The common case makes no call, and so saves no registers.
    let recorded = ACTIVE.try_with(|active| {
        let mut recorder = active.try_borrow_mut().ok()?;
        let (slot, first_id) = (recorder.tape.nodes.len(), recorder.first_id);
        ((slot < recorder.room) & recorder.owns(a.id) & recorder.owns(b.id)).then(|| {
            push_reserved(&mut recorder.tape.nodes, node);
            push_reserved(&mut recorder.tape.values, value);
            first_id + slot as u64
        })
    });
    match recorded {
        Ok(Some(id)) => id,
        _ => push_slowly(head, a, b, second, value),
    }
}

/// [`Recorder::admit`] has reserved the memory. Testing for it here leaves out the call to grow.
#[inline(always)]
fn push_reserved<T>(items: &mut Vec<T>, item: T) {
    debug_assert!(items.len() < items.capacity());
    if items.len() < items.capacity() {
        items.push(item);
    }
}

#[cold]
#[inline(never)]
#[track_caller]
fn push_slowly(head: Head, a: Var, b: Var, second: u64, value: f64) -> u64 {
    let location = Location::caller();
    with_active(|recorder| {
        let (a, b) = (recorder.adopt(a), recorder.adopt(b));
        let second = if head.code >= READS_BOTH { u64::from(b as u32) } else { second };
        let owned = recorder.owns(a) && recorder.owns(b);
        let has_room = owned && recorder.tape.nodes.len() < recorder.room;
        let admitted = has_room || recorder.admit(owned, location);
        if admitted { recorder.append(Node { head, first: a as u32, second }, value) } else { 0 }
    })
}

/// Notes that the closure looks at this variable, and returns the value that it is to see.
pub(super) fn guard(variable: Var) -> f64 {
    with_active(|recorder| {
        let dictated = recorder.captures.as_ref().map(|captures| &captures.all.dictated);
        let value = dictated.and_then(|values| values.get(recorder.tape.guards.len()).copied());
        let value = value.unwrap_or(variable.value);
        let id = recorder.adopt(variable);
        if !recorder.owns(id) {
            recorder.fail(Error::ForeignVar);
        } else if recorder.bytes_left() == 0 {
            recorder.overflow();
        } else {
            recorder.tape.guards.push(Guard { slot: id as u32, value });
        }
        value
    })
}

/// The index of a primitive in the recording's table.
pub(super) fn register(primitive: Primitive) -> u64 {
    with_active(|recorder| {
        let known = &mut recorder.tape.tables.primitives;
        let index = known
            .iter()
            .position(|known| known.identity() == primitive.identity())
            .unwrap_or(known.len());
        if index == known.len() && recorder.tag != 0 {
            known.push(primitive);
        }
        index as u64
    })
}

/// Makes the [`Function`](crate::Function) that this thread is recording return `error`, unless it
/// has one already. The closure runs on, and should go on with NaN.
///
/// Outside a recording, nothing happens.
pub fn fail(error: Error) {
    with_active(|recorder| recorder.fail(error));
}

/// Tells an enclosing recording, if there is one, that its closure evaluates a function of its own.
pub(crate) fn note_inner_function() {
    with_active(|recorder| recorder.ran_inner_function = recorder.tag != 0);
}
