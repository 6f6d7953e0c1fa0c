//! Whole solves by `Lbfgs`, recording included, against those with a hand-written gradient.
//!
//! `whole [ROWS ...]` fits a Poisson regression with 12 weights. Making the table is timed too.

use std::error::Error;
use std::process::Command;
use std::time::Duration;

use thalweg::model::Table;
use thalweg::prelude::*;
use thalweg_benches::memory;
use thalweg_benches::speed::Noise;
use thalweg_benches::timing::{show_seconds, side_by_side, three_digits};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;
type Solved = Result<Solution, thalweg::Error>;

const N: usize = 12;
const BUDGET: Duration = Duration::from_secs(2);
/// A recording of more rows than this, one by one, does not fit in the default limit.
const MOST_IN_A_LOOP: usize = 1_000_000;

fn counts(rows: usize) -> Vec<f64> {
    let (truth, mut data) = (Noise(2).vector(N, 1.0), Noise(1).vector(rows * (N + 1), 1.0));
    for row in data.chunks_mut(N + 1) {
        row[N] = ((0.4 * dot::<_, _, f64>(&row[..N], &truth)).exp() * (2.0 + row[N])).floor();
    }
    data
}

fn by_hand(data: &[f64]) -> Solved {
    let m = (data.len() / (N + 1)) as f64;
    let objective = HandWritten::new(|w, gradient| {
        gradient.fill(0.0);
        let term = |row: &[f64]| {
            let z: f64 = row.iter().zip(w).map(|(a, w)| a * w).sum();
            let mean = z.exp();
            gradient.iter_mut().zip(row).for_each(|(g, a)| *g += a * (mean - row[N]) / m);
            mean - z * row[N]
        };
        data.chunks(N + 1).map(term).sum::<f64>() / m
    });
    Lbfgs::new().minimize_with(objective, &[0.0; N])
}

fn by_table(data: &[f64], threads: usize) -> Solved {
    let table = Table::new(data, N + 1)?;
    let loss = |w: &[Var]| {
        let term = |row: &[Var]| {
            let z: Var = dot(&row[..N], w);
            z.exp() - z * row[N]
        };
        table.sum(term) / table.rows() as f64
    };
    Lbfgs::new().threads(threads).minimize_autodiff(loss, &[0.0; N])
}

fn by_loop(data: &[f64]) -> Solved {
    let loss = |w: &[Var]| {
        let term = |row: &[f64]| {
            let z: Var = (0..N).map(|j| row[j] * w[j]).sum();
            z.exp() - z * row[N]
        };
        data.chunks(N + 1).map(term).sum::<Var>() / (data.len() / (N + 1)) as f64
    };
    Lbfgs::new().threads(1).minimize_autodiff(loss, &[0.0; N])
}

fn check(found: Solved, expected: &Solution) -> Outcome {
    let found = found?;
    let agrees = found.x.iter().zip(&expected.x).all(|(a, b)| (a - b).abs() < 1e-5);
    if found.converged() && expected.converged() && agrees {
        return Ok(());
    }
    Err(format!("{found}\nis not\n{expected}").into())
}

/// The pools limit the threads that copy the table as well.
fn poisson(rows: usize) -> Outcome {
    let data = counts(rows);
    let [one, two] =
        [1, 2].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
    let (one, two, expected) = (one?, two?, by_hand(&data)?);
    check(one.install(|| by_table(&data, 1)), &expected)?;
    let peak = memory::peak();
    let [hand, table, threaded] = if rows < 100_000 {
        let [hand, table] = one.install(|| {
            side_by_side(BUDGET, [&mut || _ = by_hand(&data), &mut || _ = by_table(&data, 1)])
        });
        [hand, table, f64::NAN]
    } else {
        side_by_side(
            2 * BUDGET,
            [
                &mut || _ = by_hand(&data),
                &mut || _ = one.install(|| by_table(&data, 1)),
                &mut || _ = two.install(|| by_table(&data, 2)),
            ],
        )
    };
    let mut looped = f64::NAN;
    if rows <= MOST_IN_A_LOOP {
        check(by_loop(&data), &expected)?;
        let [hand, plain] =
            side_by_side(BUDGET, [&mut || _ = by_hand(&data), &mut || _ = by_loop(&data)]);
        looped = plain / hand;
    }
    let memory = if rows < 100_000 { f64::NAN } else { peak / size_of_val(&data[..]) as f64 };
    let cells = [table / hand, looped, table / threaded, memory]
        .map(|x| if x.is_nan() { String::new() } else { three_digits(x) });
    println!(
        "| {rows} | {} | {} | {} |",
        expected.evaluations,
        show_seconds(hand),
        cells.join(" | ")
    );
    Ok(())
}

fn rosenbrock() -> Outcome {
    let by_hand = || {
        let objective = HandWritten::new(|x, gradient| {
            let d = x[1] - x[0] * x[0];
            gradient.copy_from_slice(&[-2.0 * (1.0 - x[0]) - 400.0 * x[0] * d, 200.0 * d]);
            (1.0 - x[0]).powi(2) + 100.0 * d * d
        });
        Lbfgs::new().minimize_with(objective, &[-1.2, 1.0])
    };
    let f = |x: &[Var]| (1.0 - x[0]).powi(2) + 100.0 * (x[1] - x[0] * x[0]).powi(2);
    let recorded = || Lbfgs::new().minimize_autodiff(f, &[-1.2, 1.0]);
    let expected = by_hand()?;
    check(recorded(), &expected)?;
    let [hand, plain] = side_by_side(BUDGET, [&mut || _ = by_hand(), &mut || _ = recorded()]);
    println!(
        "| Rosenbrock | {} | {} | | {} | | |",
        expected.evaluations,
        show_seconds(hand),
        three_digits(plain / hand)
    );
    Ok(())
}

fn main() -> Outcome {
    let mut sizes: Vec<String> = std::env::args().skip(1).collect();
    match &sizes[..] {
        [flag, rows] if flag == "--alone" => return poisson(rows.parse()?),
        [] => sizes = (2..=7).map(|power| 10_usize.pow(power).to_string()).collect(),
        _ => {}
    }
    println!(
        "| Rows | Evaluations | Hand-written | `Table` ÷ hand | Loop ÷ hand | Two threads gain | Peak ÷ data |"
    );
    println!("|--:|--:|--:|--:|--:|--:|--:|");
    // A process for each, so that each has its own peak.
    for rows in sizes {
        if !Command::new(std::env::current_exe()?).args(["--alone", &rows]).status()?.success() {
            return Err(format!("{rows} rows failed").into());
        }
    }
    rosenbrock()
}
