//! The interpreter's inner loop.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f64x4};

use super::dispatch::with;
use super::lanes::{Lanes, total};
use super::layout::{Access, NO_RUN};
use super::map::{self, Map};
use super::transfer::{Scatter, read, read_record};
use super::{
    Block, LANES, Launch, Line, Operand, Plane, RECORD, Record, Step, Vectorized, dispatch,
};

/// A thread that shares the memory spills what it would write.
pub(super) enum Numbers<'a> {
    Own(&'a mut [f64]),
    Shared(&'a [f64]),
}

/// What one thread needs to run some of a launch's blocks.
pub(super) struct Machine<'a> {
    pub launch: &'a Launch<'a>,
    pub blocks: Range<usize>,
    pub scalars: &'a [f64],
    pub numbers: Numbers<'a>,
    pub stride: usize,
    /// Where the accumulator waits during a call, a second operand, and a result.
    pub spare: &'a mut [Block; 3],
    pub registers: &'a mut [Block],
    /// Each of the program's sums, in four parts.
    pub sums: &'a mut [[f64; 4]],
    pub spill: &'a mut [Block],
}

impl Vectorized for &mut Machine<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd, const FMA: bool>(self, simd: S) {
        let Launch { program, layout, restored, .. } = *self.launch;
        for block in self.blocks.clone() {
            let whole = layout.used(block) == LANES;
            let data = &layout.data.blocks()[block * layout.data_columns..];
            let (runs, mut a) = (layout.runs(block), Lanes::splat(simd, 0.0));
            for Line { step, store } in &program.lines {
                let at = Operands { simd, sources: [self.registers, data], scalars: self.scalars };
                match *step {
                    Step::Load(x) => a = at.block(x),
                    Step::LoadScalar(s) => a = at.scalar(s),
                    Step::Read(column, plane)
                        if let start = runs[column as usize]
                            && start != NO_RUN =>
                    {
                        a = Lanes::load(
                            simd,
                            &self.numbers.read()[self.start_of(plane) + start as usize..],
                        );
                    }
                    Step::Read(column, plane)
                        if let Access::Same(slot) = layout.access(column, block) =>
                    {
                        a = Lanes::splat(
                            simd,
                            self.numbers.read()[self.start_of(plane) + slot as usize],
                        );
                    }
                    Step::Restore(index) => {
                        a = Lanes::load(simd, &restored[block * program.restores + index as usize])
                    }
                    Step::Product(x, y) => a = at.block(x).mul(at.block(y)),
                    Step::Scaled(x, s) => a = at.block(x).mul(at.scalar(s)),

                    Step::Add(x) => a = a.add(at.block(x)),
                    Step::AddScalar(s) => a = a.add(at.scalar(s)),
                    Step::Sub(x) => a = a.sub(at.block(x)),
                    Step::SubFrom(x) => a = at.block(x).sub(a),
                    Step::Mul(x) => a = a.mul(at.block(x)),
                    Step::MulScalar(s) => a = a.mul(at.scalar(s)),
                    Step::Div(x) => a = a.div(at.block(x)),
                    Step::DivInto(x) => a = at.block(x).div(a),
                    Step::DivIntoScalar(s) => a = at.scalar(s).div(a),
                    Step::Square => a = a.mul(a),
                    Step::Sqrt => a = a.sqrt(),
                    Step::Abs => a = a.abs(),
                    Step::Sign => a = a.sign(),
                    Step::AddProduct(x, y) => a = at.block(x).mul_add(at.block(y), a),
                    Step::SubProduct(x, y) => a = at.block(x).neg_mul_add(at.block(y), a),
                    Step::AddScaled(x, s) => a = at.block(x).mul_add(at.scalar(s), a),
                    Step::AddAllScaled(start, end) => {
                        for &(x, s) in &program.lists[start as usize..end as usize] {
                            a = at.block(x).mul_add(at.scalar(s), a);
                        }
                    }
                    Step::MulAdd(x, y) => a = a.mul_add(at.block(x), at.block(y)),
                    Step::MulShift(x, s) => a = a.mul_add(at.block(x), at.scalar(s)),
                    Step::ScaleAdd(s, x) => a = a.mul_add(at.scalar(s), at.block(x)),
                    Step::ScaleShift(s, t) => a = a.mul_add(at.scalar(s), at.scalar(t)),
                    Step::Combine { op, x, swapped: false } => a = a.combine(op, at.block(x)),
                    Step::Combine { op, x, swapped: true } => a = at.block(x).combine(op, a),

                    Step::Reduce(index) if whole => {
                        add_to(&mut self.sums[index as usize], a.fold())
                    }
                    Step::ReduceSquare(index) if whole => {
                        add_to(&mut self.sums[index as usize], a.fold_product(a))
                    }
                    Step::ReduceProducts(start, end) if whole => {
                        for &(x, index) in &program.lists[start as usize..end as usize] {
                            add_to(&mut self.sums[index as usize], a.fold_product(at.block(x)));
                        }
                    }
                    Step::Write(_, write)
                        if let start = runs[write.column as usize]
                            && start != NO_RUN
                            && let start = self.start_of(write.plane) + start as usize
                            && let Numbers::Own(numbers) = &mut self.numbers =>
                    {
                        a.write(write.factor, write.adds, &mut numbers[start..]);
                    }
                    Step::Write(_, write)
                        if whole
                            && let Access::Same(slot) = layout.access(write.column, block)
                            && let at = self.start_of(write.plane) + slot as usize
                            && let Numbers::Own(numbers) = &mut self.numbers =>
                    {
                        numbers[at] += write.factor * total(a.fold().to_array());
                    }
                    Step::Spill(index) => a.store(self.spilled(block, index)),

                    // After a call the accumulator is reloaded, so that it need not outlive one.
                    Step::Map(f) => {
                        let [x, other, result] = &mut *self.spare;
                        a.store(x);
                        map::apply::<S, FMA>(
                            simd,
                            Map::One(f, &program.primitives),
                            x,
                            other,
                            result,
                        );
                        a = Lanes::load(simd, result);
                    }
                    Step::MapBoth(op, register) => {
                        let [x, _, result] = &mut *self.spare;
                        a.store(x);
                        map::apply::<S, FMA>(
                            simd,
                            Map::Both(op),
                            x,
                            &mut self.registers[register as usize],
                            result,
                        );
                        a = Lanes::load(simd, result);
                    }
                    _ => {
                        a.store(&mut self.spare[0]);
                        let result =
                            with::<S, FMA, _>(simd, SlowStep { machine: self, step, block, data });
                        a = Lanes::load(simd, &self.spare[result]);
                    }
                }
                if let Some(register) = self.registers.get_mut(*store as usize) {
                    a.store(register);
                }
            }
        }
    }
}

