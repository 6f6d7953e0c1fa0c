//! Points at which slopes are small, and that are no minimum.

use num_complex::Complex;
use thalweg::Stall;
use thalweg::prelude::*;

use crate::roster::*;
use crate::{is_near, spaced};

/// `Auto` must reach the answer, and no solver may converge anywhere else.
#[track_caller]
fn assert_reached_or_refused(question: &Question, is_right: impl Fn(&Solution) -> bool) {
    let mut faults = Faults::default();
    for (name, solve) in with_derivatives() {
        let found = solve(question);
        let holds = match *name {
            "Auto" => found.converged() && is_right(&found),
            _ => !found.converged() || is_right(&found),
        };
        faults.unless(holds, name, &found);
    }
    faults.assert_none();
}

fn misfit(
    model: impl Fn(&[Var], f64) -> Var,
    data: impl Fn(f64) -> f64,
    t: Vec<f64>,
) -> impl Fn(&[Var]) -> Var {
    move |p| t.iter().map(|&t| (model(p, t) - data(t)).powi(2)).sum()
}

#[test]
fn a_peak_of_small_amplitude() {
    for height in [3e-7, 6e-14] {
        let f = misfit(
            |p, t| p[0] * (-((t - p[1]) / p[2]).powi(2)).exp(),
            |t| height * (-((t - 1.4) / 0.2).powi(2)).exp(),
            spaced(0.0, 3.0, 300),
        );
        assert_reached_or_refused(&Question::new(&f, &[height / 1.5, 1.5, 0.3]), |found| {
            is_near(&[found.x[0], found.x[1], found.x[2].abs()], &[height, 1.4, 0.2], 1e-6)
        });
    }
}

#[test]
fn a_large_variable_that_starts_at_zero() {
    for size in [1e9, 1e18] {
        let f = |x: &[Var]| (x[0] - 1.0).powi(2) + (x[1] / size - 1.0).powi(2);
        for by_values in [false, true] {
            let question = Question { by_values, ..Question::new(&f, &[0.0; 2]) };
            assert_reached_or_refused(&question, |found| is_near(&found.x, &[1.0, size], 1e-5));
        }
    }
}

#[test]
fn a_light_term_beside_a_heavy_one() {
    let f = |x: &[Var]| 1e20 * (x[0] - 1.0).powi(2) + (x[1] - 1.0).cosh() - 1.0;
    let question = Question::new(&f, &[0.0; 2]);
    assert_reached_or_refused(&question, |found| is_near(&found.x, &[1.0; 2], 1e-5));
}

#[test]
fn one_tiny_box() {
    let mut faults = Faults::default();
    for (slope, unit, end) in [(1e13, 1e-13, 2.0), (-3e14, 1e-15, 8.0), (-3e17, 1e-18, 8.0)] {
        let f = |x: &[Var]| slope * x[0] + (x[1] - 2.0).powi(2);
        let question =
            Question::new(&f, &[5.0 * unit, 0.0]).within(&[2.0 * unit, -9.0], &[8.0 * unit, 9.0]);
        for (name, solve) in [BOUNDED, CONSTRAINED, PROXIMAL, DERIVATIVE_FREE].concat() {
            let found = solve(&question);
            let is_right = is_near(&found.x, &[end * unit, 2.0], 1e-5);
            faults.unless(found.converged() && is_right, name, &found);
        }
    }
    faults.assert_none();
}

#[test]
fn a_slowly_unbounded_objective_never_converges() {
    let weights = spaced(1.0, 2.0, 300);
    let sum = |x: &[Var]| -weights.iter().map(|&c| (x[0] * c).ln()).sum::<Var>();
    let slower = |x: &[Var]| -(x[0] + 1.0).ln().ln();
    let mut faults = Faults::default();
    for f in [&sum as Closure, &slower] {
        for (name, solve) in with_derivatives().chain(&DERIVATIVE_FREE[..4]) {
            let found = solve(&Question::new(f, &[1.0]));
            faults.unless(!found.converged(), name, &found);
        }
    }
    faults.assert_none();
}

