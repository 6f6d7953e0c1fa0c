//! Random row programs agree with the same plain loop. `THALWEG_SEED=n` draws other programs, and
//! `THALWEG_EFFORT=n` draws n times as many.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select as one_of;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use thalweg::model::{Matrix, Table, inner, lookup};
use thalweg::prelude::*;

use crate::modes::{around, compare, noise};

/// A row is three numbers, and then an index.
const WIDTH: usize = 4;
const INPUTS: usize = 5;
const CHOICES: usize = 4;

#[derive(Clone, Debug)]
enum Formula {
    Constant(f64),
    /// An entry of this row, or of the one so many levels out.
    Entry(usize, usize),
    Captured(usize),
    /// What the row's index chooses among the captured numbers from this one on.
    Chosen(usize),
    Unary(u8, Box<Self>),
    Binary(u8, Box<[Self; 2]>),
    /// Compares the first two, and is one of the others; by `if` or by `select`.
    Branch(bool, Box<[Self; 4]>),
    /// A mean over the short table or the long one.
    Nested(bool, Box<Self>),
    Solve(Box<[Self; 2]>),
    Root(Box<Self>),
}

#[derive(Clone, Debug)]
struct Program {
    rows: usize,
    outputs: Vec<Formula>,
    is_summed: bool,
    /// Whether the table's results are the function's, or go through more arithmetic.
    is_last: bool,
}

fn formulas() -> impl Strategy<Value = Formula> {
    use Formula::*;
    let leaf = prop_oneof![
        1 => one_of(vec![0.0, 1.0, -0.37]).prop_map(Constant),
        3 => (0..2_usize, 0..WIDTH).prop_map(|(level, column)| Entry(level, column)),
        3 => (0..INPUTS + 3).prop_map(Captured),
        2 => (0..INPUTS).prop_map(Chosen),
    ];
    leaf.prop_recursive(4, 24, 3, |part| {
        let pair = || [part.clone(), part.clone()].prop_map(Box::new);
        let four = [part.clone(), part.clone(), part.clone(), part.clone()];
        prop_oneof![
            8 => (0..5_u8, part.clone()).prop_map(|(op, a)| Unary(op, a.into())),
            16 => (0..6_u8, pair()).prop_map(|(op, pair)| Binary(op, pair)),
            6 => (any::<bool>(), four).prop_map(|(is_if, parts)| Branch(is_if, parts.into())),
            3 => (prop::bool::weighted(0.2), part.clone()).prop_map(|(is_long, body)| Nested(is_long, body.into())),
            1 => pair().prop_map(Solve),
            1 => part.prop_map(|a| Root(a.into())),
        ]
    })
}

struct Data {
    numbers: Vec<f64>,
    table: Table,
}

impl Data {
    fn new(rows: usize) -> Self {
        let mut numbers = noise(rows as u64, rows * WIDTH);
        numbers.chunks_mut(WIDTH).for_each(|row| row[3] = (row[3].abs() * CHOICES as f64).floor());
        Self { table: Table::new(&numbers, WIDTH).unwrap(), numbers }
    }

