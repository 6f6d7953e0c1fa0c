//! Blocks that a user writes.

use thalweg::autodiff::{Block, Error, Order, Sparsity, check_rules};
use thalweg::prelude::*;

use crate::modes::{agree, around, assert_close, assert_says, refusal};

/// y = (x₀·ln x₁, x₁²), with the rules that are named. The one named `wrong` is 1% out.
#[derive(Clone)]
struct Routine {
    rules: &'static [&'static str],
    wrong: &'static str,
}

type Forward = fn(&[Dual<Var>]) -> Vec<Dual<Var>>;

const ALL: &[&str] = &["jvp", "vjp", "hvp", "jacobian"];

fn with(rules: &'static [&'static str]) -> Routine {
    Routine { rules, wrong: "" }
}

impl Routine {
    fn give(&self, rule: &'static str, numbers: &[f64], out: &mut [f64]) -> Result<(), Error> {
        if !self.rules.contains(&rule) {
            return Err(Error::NoRule { block: self.name(), rule });
        }
        out.copy_from_slice(numbers);
        out[0] *= if self.wrong == rule { 1.01 } else { 1.0 };
        Ok(())
    }
}

impl Block for Routine {
    fn inputs(&self) -> usize {
        2
    }

    fn outputs(&self) -> usize {
        2
    }

    fn value(&mut self, x: &[f64], y: &mut [f64]) -> Result<(), Error> {
        match x[1] {
            ..=0.0 => return Err(Error::undefined("the level must be positive")),
            100.0.. => return Err(Error::invalid("the routine crashed", "keep the level low")),
            _ => y.copy_from_slice(&[x[0] * x[1].ln(), x[1] * x[1]]),
        }
        Ok(())
    }

    fn jvp(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.give("jvp", &[v[0] * x[1].ln() + v[1] * x[0] / x[1], 2.0 * x[1] * v[1]], out)
    }

    fn vjp(&mut self, x: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.give("vjp", &[w[0] * x[1].ln(), w[0] * x[0] / x[1] + 2.0 * x[1] * w[1]], out)
    }

    fn hvp(&mut self, x: &[f64], w: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let (mixed, second) = (w[0] / x[1], 2.0 * w[1] - w[0] * x[0] / (x[1] * x[1]));
        self.give("hvp", &[mixed * v[1], mixed * v[0] + second * v[1]], out)
    }

    fn jacobian(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.give("jacobian", &[x[1].ln(), x[0] / x[1], 2.0 * x[1]], out)
    }

    fn sparsity(&self, _: Order) -> Sparsity {
        let mut sparsity = Sparsity::default();
        let both = sparsity.group([0, 1]);
        let last = sparsity.group([if self.wrong == "sparsity" { 0 } else { 1 }]);
        sparsity.output([both]);
        sparsity.output([last]);
        sparsity.couple(both, last);
        sparsity
    }
}

fn formula<S: Scalar>(x: &[S]) -> Vec<S> {
    vec![x[0] * x[1].ln(), x[1] * x[1]]
}

#[test]
fn a_block_works_in_every_mode_wherever_it_stands() {
    let around_it = |x: &[Var], f: &dyn Fn(&[Var]) -> Vec<Var>| {
        let (direct, first) = (f(&x[..2]), f(&[x[2].sin(), x[1] + x[0]]));
        [
            direct,
            f(&[first[0] * x[2], first[1]]),
            f(&[x[2], x[2]]),
            f(&[2.0.into(), x[0]]),
            vec![first[0].exp()],
        ]
        .concat()
    };
    for rules in [ALL, &["jvp", "vjp", "hvp"], &["jacobian", "hvp"]] {
        agree(
            |x| around_it(x, &|x| with(rules).apply(x)),
            |x| around_it(x, &formula),
            &around(&[0.5, 1.5, 0.8], 0.2),
        );
    }
}

#[test]
fn the_judge_does_without_second_derivatives() {
    // x₀·ln x₁ = ln 8 and x₁² = 4 at (3, 2).
    let misfit = |x: &[Var]| {
        let y = with(&["jvp", "vjp"]).apply(x);
        (y[0] - 8.0_f64.ln()).powi(2) + (y[1] - 4.0).powi(2)
    };
    let solution = Lbfgs::new().minimize_autodiff(misfit, &[1.0, 1.5]).unwrap();
    assert!(solution.converged(), "{solution}");
    assert_close(&solution.x, &[3.0, 2.0], 1e-6);
}

#[test]
fn plain_numbers_and_duals_pass_through_a_block() {
    assert_eq!(with(&[]).apply(&[2.0, 3.0]), formula(&[2.0, 3.0]));
    let seeded = |x: &[Var]| [Dual::new(x[0], x[1]), Dual::new(x[1], 1.0.into())];
    let gradient = |f: Forward| {
        let mut gradient = [0.0; 2];
        Function::new(|x| f(&seeded(x))[0].tangent()).gradient(&[2.0, 3.0], &mut gradient).unwrap();
        gradient
    };
    assert_close(&gradient(|x| with(ALL).apply(x)), &gradient(formula), 1e-14);
}

#[test]
fn a_mode_without_its_rule_is_an_error() {
    for replay in [Replay::Never, Replay::Always] {
        let f = |rules| Function::new(move |x: &[Var]| with(rules).apply(x)[0]).replay(replay);
        let (x, out) = (&[2.0, 3.0], &mut [0.0; 2]);
        assert_says(
            &f(&["jvp"]).gradient(x, out).unwrap_err().to_string(),
            &["Routine", "`vjp`", "gradients"],
        );
        assert_says(&f(&["vjp"]).jvp(x, x).unwrap_err().to_string(), &["Routine", "`jvp`"]);
        assert_says(
            &f(&["jacobian"]).hvp(x, x, out).unwrap_err().to_string(),
            &["Routine", "`hvp`"],
        );
    }
}

#[test]
fn a_gradient_rule_is_enough_for_a_quasi_newton_solver() {
    let f = |x: &[Var]| with(&["vjp"]).apply(x).iter().map(|y| (y - 4.0).powi(2)).sum();
    let solution = Lbfgs::new().minimize_autodiff(f, &[1.0, 1.5]).unwrap();
    assert!(solution.converged(), "{solution}");
    assert_close(&solution.x, &[4.0 / 2.0_f64.ln(), 2.0], 1e-6);
}

#[test]
fn the_checker_names_the_rule_that_is_wrong() {
    for x in [[2.0, 3.0], [2e6, 3e-4]] {
        assert_eq!(check_rules(&with(ALL), &x), Ok(()));
        for wrong in ["jvp", "vjp", "hvp", "jacobian", "sparsity"] {
            assert_says(
                &check_rules(&Routine { rules: ALL, wrong }, &x).unwrap_err().to_string(),
                &[&format!("`{wrong}`"), "input"],
            );
        }
    }
}

#[test]
fn a_block_that_fails_says_why() {
    let f = |x: &[Var]| with(ALL).apply(x)[1];
    assert_says(&refusal(f, &[1.0, -1.0]), &["the level must be positive", "own.rs"]);
    assert_says(&refusal(f, &[1.0, 200.0]), &["the routine crashed"]);
    assert_says(&refusal(f, &[1.0, 2.0, 3.0]), &["length 3", "2 entries"]);
    let solution = Lbfgs::new().minimize_autodiff(|x| -f(x), &[1.0, 2.0]).unwrap();
    assert!(solution.status == Status::Failed && solution.x[1] < 100.0, "{solution}");
}
