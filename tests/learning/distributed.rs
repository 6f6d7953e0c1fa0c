//! Distributed runs, with threads for ranks. .ci/checks/mpi.sh runs real processes.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::Duration;

use thalweg::distributed::Group;
use thalweg::prelude::*;

use crate::mistakes::assert_names;
use crate::support::{assert_solved, noise};

/// A rank with a channel to and from each rank. One that is left waiting panics.
struct Thread {
    rank: usize,
    outboxes: Vec<Sender<Vec<f64>>>,
    inboxes: Vec<Receiver<Vec<f64>>>,
}

impl Group for Thread {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.inboxes.len()
    }

    fn sum(&self, numbers: &mut [f64]) {
        self.outboxes.iter().for_each(|outbox| outbox.send(numbers.to_vec()).unwrap());
        numbers.fill(0.0);
        for inbox in &self.inboxes {
            let part = inbox.recv().expect("a rank left without a word");
            assert_eq!(part.len(), numbers.len());
            numbers.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        }
    }
}

/// Runs `work` on each of three ranks, and checks that they are in step afterwards.
fn on_ranks<T: Send>(work: impl Fn(&Thread) -> T + Sync) -> [T; 3] {
    let mut ranks =
        [0, 1, 2].map(|rank| Thread { rank, outboxes: Vec::new(), inboxes: Vec::new() });
    for (from, to) in (0..3).flat_map(|from| (0..3).map(move |to| (from, to))) {
        let (outbox, inbox) = channel();
        ranks[from].outboxes.push(outbox);
        ranks[to].inboxes.push(inbox);
    }
    let run = |group: Thread| {
        let (result, mut count) = (work(&group), [1.0]);
        group.sum(&mut count);
        assert_eq!(count, [3.0]);
        result
    };
    thread::scope(|scope| {
        ranks.map(|group| scope.spawn(|| run(group))).map(|rank| rank.join().unwrap())
    })
}

/// The solution that all ranks have, to the bit.
#[track_caller]
fn shared(outcomes: [Result<Solution, thalweg::Error>; 3]) -> Solution {
    let [first, rest @ ..] = outcomes.map(Result::unwrap);
    let essence = |s: &Solution| (s.x.clone(), s.value, s.status, s.iterations, s.evaluations);
    rest.iter().for_each(|other| assert_eq!(essence(other), essence(&first)));
    first
}

const N: usize = 5;
const ROWS: usize = 50;

fn logistic<S: Scalar>(w: &[S], rows: &[f64]) -> S {
    let margin = |row: &[f64]| {
        w.iter().zip(row).map(|(&w, a)| w * *a).sum::<S>() * (row[0] + row[N]).signum()
    };
    rows.chunks(N + 1).map(|row| (-margin(row)).softplus()).sum()
}

fn table() -> Vec<f64> {
    noise(1, ROWS * (N + 1))
}

fn rows_of(group: &Thread) -> Vec<f64> {
    let share = group.share(ROWS);
    table()[share.start * (N + 1)..share.end * (N + 1)].to_vec()
}

fn agrees_with_one_process(solver: impl Minimize + Clone + Sync + std::fmt::Debug) {
    let alone = solver.minimize_autodiff(|w| logistic(w, &table()), &[0.0; N]).unwrap();
    let together = shared(on_ranks(|group| {
        let rows = rows_of(group);
        solver.clone().across(group).minimize_autodiff(|w| logistic(w, &rows), &[0.0; N])
    }));
    assert_solved(&together, &alone.x, 1e-7, solver);
    assert!((together.value - alone.value).abs() < 1e-11);
}

#[test]
fn solvers_run_unchanged() {
    agrees_with_one_process(Lbfgs::new());
    agrees_with_one_process(NewtonCg::new().bounds(&[-0.1; N], &[1.0; N]));
    agrees_with_one_process(Newton::new());
    agrees_with_one_process(Auto::new());
    agrees_with_one_process(Fista::new(prox::L1::new(1.0)));
    agrees_with_one_process(Admm::new(prox::L1::new(1.0)));
    agrees_with_one_process(Sgd::new(0.1));
    let differenced = shared(on_ranks(|group| {
        Bfgs::new().across(group).minimize(|x| (x[0] - group.rank as f64).powi(2), &[5.0])
    }));
    assert_solved(&differenced, &[1.0], 1e-6, "differences");
}

