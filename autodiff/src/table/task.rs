//! What is computed for a row: as a program for the lanes, or for one row by sweeps.
//!
//! Each task has results that are summed over the rows, its *totals*, and results that each row
//! keeps, its *spills*.

use std::cell::RefCell;

use super::Outputs;
use super::path::Path;
use super::scratch::Sweeper;
use crate::plan::{Target, compile_tape};
use crate::request::Request;
use crate::scalar::Core;
use crate::simd::{Plane, Port, Program};
use crate::tape::Tape;
use crate::{Context, Dual, Error, Var};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Task {
    /// Spills what the open guards find, and whether a block inside the row failed.
    Guards,
    /// The outputs.
    Values,
    /// The outputs' tangents.
    Tangents,
    /// Spills the adjoints of what is looked up, and sums those of what is captured.
    Adjoints,
    /// As `Adjoints` for one sum of weight 1, whose value is one more total.
    Gradient,
    /// As `Adjoints`, but their tangents.
    Curvatures,
    /// Spills each output's slopes, in the order of [`Path::dependence`].
    Slopes,
    /// Sums |adjoint × value| over the nodes.
    Rounding,
}

/// A row's inputs, and its outputs' weights. What the task does not read may be missing.
#[derive(Clone, Copy)]
pub(super) struct Row<'a, S> {
    pub inputs: &'a [S],
    pub tangents: &'a [S],
    pub weights: &'a [S],
}

impl Task {
    pub const COUNT: usize = 8;

    pub fn has_direction(self) -> bool {
        matches!(self, Self::Tangents | Self::Curvatures)
    }

    pub fn has_weights(self) -> bool {
        matches!(self, Self::Adjoints | Self::Curvatures | Self::Rounding)
    }

    /// How many spills it has, and how many totals. Its results come in that order.
    pub fn results(self, path: &Path) -> (usize, usize) {
        let outputs = path.tape.outputs.len();
        match self {
            Self::Guards => (path.tape.guards.len().saturating_sub(path.first_open) + 1, 0),
            Self::Values | Self::Tangents if path.outputs == Outputs::Summed => (0, outputs),
            Self::Values | Self::Tangents => (outputs, 0),
            Self::Adjoints | Self::Curvatures => (path.looked_up.len(), path.captured.len()),
            Self::Gradient => (path.looked_up.len(), path.captured.len() + 1),
            Self::Slopes => (path.dependence().iter().map(Vec::len).sum(), 0),
            Self::Rounding => (0, 1),
        }
    }

    /// The program reads as data the row's entries, what it looks up, the tangents of that, and its
    /// own weights. Its uniforms are what is captured, and in the adjoint plane a sum's weights.
    pub fn compile(self, path: &Path, careful: bool) -> Program {
        let (inputs, outputs) = (path.tape.inputs, path.tape.outputs.len());
        let (own, looked_up) = (path.looked_up.end, path.looked_up.len());
        let port = |input: usize, shift: usize| match input.checked_sub(own) {
            Some(captured) => Port::Uniform(captured as u32),
            None => Port::Data((input + shift) as u32),
        };
        let mut reads: Vec<_> = (0..inputs).map(|input| (port(input, 0), Plane::Value)).collect();
        if self.has_direction() {
            reads.extend(path.variables().map(|input| (port(input, looked_up), Plane::Tangent)));
        }
        reads.extend((0..outputs).map(|output| match path.outputs {
            Outputs::Summed => (Port::Uniform(output as u32), Plane::Adjoint),
            Outputs::Listed => (Port::Data((own + looked_up + output) as u32), Plane::Adjoint),
        }));

        let (spills, targets) = (self.results(path).0, RefCell::new(Vec::new()));
        let plane = if self == Self::Curvatures { Plane::Curvature } else { Plane::Adjoint };
        let closure = |all: &[Var], kept: &mut Vec<Var>| {
            let (inputs, rest) = all.split_at(inputs);
            let (tangents, weights) = rest.split_at(rest.len() - outputs);
            let results = self.record(path, Row { inputs, tangents, weights }).into_iter();
            let targeted =
                results.enumerate().filter_map(|(index, result)| match index.checked_sub(spills) {
                    None => Some((result, Target::Spill(index as u32))),
                    Some(_) if result.vanishes() => None,
                    Some(total) => Some((
                        result,
                        Target::Slots { port: Port::Uniform(total as u32), plane, adds: true },
                    )),
                });
            (*kept, *targets.borrow_mut()) = targeted.unzip();
        };
        // The point is arbitrary, since no rule looks at a value, and recording cannot fail.
        let mut tape = Tape::default();
        let recorded = tape.record(&closure, &vec![0.5; reads.len()], Context::UNLIMITED);
        debug_assert!(recorded.is_ok());
        compile_tape(&tape, &reads, &targets.into_inner(), careful)
    }

