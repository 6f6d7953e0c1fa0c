//! What one step of a recurrence must do in order: its values, or its share of a linear sweep.
//!
//! All that does not depend on the step before is left to a kernel, which computes it for 32 steps
//! at a time. In the rest, sums and products become multiply-adds and inner products.

use super::graph::{Expr, Graph, Id, Sink};
use super::vectorize::{Kind, Statement, Step, vectorize};
use super::{Compiled, Task, derive, emit};
use crate::digest::FastMap;
use crate::plan::{Origin, Routine};
use crate::primitives::{Binary, Unary};
use crate::simd::{Function1, Input, LANES, Plane, Port, Program};
use crate::tape::Tables;

/// Fewer terms are faster as multiply-adds.
const SHORTEST_DOT: usize = 4;

/// For [`Task::Carry`]. `main` spills what the sequential program reads.
pub(super) fn compile(routine: &Routine, tables: &Tables, plane: Plane, careful: bool) -> Compiled {
    let (mut graph, mut sinks) = derive::derive(routine, tables, Task::Carry(plane), careful);
    if plane != Plane::Value && !careful {
        graph = graph.with_factors_joined(&mut sinks);
    }
    let ends: Vec<Id> = sinks.iter().map(|sink| graph.scaled(sink.factor, sink.node)).collect();
    let negatives = negate_scalars(&mut graph);
    let constants = [1.0, -0.0, -1.0].map(|number| graph.constant(number));
    let count = routine.results.len();
    let mut states = vec![None; count];
    for leaf in &routine.leaves {
        if let Origin::Carried(result) = leaf.origin {
            let backward = Expr::Read(routine.results[result as usize].1, Plane::Curvature);
            let read =
                if plane == Plane::Adjoint { backward } else { Expr::Read(leaf.port, plane) };
            states[result as usize] = graph.find(read);
        }
    }
    let mut inputs = vec![None; graph.exprs.len()];
    for (result, &(_, port)) in (0..).zip(&routine.results) {
        let own = graph.find(Expr::Read(port, Plane::Adjoint));
        own.into_iter().for_each(|id| inputs[id as usize] = Some((Input::Result, result)));
    }
    let mut ordered: Vec<bool> = inputs.iter().map(Option::is_some).collect();
    states.iter().flatten().for_each(|&id| ordered[id as usize] = true);
    for (id, expr) in graph.exprs.iter().enumerate() {
        ordered[id] |= expr.operands().any(|operand| ordered[operand as usize]);
    }

    let roots = ends.iter().copied().chain(constants).chain(negatives.values().copied());
    let uses = graph.count_uses(roots, |id| ordered[id as usize] || graph.uniform[id as usize]);
    let mut scalars = Program { primitives: graph.primitives.clone(), ..Program::default() };
    let mut spills = Vec::new();
    for (id, &expr) in graph.exprs.iter().enumerate().filter(|at| uses[at.0] > 0 && !ordered[at.0])
    {
        inputs[id] = Some(if graph.uniform[id] {
            let scalar = |id: Id| inputs[id as usize].map_or(0, |input| input.1);
            scalars.prologue.push(expr.scalar_step(scalar));
            (Input::Scalar, scalars.prologue.len() as u32 - 1)
        } else if let Expr::Read(Port::Data(column), _) = expr {
            (Input::Data, column * LANES as u32)
        } else {
            spills.push(Sink::spill(id as Id, spills.len() as u32));
            (Input::Spilled, ((spills.len() - 1) * LANES) as u32)
        });
    }

    let mut statements = Fuser { graph: &graph, uses, ordered, constants, negatives }.statements();
    // Each result needs a register that is its own, and that every step fills.
    let mut is_free = vec![false; inputs.len()];
    statements.iter().for_each(|statement| is_free[statement.id as usize] = true);
    let mut own = |&id: &Id| {
        if std::mem::take(&mut is_free[id as usize]) {
            return id;
        }
        let (copy, operands) = (inputs.len() as Id, vec![id, constants[0], constants[1]]);
        statements.push(Statement { id: copy, kind: Kind::MulAdd, operands });
        inputs.push(None);
        copy
    };
    let ends: Vec<Id> = ends.iter().map(&mut own).collect();
    let next = &ends[ends.len() - count..];
    let state = states.iter().zip(next).map(|(&old, &new)| Some([old?, new])).collect();
    let step = Step {
        statements,
        inputs,
        state,
        writes: ends[..count].to_vec(),
        identity: [constants[0], constants[1]],
    };
    let sequential = Some(Box::new(vectorize(step, scalars)));
    Compiled { prepare: None, main: emit::emit(&graph, &spills, &[]), sequential }
}