    fn rows(&self) -> impl Iterator<Item = Vec<Var>> {
        self.numbers.chunks(WIDTH).map(|row| row.iter().map(|&entry| entry.into()).collect())
    }
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    has_blocks: bool,
    captured: &'a [Var],
    rows: [&'a [Var]; 2],
    /// The short table and the long one, while there is time for each.
    nested: [Option<&'a Data>; 2],
}

impl Scope<'_> {
    fn run(self, formula: &Formula) -> Var {
        match formula {
            Formula::Constant(number) => (*number).into(),
            Formula::Entry(level, column) => self.rows[*level][*column],
            Formula::Captured(at) => self.captured[*at],
            Formula::Chosen(first) if self.has_blocks => {
                lookup(&self.captured[*first..][..CHOICES], self.rows[0][3])
            }
            Formula::Chosen(first) => self.captured[first + self.rows[0][3].value() as usize],
            Formula::Unary(op, a) => {
                let rules: [fn(Var) -> Var; 5] =
                    [Var::sin, Var::tanh, |a| a * a, |a| -a, |a| (a * a + 1.0).ln()];
                rules[usize::from(*op)](self.run(a))
            }
            Formula::Binary(op, parts) => match (op, self.run(&parts[0]), self.run(&parts[1])) {
                (0, a, b) => a + b,
                (1, a, b) => a - b,
                (2, a, b) => a / (b * b + 1.0),
                (3, a, b) => a.max(b + 0.123),
                (_, a, b) => a * b,
            },
            Formula::Branch(is_if, parts) => {
                // The offset rules out ties, which rounding would decide.
                let (a, b) = (self.run(&parts[0]), self.run(&parts[1]) + 0.0123);
                if *is_if {
                    self.run(&parts[if a > b { 2 } else { 3 }])
                } else {
                    select(a.greater_than(b), self.run(&parts[2]), self.run(&parts[3]))
                }
            }
            Formula::Nested(is_long, body) => {
                let Some(data) = self.nested[usize::from(*is_long)] else { return self.run(body) };
                let nested = [self.nested[0].filter(|_| *is_long), None];
                let term =
                    |row: &[Var]| Scope { rows: [row, self.rows[0]], nested, ..self }.run(body);
                let sum = if self.has_blocks {
                    data.table.sum(term)
                } else {
                    data.rows().map(|row| term(&row)).sum()
                };
                sum / data.table.rows() as f64
            }
            Formula::Solve(parts) => {
                let (a, b) = (self.run(&parts[0]).sin(), self.run(&parts[1]));
                let entries = [a, 2.0.into(), 3.0.into(), -a];
                if self.has_blocks {
                    Matrix::from_slice(2, 2, &entries).solve(&[b, a])[0]
                } else {
                    a * (b + 2.0) / (a * a + 6.0)
                }
            }
            Formula::Root(a) => match self.run(a) {
                a if self.has_blocks => inner::root(|z| vec![z[0].sinh() - a], &[0.0])[0],
                a => a.asinh(),
            },
        }
    }
}

impl Program {
    fn run(&self, x: &[Var], [data, short, long]: [&Data; 3], has_blocks: bool) -> Vec<Var> {
        let captured = &[x, &[x[0] * x[1], 0.25.into(), x[2].cos()]].concat()[..];
        let nested = [Some(short), Some(long).filter(|_| self.rows < 10)];
        let outputs = |row: &[Var]| {
            let scope = Scope { has_blocks, captured, rows: [row, row], nested };
            self.outputs.iter().map(|formula| scope.run(formula)).collect::<Vec<_>>()
        };
        let results: Vec<Var> = match (has_blocks, self.is_summed) {
            (true, true) => data.table.sums(outputs),
            (true, false) => data.table.flat_map(outputs),
            (false, true) => {
                let rows: Vec<_> = data.rows().map(|row| outputs(&row)).collect();
                (0..self.outputs.len()).map(|i| rows.iter().map(|row| row[i]).sum()).collect()
            }
            (false, false) => data.rows().flat_map(|row| outputs(&row)).collect(),
        };
        if self.is_last {
            results
        } else {
            results.iter().map(|&y| (y * 0.1).sin() * x[4]).collect()
        }
    }
}

#[test]
fn random_row_programs_agree_with_the_plain_loop() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (cases, rng_seed) =
        (150 * setting("THALWEG_EFFORT", 1) as u32, RngSeed::Fixed(setting("THALWEG_SEED", 12)));
    let config = Config {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    };
    let programs =
        (one_of(vec![1, 9, 33, 70]), vec(formulas(), 1..4), any::<[bool; 2]>()).prop_map(
            |(rows, outputs, [is_summed, is_last])| Program { rows, outputs, is_summed, is_last },
        );
    let (short, long) = (Data::new(3), Data::new(130));
    let outcome = TestRunner::new(config).run(&programs, |program| {
        let data = [&Data::new(program.rows), &short, &long];
        let points = around(&noise(5, INPUTS), 0.3);
        compare(&|x| program.run(x, data, true), &|x| program.run(x, data, false), &points[..3])
            .map(drop)
            .map_err(TestCaseError::fail)
    });
    outcome.unwrap();
}
