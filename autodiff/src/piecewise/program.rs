//! A recording as straight-line code for one point, or a few side by side.
//!
//! What does not depend on the point is hoisted. Sums and products all become the instruction
//! a·b + c, so the loop has nothing to dispatch on; other operations are gathered into runs of one
//! kind, which take the vector forms of the elementary functions.

use std::ops::Range;

use crate::digest::FastMap;
use crate::primitives::{Binary, Primitive, Unary};
use crate::simd::{Level, Simd, Vectorized, dispatch, math, mul_add};
use crate::tape::{Form, Op, Tape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Given,
    Fused,
    Unary(Unary),
    Binary(Binary),
    Custom(u32),
}

impl Kind {
    fn rank(self) -> u32 {
        match self {
            Self::Given | Self::Fused => 0,
            Self::Unary(op) => 1 + op as u32,
            Self::Binary(op) => 256 + op as u32,
            Self::Custom(index) => 512 + index,
        }
    }
}

#[derive(Clone, Copy)]
struct Expression {
    kind: Kind,
    operands: [u32; 3],
    varies: bool,
}

/// Instructions are the registers of three operands and of the result.
#[derive(Clone, Debug, Default)]
struct Code {
    instructions: Vec<[u32; 4]>,
    runs: Vec<(Kind, Range<usize>)>,
}

#[derive(Clone, Debug)]
pub(super) struct Program {
    /// The inputs come first: those that vary, then the others. The constants follow.
    varying: usize,
    inputs: usize,
    constants: Vec<(u32, f64)>,
    prologue: Code,
    body: Code,
    outputs: Vec<u32>,
    /// A power of two, so that a mask can stand in for each check of an index.
    registers: usize,
    primitives: Vec<Primitive>,
    exact: bool,
    level: Level,
    memory: Vec<f64>,
    /// The lanes, and the caller's stamp, for which the prologue last ran.
    loaded: (usize, u64),
}

/// Expressions in order, each once.
struct Lowering {
    all: Vec<Expression>,
    known: FastMap<(Kind, [u32; 3]), u32>,
    constants: FastMap<u64, u32>,
}

impl Lowering {
    fn given(&mut self, varies: bool) -> u32 {
        self.all.push(Expression { kind: Kind::Given, operands: [0; 3], varies });
        self.all.len() as u32 - 1
    }

    fn constant(&mut self, number: f64) -> u32 {
        if let Some(&known) = self.constants.get(&number.to_bits()) {
            return known;
        }
        let id = self.given(false);
        self.constants.insert(number.to_bits(), id);
        id
    }

    fn push(&mut self, kind: Kind, operands: [u32; 3]) -> u32 {
        *self.known.entry((kind, operands)).or_insert_with(|| {
            let varies = operands.iter().any(|&id| self.all[id as usize].varies);
            self.all.push(Expression { kind, operands, varies });
            self.all.len() as u32 - 1
        })
    }

    /// Adding −0 changes no number.
    fn product(&mut self, a: u32, b: u32) -> u32 {
        let zero = self.constant(-0.0);
        self.push(Kind::Fused, [a.min(b), a.max(b), zero])
    }

    /// The factors of a product, with one that does not vary first.
    fn factors(&mut self, id: u32) -> Option<[u32; 2]> {
        let Expression { kind, operands: [a, b, c], varies } = self.all[id as usize];
        let is_product = kind == Kind::Fused && varies && c == self.constant(-0.0);
        is_product.then(|| if self.all[a as usize].varies { [b, a] } else { [a, b] })
    }

    /// a ± b. A product that is used twice is taken twice, which costs no instruction.
    fn sum(&mut self, a: u32, sign: f64, b: u32, fuses: bool) -> u32 {
        let unit = self.constant(sign);
        let operands = match (self.factors(a), self.factors(b)) {
            (_, Some([p, q])) if fuses && sign > 0.0 => [p, q, a],
            (_, Some([p, q])) if fuses && !self.all[p as usize].varies => {
                [self.product(p, unit), q, a]
            }
            (Some([p, q]), _) if fuses && sign > 0.0 => [p, q, b],
            _ => [b, unit, a],
        };
        self.push(Kind::Fused, operands)
    }

