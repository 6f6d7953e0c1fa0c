//! The problems of GradBench and ADBench, and a Gaussian process, beside JAX on one thread.
//!
//! `gradbench [blocks | loops | small | CASE ...]`, where a case is such as `gmm-table:10,25,1000`.
//! Each problem follows the benchmark's definition and its order of parameters. Inputs are seeded,
//! so sizes match the benchmark's and numbers do not. Every derivative is checked against forward
//! duals on the plain loops, and against JAX's.

mod algebra;
mod measure;
mod mixture;
mod problem;
mod sequences;
mod vision;

use std::error::Error;
use std::process::Command;

use algebra::{Determinant, GaussianProcess, LogSumExp, Polynomial, PolynomialTable};
use measure::Case;
use mixture::{Gmm, GmmByDots, GmmTable, KMeans, KMeansTable};
use sequences::{Lstm, Ode, Particle, Saddle};
use thalweg_benches::timing::timed;
use vision::{Bundle, BundleTable, Hand};

type Outcome = Result<(), Box<dyn Error>>;

const BLOCKS: &str = "gmm-table:10,25,1000 gmm-table:32,25,1000 gmm-table:10,25,10000 \
    gmm-table:64,50,1000 gmm-maps:32,25,1000 gmm-maps:64,50,1000 kmeans-table:100,1000,8 \
    kmeans-table:100,10000,16 llsq-table:16392,128 ba-table:49,7776,31843 gp:1000";

const LOOPS: &str = "gmm:10,25,1000 gmm:32,25,1000 gmm:10,25,10000 gmm:64,50,1000 \
    gmm-dot:64,50,1000 ba:49,7776,31843 ba-select-twice:49,7776,31843 ht:10000,3200 \
    lstm:4,4096,14 llsq:16392,128 lse:1280000 ode-sum:10000,100 det:10 kmeans:100,1000,8 \
    kmeans:100,10000,16 kmeans-if:100,1000,8 particle saddle";

/// One of each kind, for a quick check of the results.
const SMALL: &str = "gmm-table:5,3,100 kmeans-table:10,100,4 llsq-table:1001,16 ba-table:7,50,300 \
    gmm-maps:5,3,2000 gp:120 gmm:5,3,100 gmm-dot:5,3,100 ba:7,50,300 ht:200,50 lstm:2,64,14 llsq:1001,16 lse:5000 \
    ode-sum:100,20 det:6 kmeans:10,100,4 kmeans-if:10,100,4";

fn run(title: &str) -> Outcome {
    let (name, sizes) = title.split_once(':').unwrap_or((title, ""));
    let peer = ["-table", "-maps", "-dot", "-if"]
        .iter()
        .fold(name, |name, way| name.trim_end_matches(way));
    let has_peer = ["gmm", "ba", "lstm", "llsq", "lse", "ode-sum", "kmeans", "gp"].contains(&peer);
    let mut case = Case { title, peer: has_peer.then_some([peer, sizes]), setup: 0.0 };
    let sizes: Vec<usize> = sizes.split(',').filter_map(|size| size.parse().ok()).collect();
    match (name, &sizes[..]) {
        ("gmm", &[d, k, n]) => {
            let gmm = Gmm::new(d, k, n);
            case.gradient(&gmm, &gmm, &gmm.points)
        }
        ("gmm-dot", &[d, k, n]) => {
            let gmm = GmmByDots(Gmm::new(d, k, n));
            case.gradient(&gmm, &gmm.0, &gmm.0.points)
        }
        ("gmm-table" | "gmm-maps", &[d, k, n]) => {
            let gmm =
                case.build(|gmm| GmmTable::new(gmm, name == "gmm-maps"), Gmm::new(d, k, n))?;
            case.gradient(&gmm, &gmm.0, &gmm.0.points)
        }
        ("ba" | "ba-select-twice", &[cameras, points, observations]) => {
            let plain = Bundle::new(cameras, points, observations);
            let bundle = Bundle { branches: name == "ba", repeats: name != "ba", ..plain };
            case.jacobian(&bundle, &bundle, &bundle.features)
        }
        ("ba-table", &[cameras, points, observations]) => {
            let bundle =
                case.build(BundleTable::new, Bundle::new(cameras, points, observations))?;
            case.jacobian(&bundle, &bundle.0, &bundle.0.features)
        }
        ("ht", &[vertices, points]) => {
            let hand = Hand::new(vertices, points);
            case.jacobian(&hand, &hand, &[])
        }
        ("lstm", &[layers, characters, bits]) => {
            let lstm = Lstm::new(layers, characters, bits);
            case.gradient(&lstm, &lstm, &[&lstm.state[..], &lstm.text].concat())
        }
        ("llsq", &[n, m]) => case.alone(&Polynomial { n, m }),
        ("llsq-table", &[n, m]) => {
            let polynomial = case.build(PolynomialTable::new, Polynomial { n, m })?;
            case.gradient(&polynomial, &polynomial.0, &[])
        }
        ("lse" | "lse-built-in", &[n]) => case.alone(&LogSumExp { n, built_in: name != "lse" }),
        ("ode" | "ode-sum", &[n, steps]) => case.alone(&Ode { n, steps, sums: name != "ode" }),
        ("det", &[size]) => case.alone(&Determinant(size)),
        ("kmeans" | "kmeans-if", &[k, n, d]) => {
            let kmeans = KMeans::new(k, n, d, name != "kmeans");
            case.newton_step(&kmeans, &kmeans, &kmeans.points)
        }
        ("kmeans-table", &[k, n, d]) => {
            let kmeans = case.build(KMeansTable::new, KMeans::new(k, n, d, false))?;
            case.newton_step(&kmeans, &kmeans.0, &kmeans.0.points)
        }
        ("gp", &[n]) => {
            let process = GaussianProcess::new(n);
            case.gradient(&process, &process, &process.data)
        }
        ("saddle", []) => case.alone(&Saddle),
        ("particle", []) => case.alone(&Particle),
        _ => Err(format!("there is no case {title}").into()),
    }
}

impl Case<'_> {
    /// Making a table counts towards the first call.
    fn build<P, T>(&mut self, new: impl FnOnce(P) -> T, plain: P) -> T {
        let built;
        (built, self.setup) = timed(|| new(plain));
        built
    }
}

fn main() -> Outcome {
    let mut words: Vec<String> = std::env::args().skip(1).collect();
    match &words[..] {
        [flag, case] if flag == "--alone" => return run(case),
        [] => words = vec!["blocks".into(), "loops".into()],
        _ => {}
    }
    println!("| ms | `f64` value | First | Cold | JAX, first | Later | JAX, later | Peak MB |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    let cases = words.iter().flat_map(|word| {
        let sets = [("blocks", BLOCKS), ("loops", LOOPS), ("small", SMALL)];
        sets.iter().find(|set| set.0 == word).map_or(word.as_str(), |set| set.1).split_whitespace()
    });
    let mut failed = Vec::new();
    // A process for each, so that each has its own peak.
    for case in cases {
        if !Command::new(std::env::current_exe()?).args(["--alone", case]).status()?.success() {
            failed.push(case);
        }
    }
    if failed.is_empty() { Ok(()) } else { Err(format!("{failed:?} failed").into()) }
}