#[test]
fn separable_classes_have_no_minimum() {
    let x = spaced(-3.0, 3.0, 300);
    let margin = |w: &[Var], x: f64| (w[0] + w[1] * x) * if x > 0.5 { -1.0 } else { 1.0 };
    let softplus = |w: &[Var]| x.iter().map(|&x| margin(w, x).softplus()).sum::<Var>();
    let offset = |w: &[Var]| softplus(w) + 1.0;
    let by_hand = |w: &[Var]| x.iter().map(|&x| (1.0 + margin(w, x).exp()).ln()).sum::<Var>();
    let mut faults = Faults::default();
    for f in [&softplus as Closure, &offset, &by_hand] {
        for (name, solve) in with_derivatives() {
            let found = solve(&Question::new(f, &[0.0; 2]));
            let is_named = found.notes.iter().any(|note| note.contains("x["));
            faults.unless(!found.converged() && is_named, name, &found);
        }
    }
    faults.assert_none();
    let found = Question::new(&offset, &[0.0; 2]).ask(Newton::new());
    assert_eq!(found.status, Status::Stalled(Stall::Diverging));
}

#[test]
fn a_valley_without_an_end_has_no_minimum() {
    // a + b·eᶜᵗ comes ever nearer to a line as b grows, and the zigzag keeps the misfit above zero.
    let zigzag = |t: f64| 0.1 * (std::f64::consts::PI * t).cos();
    let f = misfit(
        |p, t| p[0] + p[1] * (p[2] * t).exp(),
        |t| 2.0 * t + zigzag(t) * t.signum(),
        vec![-3.0, -2.0, -1.0, 1.0, 2.0, 3.0],
    );
    let mut faults = Faults::default();
    for (name, solve) in smooth() {
        let found = solve(&Question::new(&f, &[-1.0, 1.0, 0.5]));
        faults.unless(!found.converged(), name, &found);
    }
    faults.assert_none();
}

#[test]
fn a_symmetric_start_leads_off_its_saddle() {
    for (rate, start) in [(2.0, 1.0), (1.1, 0.5)] {
        let f = misfit(
            |p, t| p[0] * (-p[1] * t).exp() + p[2] * (-p[3] * t).exp(),
            |t| 3.0 * (-rate * t).exp() + (-0.2 * t).exp(),
            spaced(0.0, 10.0, 300),
        );
        assert_reached_or_refused(&Question::new(&f, &[start; 4]), |found| found.value < 1e-12);
    }
}

/// Σ (eˣ − x − 1) about xᵢ = 1 + i/n, with its gradient.
fn bowl(x: &[f64], gradient: &mut [f64]) -> f64 {
    let term = |(i, (x, slope)): (usize, (&f64, &mut f64)), n: f64| {
        let d = x - 1.0 - i as f64 / n;
        *slope = d.exp_m1();
        *slope - d
    };
    x.iter().zip(gradient).enumerate().map(|entry| term(entry, x.len() as f64)).sum()
}

#[test]
fn a_verdict_on_a_round_bowl_costs_a_few_gradients() {
    for n in [12, 300] {
        let found = Lbfgs::new().minimize_with(HandWritten::new(bowl), &vec![0.0; n]).unwrap();
        let answer: Vec<f64> = (0..n).map(|i| 1.0 + i as f64 / n as f64).collect();
        assert!(found.converged() && is_near(&found.x, &answer, 2e-7), "{found}");
        assert!(4 * found.hvp_evaluations <= found.evaluations - found.hvp_evaluations, "{found}");
    }
}

#[test]
fn a_hand_written_gradient_hides_no_saddle_and_no_light_variable() {
    // The last two variables add (u² − 1)² + v² in u = y − z and v = y + z, or a term in huge units.
    let saddle = |y: f64, z: f64| {
        let (u, v) = (y - z, y + z);
        let slope = 4.0 * u * (u * u - 1.0);
        ((u * u - 1.0).powi(2) + v * v, [2.0 * v + slope, 2.0 * v - slope])
    };
    let light =
        |y: f64, z: f64| (y * y + (z / 1e9 - 1.0).powi(2), [2.0 * y, 2e-9 * (z / 1e9 - 1.0)]);
    for extra in [saddle, light] {
        for n in [3, 12, 300] {
            let f = HandWritten::new(|x, gradient| {
                let (value, slopes) = extra(x[n], x[n + 1]);
                gradient[n..].copy_from_slice(&slopes);
                value + bowl(&x[..n], &mut gradient[..n])
            });
            let found = Lbfgs::new().minimize_with(f, &vec![0.0; n + 2]).unwrap();
            assert!(found.converged() && found.value < 1e-10, "{found}");
        }
    }
}

