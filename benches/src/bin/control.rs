//! Times one discretized optimal-control problem. `benches/python/constrained/control.py` runs it
//! beside CasADi with Ipopt, and states the problem.

use std::error::Error;
use std::ops::ControlFlow;
use std::time::Instant;

use thalweg::prelude::*;

const USAGE: &str = "usage: control oscillator|pendulum STEPS";
const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// Two states and a control at each node, with the trapezoidal rule between nodes.
struct Control {
    horizon: f64,
    rates: fn(&[Var]) -> [Var; 2],
    cost: fn(&[Var]) -> Var,
    limits: [(f64, f64); 3],
    first: [f64; 2],
    last: Option<[f64; 2]>,
}

/// Van der Pol's oscillator, brought to rest with limits on a state and on the control.
const OSCILLATOR: Control = Control {
    horizon: 10.0,
    rates: |z| [(1.0 - z[1] * z[1]) * z[0] - z[1] + z[2], z[0]],
    cost: |z| z[0] * z[0] + z[1] * z[1] + z[2] * z[2],
    limits: [(-0.25, f64::INFINITY), FREE, (-1.0, 1.0)],
    first: [0.0, 1.0],
    last: None,
};

/// A pendulum, swung upright with the least effort. The states are not in the objective.
const PENDULUM: Control = Control {
    horizon: 4.0,
    rates: |z| [z[1], z[2] - z[0].sin()],
    cost: |z| z[2] * z[2],
    limits: [FREE, FREE, (-1.5, 1.5)],
    first: [0.0, 0.0],
    last: Some([std::f64::consts::PI, 0.0]),
};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (control, steps): (Control, usize) = match &arguments[..] {
        [name, steps] if name == "oscillator" => (OSCILLATOR, steps.parse()?),
        [name, steps] if name == "pendulum" => (PENDULUM, steps.parse()?),
        _ => return Err(USAGE.into()),
    };
    let began = Instant::now();
    let (n, h) = (3 * (steps + 1), control.horizon / steps as f64);
    let (mut lower, mut upper): (Vec<f64>, Vec<f64>) =
        control.limits.into_iter().cycle().take(n).unzip();
    for (at, state) in [(0, Some(control.first)), (n - 3, control.last)] {
        for bound in [&mut lower, &mut upper] {
            state.inspect(|state| bound[at..at + 2].copy_from_slice(state));
        }
    }
    let defects = |z: &[Var]| {
        let rates: Vec<[Var; 2]> = z.chunks(3).map(control.rates).collect();
        let defect = |k: usize, i: usize| {
            z[3 * k + 3 + i] - z[3 * k + i] - 0.5 * h * (rates[k][i] + rates[k + 1][i])
        };
        (0..steps).flat_map(|k| [defect(k, 0), defect(k, 1)]).collect()
    };
    let zeros = vec![0.0; 2 * steps];
    let mut first_iteration = None;
    let solution = InteriorPoint::new()
        .threads(1)
        .bounds(&lower, &upper)
        .subject_to(Constraints::new().between(defects, &zeros, &zeros))
        .observer(|_| {
            first_iteration.get_or_insert_with(Instant::now);
            ControlFlow::Continue(())
        })
        .minimize_autodiff(|z| h * z.chunks(3).map(control.cost).sum::<Var>(), &vec![0.0; n])?;
    let (total, solve) = (began.elapsed(), first_iteration.unwrap_or(began).elapsed());
    if !solution.converged() {
        return Err(solution.status.to_string().into());
    }
    let (total, solve, peak) =
        (total.as_secs_f64(), solve.as_secs_f64(), thalweg_benches::memory::peak() / 1e6);
    println!("{} {} {total} {solve} {peak}", solution.value, solution.iterations);
    Ok(())
}
