//! Putting like statements of one step in the lanes of one instruction.
//!
//! This is superword-level parallelism (Larsen and Amarasinghe, 2000), by a simpler rule than
//! theirs: statements of one kind that are equally far from the inputs go together, in order.

use std::collections::BinaryHeap;

use super::graph::Id;
use crate::digest::FastMap;
use crate::primitives::Binary;
use crate::simd::{
    Function1, Input, Instruction, LANES, LINKS, Operation, Program, Sequential, WIDTH,
};

/// From this many on, a function is taken of a whole block rather than of each number.
const FEWEST_IN_A_BLOCK: usize = 4;

/// See [`Operation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    MulAdd,
    MulSub,
    /// Of this many terms.
    Dot(u32),
    Map(Function1),
    Zip(Binary),
}

pub(super) struct Statement {
    pub id: Id,
    pub kind: Kind,
    pub operands: Vec<Id>,
}

pub(super) struct Step {
    /// Operands come before their users.
    pub statements: Vec<Statement>,
    /// For each expression that is read from an input, which and where in it.
    pub inputs: Vec<Option<(Input, u32)>>,
    /// For each result that is carried: what the step is handed, and the statement that it hands on.
    pub state: Vec<Option<[Id; 2]>>,
    pub writes: Vec<Id>,
    /// The expressions 1 and −0.
    pub identity: [Id; 2],
}

enum Group<'a> {
    /// Statements of one kind, of which none reads another.
    Lanes(Vec<&'a Statement>),
    /// Multiply-adds, each with its operands in an order that has the one before it first.
    Chain(Vec<(Id, [Id; 3])>),
}

pub(super) fn vectorize(step: Step, scalars: Program) -> Sequential {
    let groups = groups(&step);
    let [mut narrow, wide] = [1, WIDTH].map(|width| Assembler::run(&step, &groups, width));
    // Packing lengthens the chain of dependent instructions, so a small saving is none.
    if 4 * cost(&wide) < 3 * cost(&narrow) {
        return Sequential { scalars, ..wide };
    }
    // With few statements at each depth, the time is that of the longest chain.
    if step.statements.len() <= 4 * groups.len() {
        narrow = Assembler::run(&step, &chains(&step), 1);
    }
    Sequential { scalars, ..narrow }
}

/// Roughly the time for a step, in multiply-adds.
fn cost(program: &Sequential) -> usize {
    let of = |operation: Operation,
              &Instruction { operands: [a, b, _, used], .. }: &Instruction| {
        match operation {
            Operation::MulAdd | Operation::MulSub | Operation::Chain | Operation::Splat => 1,
            Operation::Dot => (b - a) as usize,
            Operation::Pack | Operation::Load(_) => program.width.div_ceil(2),
            Operation::Div => 3,
            Operation::Map(_) | Operation::Zip(_) => 12 * used as usize,
            Operation::MapAll(_) => 48,
        }
    };
    let runs = program.body.iter();
    runs.flat_map(|(operation, run)| run.iter().map(|instruction| of(*operation, instruction)))
        .sum()
}

/// The statements of each kind and depth, in an order that they can run in.
fn groups(step: &Step) -> Vec<Group<'_>> {
    let mut depths = vec![0_u32; step.inputs.len()];
    let (mut groups, mut index_of) = (Vec::<Vec<&Statement>>::new(), FastMap::default());
    for statement in &step.statements {
        let depth = 1 + statement.operands.iter().map(|&id| depths[id as usize]).max().unwrap_or(0);
        depths[statement.id as usize] = depth;
        let index = *index_of.entry((depth, statement.kind)).or_insert_with(|| {
            groups.push(Vec::new());
            groups.len() - 1
        });
        groups[index].push(statement);
    }
    groups.sort_by_key(|group| depths[group[0].id as usize]);
    groups.into_iter().map(Group::Lanes).collect()
}

