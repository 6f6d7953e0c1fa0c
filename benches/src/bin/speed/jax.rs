//! Runs `python/jax_peer.py`, and checks what it computed.

use thalweg_benches::python::run_with_jax;
use thalweg_benches::speed::Workload;

use crate::Outcome;
use crate::ratios::{check_gradient, check_hvp};

/// Seconds, for whichever formulation is best at each.
pub struct Times {
    pub call: f64,
    /// Compiling, and 100 calls.
    pub first_hundred: f64,
}

pub fn gradient(workload: &Workload) -> Outcome<Option<Times>> {
    run("gradient", workload, |result| check_gradient("JAX", workload, result[0], &result[1..]))
}

pub fn hvp(workload: &Workload) -> Outcome<Option<Times>> {
    run("hvp", workload, |result| check_hvp("JAX", workload, result))
}

fn run(
    derivative: &str,
    workload: &Workload,
    check: impl Fn(&[f64]) -> Outcome,
) -> Outcome<Option<Times>> {
    let arrays = [&workload.x[..], &workload.v, &workload.a, &workload.y];
    let arguments = [derivative, &workload.kind.to_string()];
    let Some(output) = run_with_jax("jax_peer.py", &arguments, &arrays)? else { return Ok(None) };

    let mut best = Times { call: f64::INFINITY, first_hundred: f64::INFINITY };
    for line in output.lines() {
        let numbers = line.split(' ').map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let ([call, first_hundred], result) =
            numbers.split_first_chunk().ok_or("jax_peer.py printed too little")?;
        check(result)?;
        best = Times {
            call: best.call.min(*call),
            first_hundred: best.first_hundred.min(*first_hundred),
        };
    }
    Ok(Some(best))
}
