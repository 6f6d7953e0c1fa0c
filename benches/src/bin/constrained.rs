//! Runs the constrained solvers on the constrained CUTEst problems, beside SLSQP and Ipopt.
//! It fails if a solver falls below its floor or claims a false success.

use std::error::Error;
use std::path::{Path, PathBuf};

use thalweg::constrained::SqpHessian;
use thalweg::prelude::*;
use thalweg_benches::cutest::{
    Baseline, MAX_ITERATIONS, Problem, Rules, Score, Table, VARIANTS, Variant, Verdict,
    kkt_residual, median, solved_count,
};

const USAGE: &str = "usage: constrained FOLDER [--solver NAME]... [--variant NAME]... [--seed N] \
                     [--problem NAME] [--verbose]";
const GROUP: &str = "constrained";

/// The least that each solver must solve of the problems as they are published, and rescaled.
/// `Sqp/Bfgs` runs only on request.
const FLOORS: [(&str, [usize; 2]); 5] = [
    ("Auto", [130, 117]),
    ("InteriorPoint", [128, 0]),
    ("Sqp", [122, 0]),
    ("TrustConstrained", [116, 0]),
    ("AugmentedLagrangian", [116, 0]),
];

/// The most that the median of `InteriorPoint`'s iterations may be, as a multiple of Ipopt's.
const ITERATION_RATIO: f64 = 1.3;

#[derive(Default)]
struct Options {
    folder: PathBuf,
    solvers: Vec<String>,
    variants: Vec<String>,
    seed: u64,
    /// Runs this problem alone, and shows each iteration.
    problem: Option<String>,
    /// Lists the runs that were not both solved and converged.
    verbose: bool,
}

fn main() -> Result<(), Box<dyn Error>> {
    let options = parse_options()?;
    let mut problems = Problem::read_group(&options.folder, GROUP)?;
    problems.retain(|problem| options.problem.as_ref().is_none_or(|name| *name == problem.name));
    let (mut table, mut remarks, mut faults) = (Table::default(), Vec::new(), Vec::new());
    for variant in &options.variants {
        for solver in &options.solvers {
            let (scores, iterations) = score_all(solver, variant, &problems, &options)?;
            table.push(variant, solver, &scores);
            let column = ["standard", "rescaled"].iter().position(|name| name == variant);
            let Some(column) = column.filter(|_| options.problem.is_none()) else { continue };
            let floor = FLOORS.iter().find(|row| row.0 == solver).map_or(0, |row| row.1[column]);
            if solved_count(&scores) < floor || scores.iter().any(Score::is_false_success) {
                faults.push(format!(
                    "{solver} must solve {floor} {variant} problems, with no false success"
                ));
            }
            if solver == "InteriorPoint" && variant == "standard" {
                let (ours, theirs) =
                    (median(iterations), median(ipopt_iterations(&options.folder)?));
                remarks.push(format!("Median iterations: InteriorPoint {ours}, Ipopt {theirs}"));
                if ours > ITERATION_RATIO * theirs {
                    faults.push(format!(
                        "{solver} takes over {ITERATION_RATIO} times Ipopt's iterations"
                    ));
                }
            }
        }
    }
    for peer in Baseline::read_group(&options.folder, GROUP)? {
        table.push("standard", &format!("baseline: {}", peer.solver), &peer.scores);
    }
    println!("{table}\n{}", remarks.join("\n"));
    if faults.is_empty() { Ok(()) } else { Err(faults.join("; ").into()) }
}