/// The negative of each scalar whose product is subtracted, so that the product can be added instead.
fn negate_scalars(graph: &mut Graph) -> FastMap<Id, Id> {
    let subtracted = graph.exprs.iter().filter_map(|expr| match *expr {
        Expr::Zip(Binary::Sub, _, b) => Some(graph.exprs[b as usize]),
        _ => None,
    });
    let factors = subtracted
        .filter(|expr| matches!(expr, Expr::Zip(Binary::Mul, ..)))
        .flat_map(Expr::operands);
    let scalars: Vec<Id> = factors.filter(|&id| graph.uniform[id as usize]).collect();
    scalars.into_iter().map(|id| (id, graph.scaled(-1.0, id))).collect()
}

/// Takes the products and sums that have one use into the sum that uses them.
struct Fuser<'a> {
    graph: &'a Graph,
    /// 0 for what has been taken in.
    uses: Vec<u32>,
    ordered: Vec<bool>,
    /// 1 and −0, which change nothing as a factor and as a term; and −1.
    constants: [Id; 3],
    negatives: FastMap<Id, Id>,
}

impl Fuser<'_> {
    /// Operands come before their users.
    fn statements(mut self) -> Vec<Statement> {
        let mut statements = Vec::new();
        for (id, &expr) in self.graph.exprs.iter().enumerate().rev() {
            let (kind, operands) = match expr {
                _ if self.uses[id] == 0 || !self.ordered[id] => continue,
                Expr::Read(..) => continue,
                _ if let Some([a, b]) = self.factors(id as Id) => {
                    (Kind::MulAdd, vec![a, b, self.constants[1]])
                }
                Expr::Zip(op @ (Binary::Add | Binary::Sub), a, b) => self.sum(op, a, b),
                Expr::Zip(op, a, b) => (Kind::Zip(op), vec![a, b]),
                Expr::Map(f, x) => (Kind::Map(f), vec![x]),
            };
            statements.push(Statement { id: id as Id, kind, operands });
        }
        statements.reverse();
        statements
    }

    fn is_spare(&self, id: Id) -> bool {
        !self.graph.careful && self.uses[id as usize] == 1 && self.ordered[id as usize]
    }

    /// In an order that like products share: a scalar first, and what waits for the step before last.
    fn factors(&self, id: Id) -> Option<[Id; 2]> {
        let rank = |id: Id| (self.ordered[id as usize], !self.graph.uniform[id as usize]);
        match self.graph.exprs[id as usize] {
            Expr::Zip(Binary::Mul, a, b) => Some(if rank(b) < rank(a) { [b, a] } else { [a, b] }),
            Expr::Map(Function1::Builtin(Unary::Square), a) => Some([a, a]),
            _ => None,
        }
    }

    /// A term of a sum, as a product.
    fn term(&mut self, id: Id) -> [Id; 2] {
        let factors = self.factors(id).filter(|_| self.is_spare(id));
        self.uses[id as usize] -= u32::from(factors.is_some());
        factors.unwrap_or([self.constants[0], id])
    }

    /// A chain of additions or of subtractions, in the order that they were made, or its last if it
    /// is short.
    fn sum(&mut self, op: Binary, a: Id, b: Id) -> (Kind, Vec<Id>) {
        let ([one, _, minus_one], adds) = (self.constants, op == Binary::Add);
        let link = |(chain, term): (Id, Id)| match self.graph.exprs[chain as usize] {
            Expr::Zip(its, p, q) if its == op && self.is_spare(chain) => {
                Some((chain, term, (p, q)))
            }
            _ => None,
        };
        let (mut chains, mut terms, mut first) = (Vec::new(), Vec::new(), (a, b));
        while let Some((chain, term, before)) =
            link(first).or_else(|| link((first.1, first.0)).filter(|_| adds))
        {
            chains.push(chain);
            terms.push(term);
            first = before;
        }
        terms.push(first.1);
        if terms.len() + 1 >= SHORTEST_DOT {
            chains.into_iter().for_each(|chain| self.uses[chain as usize] = 0);
            // x − p − q is −(−x + p + q).
            let (start, sign) =
                if adds { (self.term(first.0), one) } else { ([minus_one, first.0], minus_one) };
            let terms = [start].into_iter().chain(terms.into_iter().rev().map(|id| self.term(id)));
            let operands: Vec<Id> = terms.flatten().chain([sign]).collect();
            return (Kind::Dot(operands.len() as u32 / 2), operands);
        }
        // The later product is the one that the sum would wait for.
        let is_product = |id: Id| self.is_spare(id) && self.factors(id).is_some();
        let (product, addend) =
            if adds && is_product(a) && !is_product(b) { (a, b) } else { (b, a) };
        let [p, q] = self.term(product);
        match self.negatives.get(&p) {
            _ if adds => (Kind::MulAdd, vec![p, q, addend]),
            _ if p == one => (Kind::MulAdd, vec![minus_one, q, addend]),
            Some(&negative) => (Kind::MulAdd, vec![negative, q, addend]),
            None => (Kind::MulSub, vec![p, q, addend]),
        }
    }
}