    fn binary(&mut self, op: Binary, a: u32, b: u32, exact: bool) -> u32 {
        match op {
            Binary::Add => self.sum(a, 1.0, b, !exact),
            Binary::Sub => self.sum(a, -1.0, b, !exact),
            Binary::Mul | Binary::Chain => self.product(a, b),
            Binary::Div if !exact && !self.all[b as usize].varies => {
                let inverse = self.unary(Unary::Recip, b);
                self.product(a, inverse)
            }
            _ => self.push(Kind::Binary(op), [a, b, b]),
        }
    }

    fn unary(&mut self, op: Unary, x: u32) -> u32 {
        match op {
            Unary::Square => self.product(x, x),
            Unary::Neg => {
                let minus = self.constant(-1.0);
                self.product(x, minus)
            }
            Unary::Recip => {
                let one = self.constant(1.0);
                self.push(Kind::Binary(Binary::Div), [one, x, x])
            }
            _ => self.push(Kind::Unary(op), [x; 3]),
        }
    }
}

impl Program {
    /// For a recording without blocks or dot products, whose first `varying` inputs change from
    /// call to call. If it is `exact` it rounds as the recording does. Either way 0 × ∞ is NaN.
    pub fn new(tape: &Tape, varying: usize, exact: bool) -> Self {
        let mut live = vec![false; tape.nodes.len()];
        tape.outputs.iter().for_each(|&slot| live[slot as usize] = true);
        for (slot, node) in tape.nodes.iter().enumerate().rev() {
            if live[slot] {
                node.for_each_operand(&tape.tables, |operand| live[operand] = true);
            }
        }
        let mut lowering =
            Lowering { all: Vec::new(), known: FastMap::default(), constants: FastMap::default() };
        let mut ids: Vec<u32> = (0..tape.inputs).map(|i| lowering.given(i < varying)).collect();
        for (node, &live) in tape.nodes.iter().zip(&live).skip(tape.inputs) {
            let first = ids.get(node.first as usize).copied().unwrap_or(0);
            ids.push(match node.op() {
                _ if !live => 0,
                Op::Unary(op) => lowering.unary(op, first),
                Op::Custom => lowering.push(Kind::Custom(node.second as u32), [first; 3]),
                Op::Binary(op, form) => {
                    let (a, b) = match form {
                        Form::Both => (first, ids[node.second as usize]),
                        Form::Left => (first, lowering.constant(node.constant())),
                        Form::Right => (lowering.constant(node.constant()), first),
                    };
                    lowering.binary(op, a, b, exact)
                }
                _ => lowering.constant(node.constant()),
            });
        }
        let mut program = Self {
            varying,
            inputs: tape.inputs,
            constants: Vec::new(),
            prologue: Code::default(),
            body: Code::default(),
            outputs: tape.outputs.iter().map(|&slot| ids[slot as usize]).collect(),
            registers: 0,
            primitives: tape.tables.primitives.clone(),
            exact,
            level: Level::new(),
            memory: Vec::new(),
            loaded: (0, 0),
        };
        program.assemble(&lowering);
        program
    }

