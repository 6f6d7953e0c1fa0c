//! A machine for the steps of a recurrence, which must run one after another.
//!
//! Its lanes are like operations within one step. Its registers hold `WIDTH` numbers each, or for a
//! step that has too few alike, one.

use std::ops::{Add, Div, Mul, Neg, Range};

use fearless_simd::f64x4;
use fearless_simd::prelude::*;

use super::map::{self, Map};
use super::{Block, Function1, LANES, Layout, Level, Program, Simd, Vectorized, dispatch, mul_add};
use crate::primitives::Binary;

pub(crate) const WIDTH: usize = 4;
/// The instructions in a chain.
pub(crate) const LINKS: usize = 3;

/// Where a step finds the numbers that it does not compute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Input {
    /// The same in every step.
    Scalar,
    /// The step's numbers among the layout's data, by how far each is from the first.
    Data,
    /// Likewise among what a kernel has spilled.
    Spilled,
    /// What a result's slot holds before the step writes it.
    Result,
}

/// What an instruction does with its operands a, b, c and d. They are registers, unless a comment
/// says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    /// a · b + c
    MulAdd,
    /// c − a · b
    MulSub,
    /// As `MulAdd`, in chains whose later links take the last result for a. That saves a trip
    /// through memory, which takes twice as long as the arithmetic.
    Chain,
    /// The sum of the products of the program's `terms` from a to b, times c
    Dot,
    /// a / b
    Div,
    /// The number in place a, in all lanes
    Splat,
    /// The numbers in four places
    Pack,
    /// Four numbers of an input
    Load(Input),
    /// f(a), in the first d lanes
    Map(Function1),
    /// a ∘ b, in the first d lanes
    Zip(Binary),
    /// f of the first register of each of the `terms` from a to b, which fills as many registers
    MapAll(Function1),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Instruction {
    pub operands: [u32; WIDTH],
    pub register: u32,
}

/// A *place* is the index of one number among those of all the registers.
#[derive(Debug, Default)]
pub(crate) struct Sequential {
    /// 1 or `WIDTH`.
    pub width: usize,
    pub registers: usize,
    /// Only its prologue and its primitives are used.
    pub scalars: Program,
    /// Loads of scalars.
    pub prologue: Vec<Instruction>,
    /// Runs of like instructions, each of which takes one dispatch.
    pub body: Vec<(Operation, Vec<Instruction>)>,
    pub terms: Vec<[u32; 2]>,
    /// For each result: the place of what a step writes to its slot.
    pub writes: Vec<u32>,
    /// For each result that is carried: the place of what passes between the steps.
    pub state: Vec<Option<u32>>,
}

/// One run over all the steps.
pub(crate) struct Steps<'a> {
    pub program: &'a Sequential,
    pub layout: &'a Layout,
    pub backward: bool,
    pub scalars: &'a [f64],
    /// As many blocks for each block of steps as the kernel spills.
    pub spilled: &'a [Block],
    /// The slots of each result, in `numbers`.
    pub results: &'a [Range<usize>],
    pub numbers: &'a mut [f64],
    /// With the first step's state in its places.
    pub registers: &'a mut [f64],
}

