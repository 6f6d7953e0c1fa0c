//! Each size is on one side of a change of method: unrolled, a block, and a block that skips L.

use thalweg::model::{Matrix, Table};
use thalweg::prelude::*;

use crate::modes::{agree, around, assert_close, assert_says, noise, refusal};

const ORDERS: [usize; 5] = [1, 2, 5, 12, 101];

/// Numbers that depend on three inputs in different ways.
fn mixed(x: &[Var], seed: u64, length: usize) -> Vec<Var> {
    let entry = |(i, c): (usize, &f64)| (x[i % 3] * c).sin() + x[(i + 1) % 3] * 0.1;
    noise(seed, length).iter().enumerate().map(entry).collect()
}

fn constant(seed: u64, length: usize) -> Vec<Var> {
    noise(seed, length).into_iter().map(Var::from).collect()
}

fn points() -> Vec<Vec<f64>> {
    around(&[0.3, -0.5, 0.7], 0.1)[..3].to_vec()
}

/// D + uvᵀ, whose inverse and determinant have closed forms.
struct RankOne {
    d: Vec<Var>,
    u: Vec<Var>,
    v: Vec<Var>,
}

impl RankOne {
    fn new(x: &[Var], n: usize, is_symmetric: bool) -> Self {
        let scaled = |seed| mixed(x, seed, n).iter().map(|u| u / (n as f64).sqrt()).collect();
        let d = mixed(x, 1, n).iter().map(|d| d + 3.0).collect();
        Self { d, u: scaled(2), v: scaled(if is_symmetric { 2 } else { 3 }) }
    }

    fn matrix(&self) -> Matrix<Var> {
        let n = self.d.len();
        Matrix::from_fn(n, n, |i, j| {
            self.u[i] * self.v[j] + if i == j { self.d[i] } else { 0.0.into() }
        })
    }

    fn form(&self, b: &[Var]) -> Var {
        (0..b.len()).map(|i| self.v[i] * b[i] / self.d[i]).sum()
    }

    /// By Sherman and Morrison's formula.
    fn solve(&self, b: &[Var]) -> Vec<Var> {
        let share = self.form(b) / (self.form(&self.u) + 1.0);
        (0..b.len()).map(|i| (b[i] - self.u[i] * share) / self.d[i]).collect()
    }

    fn ln_det(&self) -> Var {
        self.form(&self.u).ln_1p() + self.d.iter().map(|d| d.ln()).sum::<Var>()
    }
}

#[test]
fn products_agree_with_loops_whichever_operand_is_constant() {
    for (m, k, n) in [(1, 1, 1), (2, 3, 2), (9, 7, 8), (30, 20, 1), (0, 3, 2), (2, 0, 2)] {
        for varies in [[true, true], [true, false], [false, true]] {
            let operand = |x: &[Var], side: usize, length| {
                if varies[side] { mixed(x, side as u64, length) } else { constant(9, length) }
            };
            agree(
                |x| {
                    let (a, b) = (
                        Matrix::from_slice(m, k, &operand(x, 0, m * k)),
                        Matrix::from_slice(k, n, &operand(x, 1, k * n)),
                    );
                    [
                        (&a * &b).as_slice(),
                        (&b.transpose() * &a.transpose()).transpose().as_slice(),
                        x,
                    ]
                    .concat()
                },
                |x| {
                    let (a, b) = (operand(x, 0, m * k), operand(x, 1, k * n));
                    let c: Vec<Var> = (0..m * n)
                        .map(|at| (0..k).map(|l| a[at / n * k + l] * b[l * n + at % n]).sum())
                        .collect();
                    [&c, &c, x].concat()
                },
                &points(),
            );
        }
    }
}