/// The statements in chains, as far as a multiply-add is ready to follow another. Of those that are
/// ready, the one with the longest path after it goes first.
fn chains(step: &Step) -> Vec<Group<'_>> {
    let all = &step.statements;
    let mut index_of = vec![None; step.inputs.len()];
    all.iter()
        .enumerate()
        .for_each(|(index, statement)| index_of[statement.id as usize] = Some(index));
    let (mut users, mut waits) = (vec![Vec::new(); all.len()], vec![0; all.len()]);
    let mut heights = vec![0_u32; all.len()];
    for (user, statement) in all.iter().enumerate().rev() {
        for operand in statement.operands.iter().filter_map(|&id| index_of[id as usize]) {
            users[operand].push(user);
            waits[user] += 1;
            heights[operand] = heights[operand].max(heights[user] + 1);
        }
    }
    let mut ready: BinaryHeap<_> =
        (0..all.len()).filter(|&at| waits[at] == 0).map(|at| (heights[at], at)).collect();
    let link = |last: Id, next: &Statement| match (next.kind, &next.operands[..]) {
        (Kind::MulAdd, &[a, b, c] | &[b, a, c]) if a == last => Some([a, b, c]),
        (Kind::MulAdd, &[one, b, c]) if (one, c) == (step.identity[0], last) => Some([c, one, b]),
        _ => None,
    };
    let mut groups = Vec::new();
    while let Some((_, first)) = ready.pop() {
        let (mut chain, mut next) = (Vec::new(), Some(first));
        while let Some(at) = next.take() {
            let Statement { id, kind, ref operands } = all[at];
            match chain.last() {
                _ if kind != Kind::MulAdd => groups.push(Group::Lanes(vec![&all[at]])),
                None => chain.push((id, [operands[0], operands[1], operands[2]])),
                Some(&(last, _)) => {
                    chain.extend(link(last, &all[at]).map(|operands| (id, operands)))
                }
            }
            let mut follower = None;
            for &user in &users[at] {
                waits[user] -= 1;
                let mut candidate = (waits[user] == 0).then_some((heights[user], user));
                if (1..LINKS).contains(&chain.len())
                    && link(id, &all[user]).is_some()
                    && candidate > follower
                {
                    std::mem::swap(&mut candidate, &mut follower);
                }
                ready.extend(candidate);
            }
            next = follower.map(|follower| follower.1);
        }
        groups.extend((!chain.is_empty()).then_some(Group::Chain(chain)));
    }
    groups
}

struct Assembler<'a> {
    step: &'a Step,
    program: Sequential,
    /// The place of each expression, once it has one.
    places: Vec<Option<u32>>,
    /// The registers that have been filled with these expressions.
    known: FastMap<[Id; WIDTH], u32>,
    /// For each expression that the step is handed, the statement that the step before had it from.
    sources: FastMap<Id, Id>,
    /// Copies of the state, made before anything else. Their operands are still statements.
    copies: Vec<(Operation, Instruction)>,
    /// From each input, which come next.
    loads: [Vec<Instruction>; 4],
    /// What the next group of statements needs.
    packs: Vec<(Operation, Instruction)>,
}

impl<'a> Assembler<'a> {
    fn run(step: &'a Step, groups: &[Group], width: usize) -> Sequential {
        let mut all = Self {
            step,
            program: Sequential { width, ..Sequential::default() },
            places: vec![None; step.inputs.len()],
            known: FastMap::default(),
            sources: step.state.iter().flatten().map(|&[old, new]| (old, new)).collect(),
            copies: Vec::new(),
            loads: Default::default(),
            packs: Vec::new(),
        };
        if width == 1 {
            all.update_in_place(groups);
        }
        for group in groups {
            match group {
                Group::Lanes(statements) => all.lanes(statements),
                Group::Chain(links) => all.chain(links),
            }
        }
        let Self { mut program, places, mut copies, loads, .. } = all;
        let place = |id: Id| places[id as usize].unwrap_or(0);
        let rest = std::mem::take(&mut program.body);
        copies.sort_by_key(|copy| copy.0 == Operation::Pack);
        for (operation, Instruction { operands, register }) in copies {
            push(&mut program, operation, Instruction { operands: operands.map(place), register });
        }
        let inputs =
            [Input::Scalar, Input::Data, Input::Spilled, Input::Result].map(Operation::Load);
        program
            .body
            .extend(inputs.into_iter().zip(loads).filter(|run| !run.1.is_empty()).chain(rest));
        program.writes = step.writes.iter().map(|&id| place(id)).collect();
        program.state = step.state.iter().map(|state| state.map(|[_, new]| place(new))).collect();
        program
    }