#[test]
fn a_saddle_of_many_variables_is_found_without_the_hessian() {
    let f = |x: &[Var]| {
        x[1..].iter().map(|&x| (x - 1.0).cosh() - 1.0).sum::<Var>() + (x[0] * x[0] - 1.0).powi(2)
    };
    let found = Lbfgs::new().minimize_autodiff(f, &[0.0; 500]).unwrap();
    assert!(found.converged() && found.value < 1e-12 && found.hessian_evaluations == 0, "{found}");
}

#[test]
fn curvature_through_a_norm_at_zero() {
    for weight in [0.0, 1.0] {
        let f = |x: &[Var]| (x[0].hypot(x[1]).powi(2) - 4.0).powi(2) + weight * dot(x, x);
        // At the minimum r² = 4 − weight/2.
        let least = weight * (4.0 - weight / 4.0);
        assert_reached_or_refused(&Question::new(&f, &[0.0; 2]), |found| {
            found.value < least + 1e-9
        });
    }
}

#[test]
fn a_shortcut_at_equality() {
    let box_cox = |lambda: Var, t: f64| match lambda == 0.0 {
        true => Var::from(t.ln()),
        false => (Var::from(t).powf(lambda) - 1.0) / lambda,
    };
    let f =
        misfit(|p, t| p[0] * box_cox(p[1], t), |t| 6.0 * (t.sqrt() - 1.0), spaced(0.5, 6.0, 300));
    let question = Question::new(&f, &[1.0, 0.0]);
    assert_reached_or_refused(&question, |found| is_near(&found.x, &[3.0, 0.5], 1e-5));

    // The power's shortcut at 1 hides the exponent.
    let power = |p: Var, t: f64| if p == 1.0 { t.into() } else { Var::from(t).powf(p) };
    let f = misfit(|p, t| p[0] * power(p[1], t), |t| 2.0 * t.powf(1.3), spaced(0.5, 3.0, 20));
    let question = Question::new(&f, &[1.0, 1.0]);
    assert_reached_or_refused(&question, |found| is_near(&found.x, &[2.0, 1.3], 1e-5));
}

#[test]
fn a_shortcut_in_another_crate() {
    let f = |p: &[Var]| (p[0] - 1.0).powi(2) + 2.0 * Complex::new(4.0.into(), p[0]).sqrt().im;
    assert_reached_or_refused(&Question::new(&f, &[0.0]), |s| is_near(&s.x, &[0.753_241], 1e-5));
    let cast = |x: &[Var]| (<Var as num_traits::NumCast>::from(x[0]).unwrap() - 3.0).powi(2);
    assert_reached_or_refused(&Question::new(&cast, &[0.0]), |s| is_near(&s.x, &[3.0], 1e-5));
}

#[test]
fn a_solve_on_plain_numbers() {
    let by_brent = |x: f64| {
        Brent::new().find_root(|z| z * z * z - x, -1e4, 1e4).map_or(f64::NAN, |root| root.x[0])
    };
    for cube_root in [by_brent, f64::cbrt] {
        let f = |x: &[Var]| (x[0] - 1.0).powi(2) + (cube_root(x[0].value()) - 2.0).powi(2);
        let question = Question::new(&f, &[3.0]);
        assert_reached_or_refused(&question, |found| is_near(&found.x, &[1.262_338], 1e-5));
        assert!(question.ask(Auto::new()).notes[0].contains("inner"));
    }
}