/// A step that is made out of line, since the loop is fastest when it is small.
struct SlowStep<'a, 'b> {
    machine: &'a mut Machine<'b>,
    step: &'a Step,
    block: usize,
    data: &'a [Block],
}

impl Vectorized for SlowStep<'_, '_> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd, const FMA: bool>(self, simd: S) -> usize {
        self.machine.slow_step::<S, FMA>(simd, self.step, self.block, self.data)
    }
}

impl Numbers<'_> {
    #[inline(always)]
    fn read(&self) -> &[f64] {
        match self {
            Self::Own(numbers) => numbers,
            Self::Shared(numbers) => numbers,
        }
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn start_of(&self, plane: Plane) -> usize {
        plane as usize * self.stride
    }

    #[inline(always)]
    fn spilled(&mut self, block: usize, index: u32) -> &mut Block {
        let Launch { program, .. } = self.launch;
        &mut self.spill[(block - self.blocks.start) * program.spills.max(program.writes.len())
            + index as usize]
    }

    /// A step on the accumulator in the first spare block. Returns the spare
    /// block that holds the accumulator afterwards.
    #[inline(always)]
    fn slow_step<S: Simd, const FMA: bool>(
        &mut self,
        simd: S,
        step: &Step,
        block: usize,
        data: &[Block],
    ) -> usize {
        let layout = self.launch.layout;
        let stride = self.stride;
        let [a, other, result] = &mut *self.spare;
        let operand = |registers, x: Operand| x.find([registers, data]);
        match *step {
            Step::Combine { op, x, swapped } | Step::Zip { op, x, swapped } => {
                *other = *operand(self.registers, x);
                let (a, b) = if swapped { (other, a) } else { (a, other) };
                map::apply::<S, FMA>(simd, Map::Zip(op), a, b, result);
            }
            Step::Read(column, plane) => {
                let plane = &self.numbers.read()[plane as usize * stride..];
                read(simd, layout, column, block, plane, result);
            }
            Step::ReadRecord(index) => {
                let Record { columns, plane, registers } =
                    &self.launch.program.records[index as usize];
                let plane = &self.numbers.read()[*plane as usize * stride..];
                let Ok(blocks) = self.registers.get_disjoint_mut(*registers) else {
                    unreachable!("a record's registers differ")
                };
                if let Access::Gather(slots) = layout.access(columns[0], block) {
                    read_record(
                        simd,
                        &layout.gathers[slots as usize],
                        plane,
                        columns.len(),
                        blocks,
                    );
                } else {
                    for (&column, out) in columns.iter().zip(blocks) {
                        read(simd, layout, column, block, plane, out);
                    }
                }
                return 0;
            }
            _ => {
                self.slow_sink::<S, FMA>(simd, step, block, data);
                return 0;
            }
        }
        2
    }

    /// A step that sends the accumulator somewhere, and leaves it as it is.
    #[inline(always)]
    fn slow_sink<S: Simd, const FMA: bool>(
        &mut self,
        simd: S,
        step: &Step,
        block: usize,
        data: &[Block],
    ) {
        let Launch { program, layout, .. } = *self.launch;
        let (a, sources) = (&self.spare[0], [&*self.registers, data]);
        let used = layout.used(block);
        let (first, count, blocks) = match *step {
            Step::Reduce(index) => {
                return reduce_partly(simd, a, &[1.0; LANES], used, &mut self.sums[index as usize]);
            }
            Step::ReduceSquare(index) => {
                return reduce_partly(simd, a, a, used, &mut self.sums[index as usize]);
            }
            Step::ReduceProducts(start, end) => {
                for &(x, index) in &program.lists[start as usize..end as usize] {
                    reduce_partly(simd, a, x.find(sources), used, &mut self.sums[index as usize]);
                }
                return;
            }
            Step::WriteRecord(index, [start, end]) => {
                let (operands, mut blocks) =
                    (&program.lists[start as usize..end as usize], [a; RECORD]);
                for (block, (x, _)) in blocks.iter_mut().zip(operands) {
                    *block = x.find(sources);
                }
                (index, operands.len(), blocks)
            }
            Step::Write(index, _) => (index, 1, [a; RECORD]),
            _ => return,
        };
        let writes = &program.writes[first as usize..][..count];
        if let Numbers::Own(numbers) = &mut self.numbers {
            let plane = &mut numbers[writes[0].plane as usize * self.stride..];
            Scatter { layout, index: block, writes, blocks, plane }.run::<S, FMA>(simd);
        } else {
            let row = (block - self.blocks.start) * program.writes.len() + first as usize;
            self.spill[row..][..count]
                .iter_mut()
                .zip(blocks)
                .for_each(|(spilled, block)| *spilled = *block);
        }
    }
}