    /// A state that nothing reads after its successor is computed can share that one's register,
    /// which saves a trip through memory.
    fn update_in_place(&mut self, groups: &[Group]) {
        let (mut last_read, mut written) = (vec![0; self.places.len()], vec![0; self.places.len()]);
        let mut time = 0;
        let mut note = |id: Id, operands: &[Id]| {
            time += 1;
            operands.iter().for_each(|&id| last_read[id as usize] = time);
            written[id as usize] = time;
        };
        for group in groups {
            match group {
                Group::Lanes(lanes) => lanes.iter().for_each(|lane| note(lane.id, &lane.operands)),
                Group::Chain(links) => links.iter().for_each(|link| note(link.0, &link.1)),
            }
        }
        for pair in self.step.state.iter().flatten() {
            let [old, new] = pair.map(|id| id as usize);
            if last_read[old] <= written[new] {
                let register = Some(self.new_registers(1));
                (self.places[old], self.places[new]) = (register, register);
            }
        }
    }

    fn new_registers(&mut self, count: usize) -> u32 {
        self.program.registers += count;
        (self.program.registers - count) as u32
    }

    /// Notes where these are, from the first lane of a register on.
    fn settle(&mut self, ids: impl Iterator<Item = Id>, register: u32) {
        for (id, place) in ids.zip(register * self.program.width as u32..) {
            self.places[id as usize].get_or_insert(place);
        }
    }

    /// A register whose first lanes hold these. The others hold numbers that are as ordinary.
    fn operand(&mut self, ids: &[Id]) -> u32 {
        let width = self.program.width as u32;
        if let Some(first) = self.places[ids[0] as usize].filter(|place| place % width == 0)
            && ids.iter().zip(first..).all(|(&id, place)| self.places[id as usize] == Some(place))
        {
            return first / width;
        }
        let padded: [Id; WIDTH] = std::array::from_fn(|lane| *ids.get(lane).unwrap_or(&ids[0]));
        if let Some(&register) = self.known.get(&padded) {
            return register;
        }
        let inputs = padded.map(|id| self.step.inputs[id as usize]);
        let input = inputs[0].map(|input| input.0);
        let is_state = ids.iter().all(|id| self.sources.contains_key(id));
        let pack = if padded == [ids[0]; WIDTH] { Operation::Splat } else { Operation::Pack };
        let (operation, operands) = if let Some(input) = input
            && inputs.iter().all(|other| other.is_some_and(|other| other.0 == input))
        {
            (Operation::Load(input), inputs.map(|at| at.map_or(0, |at| at.1)))
        } else if is_state {
            (pack, padded.map(|id| self.sources[&id]))
        } else {
            let place =
                |id: Id| self.places[id as usize].unwrap_or_else(|| self.operand(&[id]) * width);
            (pack, padded.map(place))
        };
        let register = self.new_registers(1);
        let instruction = Instruction { operands, register };
        match operation {
            Operation::Load(Input::Scalar) => self.program.prologue.push(instruction),
            Operation::Load(input) => self.loads[input as usize].push(instruction),
            _ if is_state => self.copies.push((operation, instruction)),
            _ => self.packs.push((operation, instruction)),
        }
        self.settle(ids.iter().copied(), register);
        self.known.insert(padded, register);
        register
    }