impl Steps<'_> {
    pub fn run(self, level: Level) {
        dispatch(level, self);
    }

    #[inline(always)]
    fn run_in<S: Simd, const FMA: bool, const W: usize, R: Register<S, W>>(self, simd: S) {
        let Self { program, layout, backward, scalars, spilled, results, numbers, .. } = self;
        let registers = self.registers.as_chunks_mut::<W>().0;
        let (spills, spilled) = (spilled.len() / layout.blocks(), spilled.as_flattened());
        let data = &layout.data[..];
        load::<S, W, R>(simd, &program.prologue, scalars, registers);
        for count in 0..layout.lanes {
            let step = if backward { layout.lanes - 1 - count } else { count };
            let first = |columns: usize| step / LANES * columns * LANES + step % LANES;
            for (operation, run) in &program.body {
                match *operation {
                    Operation::MulAdd => {
                        for &Instruction { operands: [a, b, c, _], register } in run {
                            let [a, b, c] = R::fetch(simd, registers, [a, b, c]);
                            registers[register as usize] = a.fused::<FMA>(b, c).store();
                        }
                    }
                    Operation::MulSub => {
                        for &Instruction { operands: [a, b, c, _], register } in run {
                            let [a, b, c] = R::fetch(simd, registers, [a, b, c]);
                            registers[register as usize] = (-a).fused::<FMA>(b, c).store();
                        }
                    }
                    Operation::Chain => {
                        for chain in run.as_chunks::<LINKS>().0 {
                            let [mut last] = R::fetch(simd, registers, [chain[0].operands[0]]);
                            for &Instruction { operands: [_, b, c, _], register } in chain {
                                let [b, c] = R::fetch(simd, registers, [b, c]);
                                last = last.fused::<FMA>(b, c);
                                registers[register as usize] = last.store();
                            }
                        }
                    }
                    Operation::Dot => {
                        for &Instruction { operands: [a, b, c, _], register } in run {
                            let terms = &program.terms[a as usize..b as usize];
                            let [factor] = R::fetch(simd, registers, [c]);
                            registers[register as usize] =
                                (dot::<S, FMA, W, R>(simd, terms, registers) * factor).store();
                        }
                    }
                    Operation::Div => {
                        for &Instruction { operands: [a, b, ..], register } in run {
                            let [a, b] = R::fetch(simd, registers, [a, b]);
                            registers[register as usize] = (a / b).store();
                        }
                    }
                    Operation::Splat => {
                        for &Instruction { operands: [a, ..], register } in run {
                            let number = registers.as_flattened()[a as usize];
                            registers[register as usize] = R::load(simd, [number; W]).store();
                        }
                    }
                    Operation::Pack => {
                        for Instruction { operands, register } in run {
                            registers[*register as usize] =
                                R::pick(simd, operands, registers.as_flattened()).store();
                        }
                    }
                    Operation::Load(Input::Data) => {
                        load::<S, W, R>(simd, run, &data[first(layout.data_columns)..], registers)
                    }
                    Operation::Load(Input::Spilled) => {
                        load::<S, W, R>(simd, run, &spilled[first(spills)..], registers)
                    }
                    Operation::Load(_) => {
                        let start = |result: u32| results[result as usize].start as u32;
                        for &Instruction { operands: [a, b, c, d], register } in run {
                            let starts = [start(a), start(b), start(c), start(d)];
                            registers[register as usize] =
                                R::pick(simd, &starts, &numbers[step..]).store();
                        }
                    }
                    _ => {
                        for instruction in run {
                            program.call::<S, FMA, W>(simd, *operation, instruction, registers);
                        }
                    }
                }
            }
            for (&place, slots) in program.writes.iter().zip(results) {
                numbers[slots.start + step] = registers.as_flattened()[place as usize];
            }
        }
    }
}

impl Vectorized for Steps<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd, const FMA: bool>(self, simd: S) {
        if self.program.width == 1 {
            self.run_in::<S, FMA, 1, f64>(simd)
        } else {
            self.run_in::<S, FMA, WIDTH, f64x4<S>>(simd)
        }
    }
}

impl Sequential {
    /// An instruction that takes a call. Lanes that are not in use repeat the first.
    #[inline(never)]
    fn call<S: Simd, const FMA: bool, const W: usize>(
        &self,
        simd: S,
        operation: Operation,
        &Instruction { operands: [a, b, _, used], register }: &Instruction,
        all: &mut [[f64; W]],
    ) {
        let (primitives, register) = (&self.scalars.primitives, register as usize);
        if let Operation::MapAll(f) = operation {
            let sources = &self.terms[a as usize..b as usize];
            let (mut x, [mut other, mut y]) =
                ([all[sources[0][0] as usize][0]; LANES], [[0.0; LANES]; 2]);
            let pairs = x.as_chunks_mut().0.iter_mut().zip(sources);
            pairs.for_each(|(x, source)| *x = all[source[0] as usize]);
            map::apply::<S, FMA>(simd, Map::One(f, primitives), &x, &mut other, &mut y);
            return all[register..][..sources.len()]
                .copy_from_slice(&y.as_chunks().0[..sources.len()]);
        }
        for lane in 0..W {
            let at = |register: u32| all[register as usize][lane];
            all[register][lane] = match operation {
                Operation::Map(f) if lane < used as usize => f.value(at(a), primitives),
                Operation::Zip(op) if lane < used as usize => op.value(at(a), at(b)),
                _ => all[register][0],
            };
        }
    }
}