    /// Orders the expressions, and turns them and the outputs into registers.
    fn assemble(&mut self, Lowering { all, constants, .. }: &Lowering) {
        let mut uses = vec![0_u32; all.len()];
        self.outputs.iter().for_each(|&id| uses[id as usize] += 1);
        for (id, expression) in all.iter().enumerate().rev() {
            if uses[id] > 0 && expression.kind != Kind::Given {
                expression.operands.iter().for_each(|&operand| uses[operand as usize] += 1);
            }
        }
        // Sums and products have even depths, and keep their order. Each other operation waits for
        // an odd depth, where nothing depends on anything else.
        let mut depths = vec![0_u32; all.len()];
        let mut order = Vec::new();
        for (id, &Expression { kind, operands, varies }) in all.iter().enumerate() {
            if uses[id] > 0 && kind != Kind::Given {
                let alike = operands.into_iter().filter(|&at| all[at as usize].varies == varies);
                let depth = alike.map(|at| depths[at as usize]).max().unwrap_or(0);
                depths[id] = depth.next_multiple_of(2) + u32::from(kind != Kind::Fused);
                order.push((varies, depths[id], kind.rank(), id as u32));
            }
        }
        order.sort_unstable();

        let mut register_of: Vec<u32> = (0..all.len() as u32).collect();
        let mut count = self.inputs as u32;
        let mut fresh = || {
            count += 1;
            count - 1
        };
        for (&bits, &id) in constants {
            register_of[id as usize] = fresh();
            self.constants.push((register_of[id as usize], f64::from_bits(bits)));
        }
        let mut free = Vec::new();
        let mut last_run = None;
        for (varies, depth, rank, id) in order {
            let Expression { kind, operands, .. } = all[id as usize];
            let [a, b, c] = operands.map(|operand| register_of[operand as usize]);
            for operand in operands.map(|operand| operand as usize) {
                uses[operand] -= 1;
                if uses[operand] == 0 && all[operand].varies && operand >= self.inputs {
                    free.push(register_of[operand]);
                }
            }
            register_of[id as usize] = free.pop().unwrap_or_else(&mut fresh);
            let Code { instructions, runs } =
                if varies { &mut self.body } else { &mut self.prologue };
            let at = instructions.len();
            instructions.push([a, b, c, register_of[id as usize]]);
            match runs.last_mut() {
                Some(run) if last_run == Some((varies, depth, rank)) => run.1.end += 1,
                _ => runs.push((kind, at..at + 1)),
            }
            last_run = Some((varies, depth, rank));
        }
        self.outputs.iter_mut().for_each(|id| *id = register_of[*id as usize]);
        self.registers = (count as usize).next_power_of_two();
    }

    /// Runs on the `varying` inputs, given in two parts. The `uniform` ones are read only if the
    /// `stamp` has changed. Returns the outputs.
    #[inline]
    pub fn run<'a, const L: usize, U: Iterator<Item = &'a f64>, F: FnOnce() -> U>(
        &mut self,
        varying: [&[[f64; L]]; 2],
        stamp: u64,
        uniform: F,
    ) -> impl Iterator<Item = [f64; L]> + use<'_, L, U, F> {
        if self.loaded != (L, stamp) {
            self.loaded = (L, stamp);
            if self.memory.len() < L * self.registers {
                self.memory = vec![0.0; L * self.registers];
            }
            let registers = self.memory.as_chunks_mut::<L>().0;
            let given = registers[self.varying..self.inputs].iter_mut().zip(uniform());
            given.for_each(|(register, &number)| *register = [number; L]);
            self.constants.iter().for_each(|&(at, number)| registers[at as usize] = [number; L]);
            dispatch(self.level, Run::<L>(self, true));
        }
        let (first, second) = self.memory.as_chunks_mut::<L>().0.split_at_mut(varying[0].len());
        first.copy_from_slice(varying[0]);
        second[..varying[1].len()].copy_from_slice(varying[1]);
        dispatch(self.level, Run::<L>(self, false));
        let registers = self.memory.as_chunks::<L>().0;
        self.outputs.iter().map(|&at| registers[at as usize])
    }
}

/// A program's prologue, or its body, on `L` lanes.
struct Run<'a, const L: usize>(&'a mut Program, bool);

