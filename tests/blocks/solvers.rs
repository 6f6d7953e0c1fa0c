//! Every family of solvers, on one problem that has every kind of block.

use thalweg::model::{Matrix, Table, inner, lookup};
use thalweg::prelude::*;

use crate::modes::{assert_close, noise};

const ANSWER: [f64; 2] = [0.7, -0.4];
const START: [f64; 2] = [0.0; 2];

/// Residuals whose zero is `ANSWER`, and whose squares sum to about |x − ANSWER|².
struct Model(Table);

impl Model {
    fn new() -> Self {
        let groups: Vec<f64> = (0..40).map(|i| f64::from(i % 2)).collect();
        let targets: Vec<f64> = (0..40).map(|i| ANSWER[i % 2]).collect();
        Self(Table::from_columns(&[&groups, &noise(1, 40), &targets]).unwrap())
    }

    /// x itself, by way of a root, a product and a solve.
    fn detour(x: &[Var]) -> Vec<Var> {
        let z =
            inner::root(|z| vec![z[0].sinh() - x[0].sinh(), z[1] + z[0] - x[1] - x[0]], &[0.0; 2]);
        let matrix = Matrix::from_fn(6, 6, |i, j| {
            (z[0] * (i + 2 * j) as f64).sin() + 8.0 * f64::from(i == j)
        });
        matrix.solve(&(&matrix * &z.repeat(3)[..]))[..2].to_vec()
    }

    fn residual(x: &[Var], row: &[Var]) -> Var {
        (lookup(x, row[0]) - row[2]) * if row[1] > 0.0 { 0.25 } else { 0.2 }
    }

    fn residuals(&self, x: &[Var]) -> Vec<Var> {
        let x = Self::detour(x);
        self.0.map(|row| Self::residual(&x, row))
    }

    fn loss(&self, x: &[Var]) -> Var {
        let x = Self::detour(x);
        self.0.sum(|row| Self::residual(&x, row).powi(2))
    }
}

#[track_caller]
fn assert_found(solution: Result<Solution, thalweg::Error>, answer: [f64; 2]) {
    let solution = solution.unwrap();
    assert!(solution.converged(), "{solution}");
    assert_close(&solution.x, &answer, 1e-4);
}

#[test]
fn smooth_and_proximal_solvers_find_the_minimum() {
    let model = Model::new();
    let f = |x: &[Var]| model.loss(x) + 1.0;
    assert_found(Auto::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(Lbfgs::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(Bfgs::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(ConjugateGradient::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(GradientDescent::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(Newton::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(NewtonCg::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(TrustRegion::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(CubicRegularization::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(Fista::new(prox::NonNegative).minimize_autodiff(f, &START), [ANSWER[0], 0.0]);
    assert_found(Admm::new(prox::NonNegative).minimize_autodiff(f, &START), [ANSWER[0], 0.0]);
    let shards = [Model::new(), Model::new()];
    assert_found(
        ConsensusAdmm::new(prox::Zero).minimize_shards(
            |x, model: &Model| model.loss(x),
            &shards,
            &START,
        ),
        ANSWER,
    );
}

#[test]
fn searches_find_the_minimum() {
    let (model, [lower, upper]) = (Model::new(), [[-2.0; 2], [2.0; 2]]);
    let f = |x: &[Var]| model.loss(x) + 1.0;
    assert_found(NelderMead::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(Powell::new().minimize_autodiff(f, &START), ANSWER);
    assert_found(CmaEs::new().seed(1).minimize_autodiff(f, &START), ANSWER);
    assert_found(
        DifferentialEvolution::new().bounds(&lower, &upper).seed(1).minimize_autodiff(f, &START),
        ANSWER,
    );
    let costs = |x: &[Var]| vec![model.loss(x), x[0] * x[0] + x[1] * x[1]];
    let front = Scalarization::chebyshev(Lbfgs::new())
        .divisions(2)
        .minimize_autodiff(costs, &START)
        .unwrap();
    assert!(front.converged() && front.points.len() == 3);
}

#[test]
fn residuals_and_equations_may_hold_blocks() {
    let model = Model::new();
    let f = |x: &[Var]| model.residuals(x);
    let fits = [
        LevenbergMarquardt::new().minimize_autodiff(f, &START),
        TrustRegionReflective::new().minimize_autodiff(f, &START),
    ];
    for fit in fits.map(Result::unwrap) {
        assert!(fit.converged(), "{fit}");
        assert_close(&fit.x, &ANSWER, 1e-10);
    }
    assert_found(Dogleg::new().find_root_autodiff(|x| f(x)[..2].to_vec(), &START), ANSWER);
}

#[test]
fn constraints_may_hold_blocks() {
    let model = Model::new();
    let (f, answer) = (|x: &[Var]| model.loss(x), [0.5, ANSWER[1]]);
    let limit = || Constraints::new().at_most(|x| Model::detour(x)[0].exp(), 0.5_f64.exp());
    assert_found(InteriorPoint::new().subject_to(limit()).minimize_autodiff(f, &START), answer);
    assert_found(Sqp::new().subject_to(limit()).minimize_autodiff(f, &START), answer);
    assert_found(TrustConstrained::new().subject_to(limit()).minimize_autodiff(f, &START), answer);
    assert_found(
        AugmentedLagrangian::new().subject_to(limit()).minimize_autodiff(f, &START),
        answer,
    );
    let fits = Constraints::new().equal(|x| model.residuals(x)[0], 0.0);
    assert_found(
        Sqp::new().subject_to(fits).minimize_autodiff(|x| x[0] * x[0] + x[1] * x[1], &START),
        [ANSWER[0], 0.0],
    );
}

#[test]
fn a_loss_over_batches_may_hold_blocks() {
    let data: Vec<f64> =
        noise(2, 64).into_iter().flat_map(|t| [t, ANSWER[0] * t + ANSWER[1]]).collect();
    let loss = |p: &[Var], batch: &[&[Var]]| {
        let p = Model::detour(p);
        batch.iter().map(|row| (p[0] * row[0] + p[1] - row[1]).powi(2)).sum::<Var>()
            / batch.len() as f64
    };
    let solution = Sgd::new(0.3).seed(1).max_iterations(60).minimize_batches(
        loss,
        &Batches::new(&data, 2).size(16),
        &START,
    );
    assert_close(&solution.unwrap().x, &ANSWER, 1e-5);
}

#[test]
fn a_value_read_inside_a_block_gives_no_false_success() {
    // The recording sees a slope in x₀ alone, and the minimum is (1, 2).
    let table = Table::new(&noise(3, 20), 1).unwrap();
    let hidden =
        |x: &[Var]| (x[0] - 1.0).powi(2) + (x[1].value() - 2.0).powi(2) + x[1] * x[1] * 1e-12;
    for in_table in [true, false] {
        let f = |x: &[Var]| {
            if in_table {
                table.sum(|_| hidden(x))
            } else {
                inner::root(|z| vec![z[0] - hidden(x)], &[0.0])[0]
            }
        };
        let solution = Lbfgs::new().minimize_autodiff(f, &START).unwrap();
        assert!(!solution.converged() || (solution.x[1] - 2.0).abs() < 1e-4, "{solution}");
    }
}