#[inline(always)]
fn load<S: Simd, const W: usize, R: Register<S, W>>(
    simd: S,
    run: &[Instruction],
    input: &[f64],
    all: &mut [[f64; W]],
) {
    for Instruction { operands, register } in run {
        all[*register as usize] = R::pick(simd, operands, input).store();
    }
}

/// A long sum is taken in two halves, so that each addition need not wait for the last.
#[inline(always)]
fn dot<S: Simd, const FMA: bool, const W: usize, R: Register<S, W>>(
    simd: S,
    terms: &[[u32; 2]],
    all: &[[f64; W]],
) -> R {
    let (pairs, rest) = if terms.len() < 8 { (&[][..], terms) } else { terms.as_chunks() };
    let (mut evens, mut odds) = (R::load(simd, [-0.0; W]), R::load(simd, [-0.0; W]));
    for &[[a, b], [c, d]] in pairs {
        evens = R::load(simd, all[a as usize]).fused::<FMA>(R::load(simd, all[b as usize]), evens);
        odds = R::load(simd, all[c as usize]).fused::<FMA>(R::load(simd, all[d as usize]), odds);
    }
    let mut sum = evens + odds;
    for &[a, b] in rest {
        sum = R::load(simd, all[a as usize]).fused::<FMA>(R::load(simd, all[b as usize]), sum);
    }
    sum
}

/// `W` numbers in one of the processor's registers.
trait Register<S: Simd, const W: usize>:
    Copy + Neg<Output = Self> + Add<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn load(simd: S, numbers: [f64; W]) -> Self;
    fn pick(simd: S, picks: &[u32; WIDTH], numbers: &[f64]) -> Self;
    fn store(self) -> [f64; W];
    fn fused<const FMA: bool>(self, factor: Self, addend: Self) -> Self;

    #[inline(always)]
    fn fetch<const N: usize>(simd: S, all: &[[f64; W]], registers: [u32; N]) -> [Self; N] {
        let mut fetched = [Self::load(simd, [0.0; W]); N];
        for (fetched, register) in fetched.iter_mut().zip(registers) {
            *fetched = Self::load(simd, all[register as usize]);
        }
        fetched
    }
}

impl<S: Simd> Register<S, 1> for f64 {
    #[inline(always)]
    fn load(_: S, [number]: [f64; 1]) -> Self {
        number
    }

    #[inline(always)]
    fn pick(_: S, picks: &[u32; WIDTH], numbers: &[f64]) -> Self {
        numbers[picks[0] as usize]
    }

    #[inline(always)]
    fn store(self) -> [f64; 1] {
        [self]
    }

    #[inline(always)]
    fn fused<const FMA: bool>(self, factor: Self, addend: Self) -> Self {
        mul_add::<FMA>(self, factor, addend)
    }
}

impl<S: Simd> Register<S, WIDTH> for f64x4<S> {
    #[inline(always)]
    fn load(simd: S, numbers: [f64; WIDTH]) -> Self {
        Self::load_array(simd, numbers)
    }

    #[inline(always)]
    fn pick(simd: S, &[a, b, c, d]: &[u32; WIDTH], from: &[f64]) -> Self {
        Self::load_array(
            simd,
            [from[a as usize], from[b as usize], from[c as usize], from[d as usize]],
        )
    }

    #[inline(always)]
    fn store(self) -> [f64; WIDTH] {
        self.to_array()
    }

    #[inline(always)]
    fn fused<const FMA: bool>(self, factor: Self, addend: Self) -> Self {
        self.mul_add(factor, addend)
    }
}