#[test]
fn a_value_that_is_read_and_cancels_raises_no_alarm() {
    let f = |x: &[Var]| {
        let shift = x[0].value().max(x[1].value());
        ((x[0] - shift).exp() + (x[1] - shift).exp()).ln() + shift + dot(x, x)
    };
    let found = Question::new(&f, &[3.0, 1.0]).ask(Lbfgs::new());
    assert!(found.converged() && found.notes.is_empty() && is_near(&found.x, &[-0.25; 2], 1e-7));
}

#[test]
fn singular_minima_and_minima_at_zero_converge() {
    let powell = |x: &[Var]| {
        (x[0] + 10.0 * x[1]).powi(2)
            + 5.0 * (x[2] - x[3]).powi(2)
            + (x[1] - 2.0 * x[2]).powi(4)
            + 10.0 * (x[0] - x[3]).powi(4)
    };
    let product = |x: &[Var]| (x[0] * x[1] - 2.0).powi(2) + (x[2] - 1.0).powi(4) + x[3] * x[3];
    let mut faults = Faults::default();
    for (name, solve) in smooth().filter(|solver| solver.0 != "GradientDescent") {
        for f in [&powell as Closure, &product] {
            let found = solve(&Question::new(f, &[3.0, -1.0, 0.0, 1.0]));
            faults.unless(found.converged() && found.value < 1e-12, name, &found);
        }
    }
    faults.assert_none();
}

#[test]
fn a_solution_that_decays_along_a_chain_converges() {
    // 3xᵢ = xᵢ₋₁ + xᵢ₊₁ with x₋₁ = 1, so x₀ is the lesser root of r² − 3r + 1.
    let f = |x: &[Var]| 1.5 * dot(x, x) - x.windows(2).map(|x| x[0] * x[1]).sum::<Var>() - x[0];
    for (name, solve) in smooth() {
        let found = solve(&Question::new(&f, &[0.0; 400]));
        assert!(found.converged(), "{name}: {found}");
        assert!(is_near(&found.x, &[1.5 - 1.25f64.sqrt()], 1e-6), "{name}: {found}");
    }
}

#[test]
fn a_kink_in_small_units_is_not_taken_for_rounding() {
    let ridge = |x: &[Var]| 1e-12 * (10.0 * (x[1] - x[0] * x[0]).abs() + (1.0 - x[0]).powi(2));
    let found = Newton::new().minimize_autodiff(ridge, &[-1.2, 1.1]).unwrap();
    assert!(!found.converged() || found.value < 1e-22, "{found}");
}

#[test]
fn a_run_that_is_cut_short_names_a_variable() {
    let f = |x: &[Var]| x[0].powi(2) + (x[1] - 30.0).cosh();
    let found = Newton::new().max_iterations(2).minimize_autodiff(f, &[1.0, 1.0]).unwrap();
    assert!(found.notes.iter().any(|note| note.starts_with("x[1] had not settled")), "{found}");
}

#[test]
fn a_solver_that_cannot_use_scales_refuses_them() {
    let genetic = Nsga2::new().bounds(&[0.0], &[1.0]).scales(&[1.0]);
    let error = genetic.minimize_autodiff(|x| vec![x[0], -x[0]], &[0.5]).unwrap_err();
    assert!(error.to_string().contains("no use for `scales`"));
}

#[test]
fn scales_are_checked() {
    let run = |scales: &[f64]| Lbfgs::new().scales(scales).minimize_autodiff(|x| x[0], &[0.0]);
    assert!(run(&[1.0, 1.0]).unwrap_err().to_string().contains("`scales` has length 2"));
    for scale in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(run(&[scale]).unwrap_err().to_string().contains("`scales[0]`"));
    }
}

#[test]
fn curvature_in_a_tail() {
    let curvature = |f: fn(&[Var]) -> Var, x: f64| {
        let mut hessian = [0.0];
        thalweg::autodiff::Function::new(f).hessian(&[x], &mut hessian).unwrap();
        hessian
    };
    assert!(is_near(&curvature(|x| x[0].erfc().ln(), 20.0), &[-1.997_518_56], 1e-8));
    assert!(is_near(&curvature(|x| (-x[0] * x[0]).exp().ln(), 25.0), &[-2.0], 1e-8));
}