#[test]
fn consensus_finds_the_pooled_fit() {
    let (table, penalty) = (table(), || prox::L1::new(1.0));
    let pooled =
        Fista::new(penalty()).minimize_autodiff(|w| logistic(w, &table), &[0.0; N]).unwrap();
    assert!(pooled.x.contains(&0.0));
    // Four rows cannot determine five weights, so no shard has a minimum of its own.
    let shards: Vec<&[f64]> = table.chunks(4 * (N + 1)).collect();
    let loss = |w: &[Var], rows: &&[f64]| logistic(w, rows);
    let local = ConsensusAdmm::new(penalty()).minimize_shards(loss, &shards, &[0.0; N]).unwrap();
    let one_each = shared(on_ranks(|group| {
        let rows = rows_of(group);
        ConsensusAdmm::new(penalty())
            .across(group)
            .minimize_autodiff(|w| logistic(w, &rows), &[0.0; N])
    }));
    let uneven = shared(on_ranks(|group| {
        let mine = [&shards[..10], &[], &shards[10..]][group.rank];
        ConsensusAdmm::new(penalty()).across(group).minimize_shards(loss, mine, &[0.0; N])
    }));
    for solution in [local, one_each, uneven] {
        assert_solved(&solution, &pooled.x, 1e-7, "consensus");
        assert!(solution.x.contains(&0.0) && (solution.value - pooled.value).abs() < 1e-10);
    }
    assert_names(
        ConsensusAdmm::new(penalty()).minimize_shards(loss, &[], &[0.0; N]),
        "`shards` is empty",
    );
}

#[test]
fn budgets_hold_on_every_rank_though_some_record_more() {
    for budget in 1..=30 {
        let run = |group: &Thread, consensus: bool| {
            let (rows, calls) = (rows_of(group), Cell::new(0));
            let f = |w: &[Var]| (calls.set(calls.get() + 1), logistic(w, &rows)).1;
            let replay = [Replay::Never, Replay::Always, Replay::Auto][group.rank];
            let solution = if consensus {
                let solver = ConsensusAdmm::new(prox::Zero).max_evaluations(budget).replay(replay);
                solver.across(group).minimize_autodiff(f, &[0.0; N])
            } else {
                let solver = NewtonCg::new().max_evaluations(budget).replay(replay);
                solver.across(group).minimize_autodiff(f, &[0.0; N])
            };
            assert!(calls.get() <= budget);
            solution
        };
        for consensus in [false, true] {
            let solution = shared(on_ranks(|group| run(group, consensus)));
            assert!(
                solution.status != Status::Failed && solution.evaluations <= budget,
                "{solution}"
            );
        }
    }
}

#[test]
fn a_kink_on_one_rank_is_seen_by_all() {
    // On x ≥ 0 the sum is x² − x/4. At the tie, its slope seems to point out of the box.
    let found = shared(on_ranks(|group| {
        let f = |x: &[Var]| match group.rank {
            0 => 0.75 * x[0],
            1 => x[0] * x[0],
            _ => -x[0].max(0.0),
        };
        Lbfgs::new().bounds(&[0.0], &[5.0]).across(group).minimize_autodiff(f, &[0.0])
    }));
    assert!(found.converged() && (found.x[0] - 0.125).abs() < 1e-6, "{found}");
}