    /// The results, by sweeps over a path without blocks that are themselves recorded.
    fn record(self, path: &Path, Row { inputs, tangents, weights }: Row<Var>) -> Vec<Var> {
        let (tape, weights) = (&path.tape, weights.iter().copied());
        let outputs = || tape.outputs.iter().map(|&slot| slot as usize);
        if self.has_direction() {
            let tangents = std::iter::repeat_n(Var::zero(), path.looked_up.start)
                .chain(tangents.iter().copied());
            let values = tape.values_of(inputs.iter().zip(tangents).map(|(&x, v)| Dual::new(x, v)));
            if self == Self::Tangents {
                return outputs().map(|slot| values[slot].tangent()).collect();
            }
            let adjoints = tape.adjoints_of(&values, weights.map(Dual::constant));
            return adjoints[path.variables()].iter().map(|adjoint| adjoint.tangent()).collect();
        }
        let values = tape.values_of(inputs.iter().copied());
        let slopes_of = |output: usize| {
            tape.adjoints_of(&values, (0..).map(|other| f64::from(other == output).into()))
        };
        match self {
            Self::Guards => {
                let open = tape.guards.iter().skip(path.first_open);
                open.map(|guard| values[guard.slot as usize]).chain([Var::zero()]).collect()
            }
            Self::Adjoints => tape.adjoints_of(&values, weights)[path.variables()].to_vec(),
            Self::Gradient => {
                let adjoints = slopes_of(0);
                path.variables()
                    .map(|at| adjoints[at])
                    .chain(outputs().map(|at| values[at]))
                    .collect()
            }
            Self::Slopes => {
                let row = |(output, inputs): (usize, &Vec<u32>)| {
                    let adjoints = slopes_of(output);
                    inputs.iter().map(|&input| adjoints[input as usize]).collect::<Vec<_>>()
                };
                path.dependence().iter().enumerate().flat_map(row).collect()
            }
            Self::Rounding => {
                let adjoints = tape.adjoints_of(&values, weights);
                let terms = adjoints.iter().zip(&values).skip(tape.inputs);
                vec![terms.map(|(adjoint, &value)| adjoint.chain(value).abs()).sum()]
            }
            _ => outputs().map(|slot| values[slot]).collect(),
        }
    }
}

impl Sweeper {
    /// Appends the task's results. `tape` is the path's, or this thread's copy of it.
    pub fn run(
        &mut self,
        task: Task,
        (path, tape): (&Path, &Tape),
        Row { inputs, tangents, weights }: Row<f64>,
        context: Context,
        results: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let Self { values, derivatives, product } = self;
        let vjp_follows = task.has_weights() || matches!(task, Task::Gradient | Task::Slopes);
        let outcome = tape.values_at(inputs, values, Context { vjp_follows, ..context });
        if task == Task::Guards {
            let open = tape.guards.iter().skip(path.first_open);
            results.extend(open.map(|guard| values[guard.slot as usize]));
            results.push(outcome.is_err().into());
            return Ok(());
        }
        outcome?;
        let direction = task.has_direction().then_some(tangents);
        let mut answer = |weights: Option<&[f64]>, product: &mut Vec<f64>| {
            product.resize(if weights.is_some() { tape.inputs } else { tape.outputs.len() }, 0.0);
            derivatives.answer(tape, values, Request { direction, weights }, product)
        };
        match task {
            Task::Guards | Task::Values | Task::Tangents => {
                answer(None, product)?;
                results.extend(&*product);
            }
            Task::Adjoints | Task::Curvatures | Task::Gradient => {
                answer(Some(if task == Task::Gradient { &[1.0] } else { weights }), product)?;
                results.extend(&product[path.variables()]);
                results.extend((task == Task::Gradient).then(|| values[tape.outputs[0] as usize]));
            }
            Task::Slopes => {
                let mut unit = vec![0.0; tape.outputs.len()];
                for (output, inputs) in path.dependence().iter().enumerate() {
                    unit[output] = 1.0;
                    answer(Some(&unit), product)?;
                    results.extend(inputs.iter().map(|&input| product[input as usize]));
                    unit[output] = 0.0;
                }
            }
            Task::Rounding => {
                results.push(derivatives.rounding(tape, values, weights, tape.inputs)?)
            }
        }
        Ok(())
    }
}
