use thalweg::model::{Matrix, Table, inner};
use thalweg::prelude::*;

use crate::modes::{agree, around, assert_close, assert_says, noise, refusal};

#[test]
fn a_root_agrees_with_its_closed_form() {
    // The product is p₀ and the ratio is exp p₁.
    let root = |p: &[Var]| {
        inner::root(|z| vec![z[0] * z[1] - p[0], (z[0] / z[1]).ln() - p[1]], &[1.0, 1.0])
    };
    let formula = |p: &[Var]| [0.5, -0.5].map(|sign| p[0].sqrt() * (p[1] * sign).exp()).to_vec();
    for p in [[1.2, 0.1], [50.0, -3.0]] {
        let diagnostics = agree(root, formula, &around(&p, 0.2));
        assert_eq!((diagnostics.blocks, diagnostics.guard_failures), (1, 0));
    }
}

#[test]
fn a_minimum_agrees_with_its_closed_form() {
    let f = |z: &[Var], p: &[Var]| z[0].exp() - p[0] * z[0] + (z[1] - p[1] * z[0]).cosh();
    for p in [[1.2, 0.1], [40.0, -2.0]] {
        agree(
            |p| inner::minimum(|z| f(z, p), &[0.0; 2]),
            |p| vec![p[0].ln(), p[1] * p[0].ln()],
            &around(&p, 0.2),
        );
    }
}

#[test]
fn a_solution_at_zero_is_found() {
    let points = [1.0, 1.0 + 2e-16, 1.0 - 1e-15, 1.0 + 1e-9, 1.0].map(|p| vec![p]);
    for start in [0.0, 0.3, -5.0] {
        agree(|p| inner::root(|z| vec![z[0].exp() - p[0]], &[start]), |p| vec![p[0].ln()], &points);
        agree(
            |p| inner::minimum(|z| z[0].exp() - p[0] * z[0], &[start]),
            |p| vec![p[0].ln()],
            &points,
        );
    }
}

#[test]
fn units_do_not_matter() {
    for seed in 0..20 {
        let u: Vec<f64> = noise(seed, 4).iter().map(|u| (40.0 * u).round().exp2()).collect();
        let unscaled = |z: Vec<Var>| vec![z[0] / u[0], z[1] / u[1]];
        let formula = |p: &[Var]| vec![p[0].cbrt(), p[0].cbrt().powi(2)];
        let equations =
            |z: Vec<Var>, p: Var| vec![(z[0] * z[1] - p) * u[2], (z[1] - z[0] * z[0]) * u[3]];
        let objective = |z: Vec<Var>, p: Var| {
            (z[0].powi(4) / 4.0 - p * z[0] + (z[1] - z[0] * z[0]).powi(2)) * u[2]
        };
        let points = [vec![1.1], vec![8.0], vec![8.1]];
        agree(
            |p| unscaled(inner::root(|z| equations(unscaled(z.to_vec()), p[0]), &u[..2])),
            formula,
            &points,
        );
        agree(
            |p| unscaled(inner::minimum(|z| objective(unscaled(z.to_vec()), p[0]), &u[..2])),
            formula,
            &points,
        );
    }
}

#[test]
fn a_warm_start_does_not_follow_a_root_that_the_start_no_longer_leads_to() {
    // From 0, Newton's method finds the nearer of the roots p and p + 2.
    let mut f =
        Function::new(|p| inner::root(|z| vec![(z[0] - p[0]) * (z[0] - p[0] - 2.0)], &[0.0])[0])
            .replay(Replay::Always);
    for p in (0..60).map(|step| 0.53 - 0.07 * f64::from(step)) {
        assert_close(&[f.value(&[p]).unwrap()], &[if p > -1.0 { p } else { p + 2.0 }], 1e-13);
    }
    assert_eq!(f.diagnostics().calls, 1);
}

#[test]
fn the_closure_may_branch() {
    let bent = |z: Var| if z > 1.0 { z * z } else { z };
    let points = [0.5, 0.7, 4.0, 9.0, 0.2, 2.0].map(|p| vec![p]);
    agree(
        |p| inner::root(|z| vec![bent(z[0]) - p[0]], &[0.0]),
        |p| vec![if p[0] > 1.0 { p[0].sqrt() } else { p[0] }],
        &points,
    );
}

#[test]
fn large_sparse_systems_agree_with_their_closed_forms() {
    // sinh z has second differences of −p₀ and the ends 0 and p₁, so it is a parabola.
    let n = 300;
    let h = 1.0 / (n + 1) as f64;
    let padded = |z: &[Var], end: Var| {
        [&[0.0.into()], &z.iter().map(|z| z.sinh()).collect::<Vec<_>>()[..], &[end]].concat()
    };
    let equations = |z: &[Var], p: &[Var]| {
        padded(z, p[1]).windows(3).map(|u| u[0] - u[1] * 2.0 + u[2] + p[0] * h * h).collect()
    };
    let energy = |z: &[Var], p: &[Var]| {
        padded(z, p[1]).windows(2).map(|u| (u[1] - u[0]).powi(2) / 2.0 - p[0] * h * h * u[0]).sum()
    };
    let formula = |p: &[Var]| {
        (1..=n)
            .map(|i| i as f64 * h)
            .map(|t| (p[0] * t * (1.0 - t) / 2.0 + p[1] * t).asinh())
            .collect()
    };
    let points = &around(&[20.0, 1.0], 0.1)[..2];
    agree(|p| inner::root(|z| equations(z, p), &vec![0.0; n]), formula, points);
    agree(|p| inner::minimum(|z| energy(z, p), &vec![0.0; n]), formula, points);
}