fn parse_options() -> Result<Options, Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let mut options =
        Options { folder: arguments.next().ok_or(USAGE)?.into(), ..Options::default() };
    while let Some(flag) = arguments.next() {
        let mut value = || arguments.next().ok_or(USAGE);
        match flag.as_str() {
            "--solver" => options.solvers.push(value()?),
            "--variant" => options.variants.push(value()?),
            "--seed" => options.seed = value()?.parse()?,
            "--problem" => options.problem = Some(value()?),
            "--verbose" => options.verbose = true,
            _ => return Err(USAGE.into()),
        }
    }
    if options.variants.iter().any(|name| !VARIANTS.contains(&name.as_str())) {
        return Err(format!("the variants are {}", VARIANTS.join(", ")).into());
    }
    if options.variants.is_empty() {
        options.variants.push("standard".into());
    }
    if options.solvers.is_empty() {
        options.solvers = FLOORS.iter().map(|(name, _)| name.to_string()).collect();
    }
    Ok(options)
}

/// The score and iterations of each problem that is finite at its start.
fn score_all(
    solver: &str,
    variant: &str,
    problems: &[Problem],
    options: &Options,
) -> Result<(Vec<Score>, Vec<f64>), Box<dyn Error>> {
    let mut runs = Vec::new();
    for problem in problems {
        let posed = Variant::new(problem, variant, options.seed);
        let case = Case { posed, rules: Rules::of(variant), traced: options.problem.is_some() };
        let solution =
            match case.run_named(solver).ok_or(format!("there is no solver `{solver}`"))? {
                Err(thalweg::Error::NotFinite { .. }) if variant == "perturbed" => continue,
                outcome => outcome?,
            };
        let claimed = solution.converged();
        let Solution { x, status, iterations, evaluations, elapsed, notes, .. } = solution;
        let x = case.posed.original(&x);
        let Verdict { solved, value, violation } =
            Verdict::new(problem, &x, case.rules, || kkt_residual(problem, &x));
        if case.traced || (options.verbose && !(solved && claimed)) {
            println!(
                "{variant} {solver} {}: {} {status:?}, excess {:.1e}, violation {violation:.1e}, \
                 KKT residual {:.1e}, {iterations} iterations, {elapsed:.0?} {notes:?}",
                problem.name,
                if solved { "solved" } else { "UNSOLVED" },
                (value - problem.best) / problem.best.abs().max(1.0),
                kkt_residual(problem, &x),
            );
        }
        runs.push((
            Score { problem: problem.name.clone(), solved, claimed, evaluations, elapsed },
            iterations as f64,
        ));
    }
    Ok(runs.into_iter().unzip())
}

struct Case<'p> {
    posed: Variant<'p>,
    rules: Rules,
    traced: bool,
}

impl Case<'_> {
    fn run_named(&self, name: &str) -> Option<Result<Solution, thalweg::Error>> {
        Some(match name {
            "Auto" => self.run(Auto::new()),
            "InteriorPoint" => self.run(InteriorPoint::new()),
            "Sqp" => self.run(Sqp::new()),
            "Sqp/Bfgs" => self.run(Sqp::new().hessian(SqpHessian::Bfgs)),
            "TrustConstrained" => self.run(TrustConstrained::new()),
            "AugmentedLagrangian" => self.run(AugmentedLagrangian::new()),
            _ => return None,
        })
    }

    fn run(&self, solver: impl SubjectTo + Bounded) -> Result<Solution, thalweg::Error> {
        let Self { posed, rules, traced } = self;
        let solver = solver
            .bounds(&posed.lower, &posed.upper)
            .subject_to(posed.constraints())
            .max_iterations(MAX_ITERATIONS)
            .max_time(rules.time);
        if *traced {
            solver.table(std::io::stdout()).minimize_autodiff(|x| posed.objective(x), &posed.start)
        } else {
            solver.minimize_autodiff(|x| posed.objective(x), &posed.start)
        }
    }
}

fn ipopt_iterations(folder: &Path) -> Result<Vec<f64>, Box<dyn Error>> {
    let text = std::fs::read_to_string(folder.join("baseline.tsv"))?;
    let mut rows = text.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap_or_default();
    let column = header.iter().position(|&name| name == "iterations").ok_or("no `iterations`")?;
    let runs = rows.filter(|row| row.contains(&GROUP) && row.contains(&"Ipopt"));
    Ok(runs.map(|row| row[column].parse()).collect::<Result<_, _>>()?)
}