#[inline(always)]
fn reduce_partly<S: Simd>(simd: S, a: &Block, b: &Block, used: usize, sums: &mut [f64; 4]) {
    let products = Lanes::load(simd, a).mul(Lanes::load(simd, b));
    add_to(sums, products.below(used, Lanes::splat(simd, 0.0)).fold());
}

#[inline(always)]
fn add_to<S: Simd>(sums: &mut [f64; 4], more: f64x4<S>) {
    (f64x4::load_array_ref(more.simd, sums) + more).store_array(sums);
}

struct Operands<'a, S> {
    simd: S,
    sources: [&'a [Block]; 2],
    scalars: &'a [f64],
}

impl<S: Simd> Operands<'_, S> {
    #[inline(always)]
    fn block(&self, operand: Operand) -> Lanes<S> {
        Lanes::load(self.simd, operand.find(self.sources))
    }

    #[inline(always)]
    fn scalar(&self, index: u32) -> Lanes<S> {
        Lanes::splat(self.simd, self.scalars[index as usize])
    }
}

/// Makes the writes that threads spilled, in the order that one thread would have.
pub(super) fn write_spilled(
    launch: &Launch,
    spilled: &[Block],
    numbers: &mut [f64],
    stride: usize,
) {
    let Launch { level, program, layout, .. } = *launch;
    for (index, mut spilled) in spilled.chunks(program.writes.len()).enumerate() {
        for writes in program.writes.chunk_by(|write, _| write.goes_on) {
            let blocks = std::array::from_fn(|at| &spilled[at.min(writes.len() - 1)]);
            let plane = &mut numbers[writes[0].plane as usize * stride..];
            dispatch(level, Scatter { layout, index, writes, blocks, plane });
            spilled = &spilled[writes.len()..];
        }
    }
}
