//! L-BFGS on the extended Rosenbrock function of a million variables, counting allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ops::ControlFlow;

use thalweg::prelude::*;
use thalweg_benches::speed::objectives::rosenbrock;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Solves on one thread, checks the answer and the allocations, and returns a report.
fn solve(solver: impl Minimize, n: usize) -> String {
    let calls = Cell::new(0);
    let f = |x: &[Var]| {
        calls.set(calls.get() + 1);
        x.chunks(2).map(rosenbrock).sum()
    };
    // After each iteration: the closure's calls, and the allocations.
    let mut counts = Vec::with_capacity(10_000);
    let solver = solver.threads(1).observer(|_| {
        counts.push((calls.get(), ALLOCATIONS.get()));
        ControlFlow::Continue(())
    });
    let solution =
        solver.minimize_autodiff(f, &[-1.2, 1.0].repeat(n / 2)).expect("a valid problem");
    drop(solver);
    assert!(
        solution.converged() && solution.x.iter().all(|x| (x - 1.0).abs() < 1e-6),
        "{solution}"
    );

    let (last_calls, last_allocations) = counts[counts.len() - 1];
    // The plan is made, and first used, by the end of the iteration after the last recording.
    let first = 1 + counts.iter().position(|count| count.0 == last_calls).unwrap_or_default();
    assert!(2 * first < counts.len(), "most iterations must replay: {counts:?}");
    let allocations = last_allocations - counts[first].1;
    assert_eq!(allocations, 0, "{counts:?}");
    format!("{solution}\n  {allocations} allocations after iteration {first}")
}

fn main() {
    println!("{}", solve(Lbfgs::new(), 1_000_000));
}

#[test]
fn an_iteration_allocates_nothing_once_it_replays() {
    const N: usize = 2000;
    solve(Lbfgs::new(), N);
    solve(Lbfgs::new().bounds(&[-1.5; N], &[1.5; N]), N);
    solve(ConjugateGradient::new(), N);
}