    /// The register for each operand of up to one statement a lane.
    fn operands(&mut self, lanes: &[&Statement]) -> Vec<u32> {
        let register = |index: usize| {
            let ids: [Id; WIDTH] =
                std::array::from_fn(|lane| lanes[lane.min(lanes.len() - 1)].operands[index]);
            self.operand(&ids[..lanes.len()])
        };
        (0..lanes[0].operands.len()).map(register).collect()
    }

    fn lanes(&mut self, statements: &[&Statement]) {
        let pieces = statements.chunks(self.program.width);
        // All operands come first, so that each kind of instruction is one run.
        let operands: Vec<_> = pieces.clone().map(|lanes| self.operands(lanes)).collect();
        self.packs.sort_by_key(|pack| pack.0 == Operation::Pack);
        self.packs.drain(..).for_each(|pack| push(&mut self.program, pack.0, pack.1));
        if let (Kind::Map(f), WIDTH) = (statements[0].kind, self.program.width) {
            let blocks = statements.chunks(LANES).zip(operands.chunks(LANES / WIDTH));
            blocks.for_each(|(block, sources)| self.map(f, block, sources));
        } else {
            pieces.zip(&operands).for_each(|(lanes, x)| self.instruction(lanes, x));
        }
    }

    /// A short chain is filled up with links whose results nothing reads.
    fn chain(&mut self, links: &[(Id, [Id; 3])]) {
        let [one, zero] = self.step.identity;
        for index in 0..LINKS {
            let (id, ids) =
                links.get(index).map_or((None, [one, one, zero]), |link| (Some(link.0), link.1));
            let [a, b, c] = ids.map(|id| self.operand(&[id]));
            let register =
                id.and_then(|id| self.places[id as usize]).unwrap_or_else(|| self.new_registers(1));
            push(
                &mut self.program,
                Operation::Chain,
                Instruction { operands: [a, b, c, 0], register },
            );
            self.settle(id.into_iter(), register);
        }
    }

    fn instruction(&mut self, lanes: &[&Statement], x: &[u32]) {
        let used = lanes.len() as u32;
        let (operation, operands) = match lanes[0].kind {
            Kind::MulAdd => (Operation::MulAdd, [x[0], x[1], x[2], used]),
            Kind::MulSub => (Operation::MulSub, [x[0], x[1], x[2], used]),
            Kind::Dot(_) => {
                let [start, end, ..] = self.terms(x.as_chunks().0.iter().copied());
                (Operation::Dot, [start, end, x[x.len() - 1], used])
            }
            Kind::Map(f) => (Operation::Map(f), [x[0], 0, 0, used]),
            Kind::Zip(Binary::Div) => (Operation::Div, [x[0], x[1], 0, used]),
            Kind::Zip(op) => (Operation::Zip(op), [x[0], x[1], 0, used]),
        };
        let register = self.places[lanes[0].id as usize].unwrap_or_else(|| self.new_registers(1));
        push(&mut self.program, operation, Instruction { operands, register });
        self.settle(lanes.iter().map(|statement| statement.id), register);
    }

    /// The operands of an instruction over these terms.
    fn terms(&mut self, terms: impl Iterator<Item = [u32; 2]>) -> [u32; WIDTH] {
        let start = self.program.terms.len() as u32;
        self.program.terms.extend(terms);
        [start, self.program.terms.len() as u32, 0, 0]
    }

    fn map(&mut self, f: Function1, block: &[&Statement], sources: &[Vec<u32>]) {
        if block.len() < FEWEST_IN_A_BLOCK {
            return self.instruction(block, &sources[0]);
        }
        let operands = self.terms(sources.iter().map(|source| [source[0]; 2]));
        let register = self.new_registers(sources.len());
        push(&mut self.program, Operation::MapAll(f), Instruction { operands, register });
        self.settle(block.iter().map(|statement| statement.id), register);
    }
}

fn push(program: &mut Sequential, operation: Operation, instruction: Instruction) {
    match program.body.last_mut() {
        Some((last, run)) if *last == operation => run.push(instruction),
        _ => program.body.push((operation, vec![instruction])),
    }
}