#[test]
fn solves_nest_in_one_another() {
    let ln = |p: Var| inner::minimum(|z| z[0].exp() - p * z[0], &[0.0])[0];
    let cube_root = |p: Var| inner::root(|z| vec![z[0].powi(3) - p], &[1.0])[0];
    let points = around(&[1.3], 0.2);
    agree(|p| inner::root(|z| vec![ln(z[0]) - p[0]], &[1.0]), |p| vec![p[0].exp()], &points);
    agree(
        |p| inner::minimum(|z| (cube_root(z[0]) - p[0]).powi(2), &[2.0]),
        |p| vec![p[0].powi(3)],
        &points,
    );
    agree(|p| inner::minimum(|z| (ln(z[0]) - p[0]).powi(2), &[3.0]), |p| vec![p[0].exp()], &points);
}

#[test]
fn a_ridge_fit_over_a_table_agrees_with_the_normal_equations() {
    let (n, data) = (8, noise(1, 9 * 200));
    let table = Table::new(&data, n + 1).unwrap();
    let loss = |w: &[Var], p: Var| {
        table.sum(|r: &[Var]| (dot::<_, _, Var>(&r[..n], w) - r[n]).powi(2))
            + dot::<_, _, Var>(w, w) * p.exp()
    };
    let product =
        |i: usize, j: usize| Var::from(data.chunks(n + 1).map(|r| r[i] * r[j]).sum::<f64>());
    let normal = |p: &[Var]| {
        let gram = Matrix::from_fn(n, n, |i, j| product(i, j) + p[0].exp() * f64::from(i == j));
        gram.solve(&(0..n).map(|i| product(i, n)).collect::<Vec<_>>())
    };
    agree(|p| inner::minimum(|w| loss(w, p[0]), &[0.0; 8]), normal, &around(&[3.0], 1.0));
}

#[test]
fn a_matrix_may_stand_in_the_equations() {
    // (D + 11ᵀ)⁻¹z = 1 has the root z = (D + 11ᵀ)1.
    let n = 10;
    let matrix =
        |p: &[Var]| Matrix::from_fn(n, n, |i, j| (p[0] * i as f64).exp() * f64::from(i == j) + 1.0);
    let root = |p: &[Var]| {
        inner::root(|z| matrix(p).solve(z).iter().map(|y| y - 1.0).collect(), &[0.0; 10])
    };
    agree(
        root,
        |p| (0..n).map(|i| (p[0] * i as f64).exp() + n as f64).collect(),
        &around(&[0.1], 0.05),
    );
}

#[test]
fn the_objective_may_also_read_values() {
    let f = |p: &[Var]| inner::root(|z| vec![z[0] * 2.0 - p[0]], &[0.0])[0] * p[1].value();
    assert_eq!(Function::new(f).value(&[3.0, 4.0]), Ok(6.0));
}

#[test]
fn a_solve_that_fails_gives_nan_and_says_so_at_the_start() {
    let root = |f: fn(Var, Var) -> Var, start: f64| {
        move |p: &[Var]| inner::root(|z| vec![f(z[0], p[0])], &[start])[0]
    };
    let minimum = |f: fn(Var, Var) -> Var, start: f64| {
        move |p: &[Var]| inner::minimum(|z| f(z[0], p[0]), &[start])[0]
    };
    let says = |f: &dyn Fn(&[Var]) -> Var, parts: &[&str]| {
        assert!(Function::new(f).value(&[1.0]).unwrap().is_nan());
        assert_says(&refusal(f, &[1.0]), parts);
    };
    says(&root(|z, p| z * z + p, 3.0), &["inner::root", "inner.rs"]);
    says(&root(|z, p| z.exp() * p, 0.0), &["inner::root"]);
    says(&root(|z, p| z + if z > 0.0 { p } else { -p }, 3.0), &["inner::root", "no root"]);
    says(&root(|z, p| z.ln() - p, -1.0), &["inner::root", "not finite at its own start"]);
    says(&minimum(|z, p| z * p, 0.0), &["inner::minimum"]);
    says(&minimum(|z, p| -z * z * p, 1.0), &["inner::minimum"]);
    says(
        &minimum(|z, p| z.abs() * p * 3.0 + (z - 1.0).powi(2), 2.0),
        &["inner::minimum", "no smooth minimum"],
    );
}

#[test]
fn a_solver_steps_back_from_where_there_is_no_root() {
    let f = |p: &[Var]| (inner::root(|z| vec![z[0].exp() - p[0]], &[0.0])[0] + 4.0).powi(2);
    let solution = Lbfgs::new().minimize_autodiff(f, &[0.5]).unwrap();
    assert!(solution.converged() && (solution.x[0].ln() + 4.0).abs() < 1e-6, "{solution}");
}

#[test]
fn a_malformed_solve_is_an_error() {
    assert_says(
        &refusal(|p| inner::root(|z| vec![z[0] - p[0]], &[0.0; 2])[1], &[1.0]),
        &["1 equations in 2 unknowns"],
    );
    assert_says(&refusal(|p| inner::root(|_| vec![p[0]], &[])[0], &[1.0]), &["empty"]);
    assert_says(
        &refusal(|p| inner::minimum(|z| z[0] * p[0], &[f64::NAN])[0], &[1.0]),
        &["NaN at index 0"],
    );
}