#[test]
fn a_product_has_its_own_sparsity() {
    let n = 30;
    let differences = Matrix::from_fn(n - 1, n, |i, j| f64::from(j == i + 1) - f64::from(j == i));
    let f = |x: &[Var]| differences.times(&Matrix::from_slice(n, 1, x)).as_slice().to_vec();
    agree(f, |x| x.windows(2).map(|x| x[1] - x[0]).collect(), &around(&noise(1, n), 0.1));
    assert_eq!(
        VectorFunction::new(f).sparse_jacobian(&noise(1, n)).unwrap().values().len(),
        2 * (n - 1)
    );

    let square = |x: &[Var]| {
        (&Matrix::from_slice(6, 6, &x[..36]) * &Matrix::from_slice(6, 6, &x[36..]))
            .as_slice()
            .to_vec()
    };
    let by_loops = |x: &[Var]| {
        (0..36).map(|at| (0..6).map(|l| x[at / 6 * 6 + l] * x[36 + l * 6 + at % 6]).sum()).collect()
    };
    agree(square, by_loops, &[noise(2, 72)]);
    assert_eq!(
        VectorFunction::new(square).sparse_jacobian(&noise(2, 72)).unwrap().values().len(),
        36 * 12
    );
}

#[test]
fn solves_agree_with_sherman_and_morrison() {
    for n in ORDERS {
        let fixed = constant(3, 3);
        let f = |x: &[Var], solve: &dyn Fn(RankOne, &[Var]) -> Vec<Var>| {
            let cases = [(x, mixed(x, 4, n)), (x, constant(4, n)), (&fixed[..], mixed(x, 4, n))];
            cases.into_iter().flat_map(|(x, b)| solve(RankOne::new(x, n, false), &b)).collect()
        };
        agree(|x| f(x, &|a, b| a.matrix().solve(b)), |x| f(x, &|a, b| a.solve(b)), &points());
    }
}

#[test]
fn a_cholesky_factor_agrees_with_the_closed_forms() {
    for n in ORDERS {
        let by_factor = |x: &[Var]| {
            let (factor, b) = (RankOne::new(x, n, true).matrix().cholesky(), mixed(x, 4, n));
            let (half, l) = (factor.solve_lower(&b), factor.lower());
            [
                factor.solve(&b),
                vec![factor.ln_det(), dot(&half, &half)],
                &(&l * &l.transpose()) * &b[..],
            ]
            .concat()
        };
        let by_formulas = |x: &[Var]| {
            let (a, b) = (RankOne::new(x, n, true), mixed(x, 4, n));
            let along: Var = dot(&a.v, &b);
            let product = (0..n).map(|i| a.d[i] * b[i] + a.u[i] * along).collect();
            [a.solve(&b), vec![a.ln_det(), dot(&b, &a.solve(&b))], product].concat()
        };
        agree(by_factor, by_formulas, &points());
    }
}

#[test]
fn duals_pass_through_to_any_order() {
    // ln det(A + tI) has the slopes Σ(λ + t)⁻¹, −Σ(λ + t)⁻² and 2Σ(λ + t)⁻³.
    fn ln_det<S: Scalar>(t: S, n: usize) -> S {
        Matrix::from_fn(
            n,
            n,
            |i, j| if i == j { t + 2.0 } else { f64::from(i.abs_diff(j) == 1).into() },
        )
        .cholesky()
        .ln_det()
    }
    for n in [2, 12] {
        let eigenvalues = || {
            (1..=n).map(|k| 2.0 + 2.0 * (k as f64 * std::f64::consts::PI / (n + 1) as f64).cos())
        };
        let slope = |t: Var| eigenvalues().map(|eigenvalue| (t + eigenvalue).recip()).sum::<Var>();
        assert_close(
            &[ln_det(Dual::new(0.5, 1.0), n).tangent()],
            &[slope(0.5.into()).value()],
            1e-13,
        );
        agree(
            |x| vec![ln_det(Dual::new(x[0], 1.0.into()), n).tangent()],
            |x| vec![slope(x[0])],
            &around(&[0.5], 0.1),
        );
    }
}

#[test]
fn a_factor_serves_every_row_of_a_table() {
    for n in [3, 12] {
        let data = noise(6, 40 * n);
        let table = Table::new(&data, n).unwrap();
        let by_table = |x: &[Var]| {
            let factor = RankOne::new(x, n, true).matrix().cholesky();
            table.map(|row| dot(row, &factor.solve(row)))
        };
        let by_formula = |x: &[Var]| {
            let rows = data
                .chunks(n)
                .map(|row| row.iter().map(|&entry| entry.into()).collect::<Vec<Var>>());
            rows.map(|row| dot(&row, &RankOne::new(x, n, true).solve(&row))).collect()
        };
        agree(by_table, by_formula, &points());
    }
}