#[test]
fn one_ranks_clock_or_observer_stops_all() {
    let f = |x: &[Var]| (x[0] - 9.0).cosh();
    let late = shared(on_ranks(|group| {
        let limit = if group.rank == 1 { Duration::ZERO } else { Duration::MAX };
        Lbfgs::new().max_time(limit).across(group).minimize_autodiff(f, &[0.0])
    }));
    assert_eq!(late.status, Status::MaxTime);
    let stopped = shared(on_ranks(|group| {
        let solver = ConsensusAdmm::new(prox::Zero).across(group).observer(|progress| {
            if (group.rank, progress.iteration) == (2, 3) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        solver.minimize_autodiff(f, &[0.0])
    }));
    assert_eq!((stopped.status, stopped.iterations), (Status::Stopped, 3));
}

#[test]
fn a_mistake_on_one_rank_is_an_error_on_all() {
    let [first, second, third] = on_ranks(|group| {
        let x0 = [if group.rank == 1 { f64::NAN } else { 0.0 }];
        Lbfgs::new().across(group).minimize_autodiff(|x| x[0].cosh(), &x0)
    });
    assert_names(second, "`x0[0]` is NaN");
    [first, third].into_iter().for_each(|outcome| assert_names(outcome, "rank 1 failed"));

    for x0 in [&[0.0, 0.0][..], &[1.0]] {
        let outcomes = on_ranks(|group| {
            Lbfgs::new()
                .across(group)
                .minimize_autodiff(|x| x[0].cosh(), if group.rank == 0 { x0 } else { &[0.0] })
        });
        outcomes.into_iter().for_each(|outcome| assert_names(outcome, "out of step"));
    }

    let [first, _, third] = on_ranks(|group| {
        Lbfgs::new().across(group).minimize_autodiff(|x| (x[0] - group.rank as f64).ln(), &[1.5])
    });
    assert_names(first, "not finite at the start");
    assert_names(third, "`ln(-0.5)`");
}

#[test]
fn ranks_that_would_end_apart_fail_together() {
    let solution = shared(on_ranks(|group| {
        let solver = Lbfgs::new().max_iterations(2 + 100 * group.rank).across(group);
        let outcome = solver.minimize_autodiff(|x| (x[0] - 9.0).cosh(), &[0.0]);
        assert!(outcome.as_ref().unwrap().notes[0].contains("out of step"));
        outcome
    }));
    assert_eq!(solution.status, Status::Failed);
}

#[test]
fn a_later_error_panic_or_nan_on_one_rank_ends_all() {
    for (fault, consensus, after) in
        (0..3).flat_map(|fault| (2..9).map(move |k| (fault, k % 2 == 0, k)))
    {
        let outcomes = on_ranks(|group| {
            let calls = Cell::new(0);
            let f = |x: &[Var]| {
                let is_due = group.rank == 2 && calls.replace(calls.get() + 1) >= after;
                match fault {
                    0 if is_due => dot(&[1.0, 2.0], x),
                    1 if is_due => std::panic::resume_unwind(Box::new(())),
                    2 if is_due => f64::NAN * x[0],
                    _ => (x[0] - 9.0).cosh(),
                }
            };
            let run = || {
                if consensus {
                    ConsensusAdmm::new(prox::Zero)
                        .replay(Replay::Never)
                        .across(group)
                        .minimize_autodiff(f, &[0.0])
                } else {
                    Lbfgs::new().replay(Replay::Never).across(group).minimize_autodiff(f, &[0.0])
                }
            };
            catch_unwind(AssertUnwindSafe(run)).ok()
        });
        assert_eq!(outcomes[2].is_none(), fault == 1);
        for solution in outcomes.into_iter().flatten().map(Result::unwrap) {
            assert!(
                !solution.converged() && (fault == 2 || solution.status == Status::Failed),
                "{solution}"
            );
        }
    }
}

#[test]
fn a_nan_at_one_ranks_trial_point_makes_all_step_back() {
    let solution = shared(on_ranks(|group| {
        let f = |x: &[Var]| if group.rank == 0 { -x[0].ln() } else { 5.0 * x[0] };
        Lbfgs::new().across(group).minimize_autodiff(f, &[1.0])
    }));
    assert_solved(&solution, &[0.1], 1e-9, "pole");
}