impl<const L: usize> Vectorized for Run<'_, L> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd, const FMA: bool>(self, _: S) {
        let Program { prologue, body, memory, registers, primitives, exact, level, .. } = self.0;
        let Code { instructions, runs } = if self.1 { prologue } else { body };
        let mask = (*registers - 1) & u32::MAX as usize;
        let registers = &mut memory.as_chunks_mut::<L>().0[..mask + 1];
        for (kind, range) in runs {
            let instructions = &instructions[range.clone()];
            match *kind {
                Kind::Fused => {
                    for &[a, b, c, to] in instructions {
                        let (a, b) = (registers[a as usize & mask], registers[b as usize & mask]);
                        let mut sum = registers[c as usize & mask];
                        for lane in 0..L {
                            sum[lane] = mul_add::<FMA>(a[lane], b[lane], sum[lane]);
                        }
                        registers[to as usize & mask] = sum;
                    }
                }
                Kind::Binary(Binary::Div) => {
                    for &[a, b, _, to] in instructions {
                        let (mut a, b) =
                            (registers[a as usize & mask], registers[b as usize & mask]);
                        for lane in 0..L {
                            a[lane] /= b[lane];
                        }
                        registers[to as usize & mask] = a;
                    }
                }
                kind => map(kind, instructions, registers, primitives, (!*exact).then_some(*level)),
            }
        }
    }
}

/// Operands are gathered this many at a time.
const GATHERED: usize = 64;

/// With a `level`, it may take a vector form.
#[inline(never)]
fn map<const L: usize>(
    kind: Kind,
    instructions: &[[u32; 4]],
    registers: &mut [[f64; L]],
    primitives: &[Primitive],
    level: Option<Level>,
) {
    use Unary::{Cos, Exp, Ln, Sech2, Sigmoid, Sin, Softplus, Tanh};
    let has_vector_form = matches!(
        kind,
        Kind::Binary(Binary::Powf)
            | Kind::Unary(Exp | Ln | Sin | Cos | Tanh | Sech2 | Sigmoid | Softplus)
    );
    if let Some(level) = level.filter(|_| has_vector_form && instructions.len() * L >= 4) {
        let [mut x, mut y, mut out] = [[0.0; GATHERED]; 3];
        for instructions in instructions.chunks(GATHERED / L) {
            let operands = x.as_chunks_mut::<L>().0.iter_mut().zip(y.as_chunks_mut::<L>().0);
            for (&[a, b, ..], (x, y)) in instructions.iter().zip(operands) {
                (*x, *y) = (registers[a as usize], registers[b as usize]);
            }
            let count = (instructions.len() * L).next_multiple_of(4);
            dispatch(level, Elementary(kind, &x[..count], &y[..count], &mut out[..count]));
            for (&[.., to], out) in instructions.iter().zip(out.as_chunks::<L>().0) {
                registers[to as usize] = *out;
            }
        }
        return;
    }
    for &[a, b, _, to] in instructions {
        let (a, b) = (registers[a as usize], registers[b as usize]);
        registers[to as usize] = std::array::from_fn(|lane| match kind {
            Kind::Unary(op) => op.value(a[lane]),
            Kind::Binary(op) => op.value(a[lane], b[lane]),
            Kind::Custom(index) => primitives[index as usize].value(a[lane]),
            Kind::Given | Kind::Fused => f64::NAN,
        });
    }
}

struct Elementary<'a>(Kind, &'a [f64], &'a [f64], &'a mut [f64]);

impl Vectorized for Elementary<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd, const FMA: bool>(self, _: S) {
        let Self(kind, x, y, out) = self;
        match kind {
            Kind::Unary(Unary::Exp) => math::exp::<FMA>(x, out),
            Kind::Unary(Unary::Ln) => math::ln::<FMA>(x, out),
            Kind::Unary(Unary::Sin) => math::sin::<FMA>(x, out),
            Kind::Unary(Unary::Cos) => math::cos::<FMA>(x, out),
            Kind::Unary(Unary::Tanh) => math::tanh::<FMA>(x, out),
            Kind::Unary(Unary::Sech2) => math::sech2::<FMA>(x, out),
            Kind::Unary(Unary::Sigmoid) => math::sigmoid::<FMA>(x, out),
            Kind::Unary(Unary::Softplus) => math::softplus::<FMA>(x, out),
            _ => math::powf::<FMA>(x, y, out),
        }
    }
}