#[test]
fn a_solve_does_not_depend_on_the_units_of_rows_or_columns() {
    for n in [3, 12] {
        let unit = |seed, i: usize| (noise(seed, n)[i] * 200.0).round().exp2();
        let (a, x) = (noise(3, n * n), noise(4, n));
        let b: Vec<Var> =
            (0..n).map(|i| (unit(1, i) * dot::<_, _, f64>(&a[i * n..][..n], &x)).into()).collect();
        let column_unit = |j| unit(2, j).powf(0.1);
        let found =
            Matrix::from_fn(n, n, |i, j| Var::from(unit(1, i) * a[i * n + j] * column_unit(j)))
                .solve(&b);
        assert_close(
            &(0..n).map(|j| found[j].value() * column_unit(j)).collect::<Vec<_>>(),
            &x,
            1e-9,
        );
    }
}

#[test]
fn a_matrix_with_no_factor_gives_nan_and_says_so_at_the_start() {
    for n in [2, 12, 101] {
        let ones =
            |x: &[Var]| Matrix::from_fn(n, n, |i, j| x[0] * ((i + 1) * (j + 1)) as f64 / 7.0);
        let (b, indefinite) = (constant(1, n), |x: &[Var]| {
            Matrix::from_fn(n, n, |i, j| x[0] * (0.9 - f64::from(i == j) * 0.5))
        });
        assert!(Function::new(|x| ones(x).solve(&b)[0]).value(&[0.3]).unwrap().is_nan());
        assert_says(&refusal(|x| ones(x).solve(&b)[0], &[0.3]), &["singular", "matrix.rs"]);
        assert_says(
            &refusal(|x| indefinite(x).cholesky().ln_det(), &[1.0]),
            &["not positive definite"],
        );
        assert_says(
            &refusal(|x| indefinite(x).cholesky().solve(&b)[0], &[1.0]),
            &["not positive definite"],
        );
    }
}

#[test]
fn a_solver_steps_back_from_an_indefinite_matrix() {
    // 40·x·n − ln det(xI) is least at x = 1/40, and the first step overshoots zero.
    for n in [2, 12] {
        let f = |x: &[Var]| {
            x[0] * (40 * n) as f64
                - Matrix::from_fn(n, n, |i, j| x[0] * f64::from(i == j)).cholesky().ln_det()
        };
        let solution = Lbfgs::new().minimize_autodiff(f, &[0.5]).unwrap();
        assert!(solution.converged() && (solution.x[0] - 0.025).abs() < 1e-7, "{solution}");
    }
}

#[test]
fn mismatched_shapes_are_errors() {
    let filled =
        |x: &[Var], rows, columns| Matrix::from_fn(rows, columns, |i, j| x[0] + f64::from(i == j));
    let says = |f: &dyn Fn(&[Var]) -> Var, parts: &[&str]| assert_says(&refusal(f, &[1.0]), parts);
    says(&|x| (&filled(x, 2, 3) * &filled(x, 2, 3))[(0, 0)], &["2 × 3", "multiplied"]);
    says(&|x| (&filled(x, 2, 3) * x)[0], &["2 × 3", "1 × 1"]);
    says(&|x| (&filled(x, 2, 3) + &filled(x, 3, 2))[(0, 0)], &["2 × 3", "3 × 2", "added"]);
    says(&|x| filled(x, 2, 3).solve(x)[0], &["2 × 3", "square"]);
    says(&|x| filled(x, 2, 3).cholesky().ln_det(), &["2 × 3", "square"]);
    says(&|x| filled(x, 2, 2).solve(x)[1], &["2 × 2", "length 1"]);
    says(&|x| filled(x, 2, 2).cholesky().solve(x)[1], &["2 × 2", "length 1"]);
    says(&|x| filled(x, 2, 2)[(0, 2)], &["(0, 2)", "2 × 2"]);
    says(&|x| Matrix::from_slice(2, 2, x)[(1, 1)], &["1 entries", "2 × 2"]);
    says(&|x| filled(x, usize::MAX, 2).as_slice().iter().sum(), &["does not fit"]);
    assert!(Matrix::from_fn(1, 1, |_, _| 1.0)[(1, 0)].is_nan());
}
