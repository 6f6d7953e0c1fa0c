//! Integrators, and derivatives through them.

use thalweg::model::Outcome;
use thalweg::prelude::*;

use crate::{assert_close, assert_names};

fn integrators(times: &[f64]) -> [Ode; 3] {
    let accuracy = Accuracy::new();
    [Ode::rk4(times, 0.01), Ode::dormand_prince(times, accuracy), Ode::sdirk(times, accuracy)]
        .map(Result::unwrap)
}

/// y′ = ky cos t has the solution y₀ exp(k sin t).
fn breathing<S: Scalar>(ode: &Ode, p: &[S]) -> Vec<S> {
    ode.integrate(|t, y, rate| rate[0] = p[0] * y[0] * t.cos(), &p[1..])
        .states()
        .map(|y| y[0])
        .collect()
}

#[test]
fn values_and_derivatives_match_a_closed_form() {
    let (k, y0) = (0.7, 2.0);
    for times in [[0.0, 0.0, 0.3, 0.3, 4.0], [0.0, -0.1, -1.0, -2.0, -4.0]] {
        for ode in integrators(&times) {
            let growth = times.map(|t: f64| (k * t.sin()).exp());
            assert_close(&breathing(&ode, &[k, y0]), &growth.map(|g| y0 * g), 1e-7);
            let mut f = VectorFunction::new(|p| breathing(&ode, p));
            let (mut jacobian, mut hessian) = ([0.0; 10], [0.0; 4]);
            f.jacobian(&[k, y0], &mut jacobian).unwrap();
            let slopes: Vec<f64> =
                (0..5).flat_map(|i| [y0 * times[i].sin() * growth[i], growth[i]]).collect();
            assert_close(&jacobian, &slopes, 1e-6);
            f.hessian(&[k, y0], &[0.0, 0.0, 0.0, 0.0, 1.0], &mut hessian).unwrap();
            let (s, g) = (times[4].sin(), growth[4]);
            assert_close(&hessian, &[y0 * s * s * g, s * g, s * g, 0.0], 1e-5);
        }
    }
}

#[test]
fn each_method_has_its_order() {
    let times = [0.0, 2.0];
    // With a tolerance that never binds, the steps are those between the times.
    let loose = Accuracy::new().relative(0.5);
    let grid =
        |step: f64| (0..=(2.0 / step) as u32).map(|i| f64::from(i) * step).collect::<Vec<_>>();
    let methods: [(&dyn Fn(f64) -> Ode, f64); 3] = [
        (&|step| Ode::rk4(&times, step).unwrap(), 4.0),
        (&|step| Ode::dormand_prince(&grid(step), loose).unwrap(), 5.0),
        (&|step| Ode::sdirk(&grid(step), loose).unwrap(), 4.0),
    ];
    for (method, order) in methods {
        let [coarse, fine] = [1.0 / 16.0, 1.0 / 32.0].map(|step| {
            let path = method(step)
                .integrate(|_, y, rate| rate.copy_from_slice(&[y[1], -y[0]]), &[0.0, 1.0]);
            (path.last()[0] - 2f64.sin()).hypot(path.last()[1] - 2f64.cos())
        });
        assert!(((coarse / fine).log2() - order).abs() < 0.3, "order {order}: {coarse} {fine}");
    }
}

#[test]
fn stiff_systems_match_scipys_radau() {
    let robertson = |_, y: &[f64], rate: &mut [f64]| {
        let (forward, loss) = (0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]);
        rate.copy_from_slice(&[-forward, forward - loss, loss]);
    };
    let times = [0.0, 40.0, 4e5];
    let path = Ode::sdirk(&times, Accuracy::new()).unwrap().integrate(robertson, &[1.0, 0.0, 0.0]);
    assert_close(&path[1], &[0.71582706872, 9.1855347646e-6, 0.28416374575], 1e-6);
    assert_close(&path[2], &[4.9382745210e-3, 1.9849940880e-8, 0.99506170563], 1e-6);
    assert!(path.steps() < 2000, "{}", path.steps());

    let explicit = Ode::dormand_prince(&times, Accuracy::new()).unwrap();
    let path = explicit.integrate(robertson, &[1.0, 0.0, 0.0]);
    assert!(path.outcome() == Outcome::MaxSteps && path.last()[0].is_nan());

    let van_der_pol = |_, y: &[f64], rate: &mut [f64]| {
        rate.copy_from_slice(&[y[1], 1000.0 * (1.0 - y[0] * y[0]) * y[1] - y[0]]);
    };
    let ode = Ode::sdirk(&[0.0, 1000.0], Accuracy::new().relative(1e-7)).unwrap();
    assert_close(
        ode.integrate(van_der_pol, &[2.0, 0.0]).last(),
        &[-1.863646255, 7.535430865e-4],
        1e-5,
    );
}

#[test]
fn derivatives_pass_through_stiff_steps() {
    // After its transient, y′ = −10⁶(y − a cos t) follows a(cos t + 10⁻⁶ sin t).
    let ode = Ode::sdirk(&[0.0, 1.0], Accuracy::new()).unwrap();
    let a = Dual::variable(3.0);
    let path =
        ode.integrate(|t, y, rate| rate[0] = -1e6 * (y[0] - a * t.cos()), &[Dual::constant(0.0)]);
    assert_close(&[path.last()[0].tangent()], &[1f64.cos() + 1e-6 * 1f64.sin()], 1e-6);
}

#[test]
fn a_solution_at_rest_has_finite_and_right_derivatives() {
    let accuracy = Accuracy::new().max_step_size(0.05);
    for ode in [Ode::dormand_prince(&[0.0, 2.0], accuracy), Ode::sdirk(&[0.0, 2.0], accuracy)] {
        let ode = ode.unwrap();
        let mut end =
            Function::new(|p| ode.integrate(|_, y, rate| rate[0] = p[0] - y[0], &p[1..]).last()[0]);
        let mut gradient = [0.0; 2];
        end.gradient(&[0.0, 0.0], &mut gradient).unwrap();
        assert_close(&gradient, &[1.0 - (-2f64).exp(), (-2f64).exp()], 1e-6);
    }
}

#[test]
fn a_rejected_step_through_nan_leaves_no_trace() {
    // Once y has decayed, long steps take it below zero, where this rate is NaN.
    // What has decayed adds up to 1/k.
    let accuracy = Accuracy::new().absolute(1e-7);
    for ode in [Ode::dormand_prince(&[0.0, 40.0], accuracy), Ode::sdirk(&[0.0, 40.0], accuracy)] {
        let (ode, overshot) = (ode.unwrap(), std::cell::Cell::new(false));
        let mut total = Function::new(|k| {
            let rate = |_, y: &[Var], rate: &mut [Var]| {
                overshot.set(overshot.get() || y[0] < 0.0);
                rate.copy_from_slice(&[-k[0] * y[0].sqrt().powi(2), y[0]]);
            };
            ode.integrate(rate, &[1.0, 0.0].map(Var::from)).last()[1]
        });
        let mut slope = [0.0];
        total.gradient(&[2.0], &mut slope).unwrap();
        assert!(overshot.get());
        assert_close(&slope, &[-0.25], 1e-5);
    }
}

#[test]
fn a_blow_up_only_shortens_the_step() {
    // y′ = ky² from 1 has y = 1/(1 − kt), which blows up within the span for k ≥ 1.
    let times = [0.0, 0.5, 1.0];
    for ode in integrators(&times) {
        let blown = std::cell::Cell::new(false);
        let residuals = |k: &[Var]| {
            let path = ode.integrate(|_, y, rate| rate[0] = k[0] * y[0] * y[0], &[Var::from(1.0)]);
            blown.set(blown.get() || path.outcome() != Outcome::Complete);
            path.states().zip(times).map(|(y, t)| y[0] - 1.0 / (1.0 - 0.9 * t)).collect()
        };
        let fits = [
            LevenbergMarquardt::new().minimize_autodiff(residuals, &[0.1]),
            TrustRegionReflective::new().minimize_autodiff(residuals, &[0.1]),
        ];
        fits.into_iter().for_each(|fit| assert_close(&fit.unwrap().x, &[0.9], 1e-5));
        assert!(blown.get());
        let path = ode.integrate(|_, y, rate| rate[0] = 1.5 * y[0] * y[0], &[1.0]);
        assert_close(&path[1], &[4.0], 1e-6);
        assert_eq!(path.outcome(), Outcome::BlewUp);
    }
}

#[test]
fn degenerate_systems_are_integrated() {
    for ode in integrators(&[1.7e9, 1.7e9 + 1.0]) {
        assert!(ode.integrate(|_, _: &[f64], _| (), &[]).last().is_empty());
        assert_eq!(ode.integrate(|_, _, _| (), &[3.0]).last(), [3.0]);
        assert_close(ode.integrate(|_, _, rate| rate[0] = 2.0, &[0.0]).last(), &[2.0], 1e-12);
        assert_eq!(
            ode.integrate(|_, _, rate| rate[0] = f64::NAN, &[0.0]).outcome(),
            Outcome::BlewUp
        );
    }
    for ode in integrators(&[5.0]) {
        assert_eq!(ode.integrate(|_, _, rate| rate[0] = 1.0, &[3.0]).last(), [3.0]);
    }
}

#[test]
fn bad_times_and_settings_are_named() {
    assert_names(Ode::rk4(&[], 0.1), "`times` is empty");
    assert_names(Ode::rk4(&[0.0, 2.0, 1.0, 3.0], 0.1), "`times[2]`");
    assert_names(Ode::rk4(&[0.0, f64::NAN], 0.1), "`times[1]`");
    assert_names(Ode::rk4(&[0.0, 1.0], 0.0), "`step`");
    assert_names(Ode::rk4(&[0.0, 1.0], 1e-300), "`step`");
    assert_names(Ode::sdirk(&[0.0], Accuracy::new().relative(0.0)), "`relative`");
    assert_names(Ode::dormand_prince(&[0.0], Accuracy::new().absolute(-1.0)), "`absolute`");
}

#[test]
fn a_state_at_rest_has_the_right_derivatives() {
    // y′ = p − y from 0 has ∂y/∂p = 1 − e⁻ᵗ. A clock beside it does move.
    let times = [0.0, 1.0, 2.0, 50.0, 100.0];
    for (ode, p) in integrators(&times).iter().flat_map(|ode| [(ode, 0.0), (ode, 1e-13)]) {
        let states = |p: &[Var]| {
            let rate =
                |_, y: &[Var], rate: &mut [Var]| rate.copy_from_slice(&[p[0] - y[0], 1.0.into()]);
            ode.integrate(rate, &[Var::from(0.0); 2]).states().map(|y| y[0]).collect()
        };
        let mut slopes = [0.0; 5];
        VectorFunction::new(states).jacobian(&[p], &mut slopes).unwrap();
        for (slope, t) in slopes.into_iter().zip(times) {
            assert!((slope + (-t).exp_m1()).abs() < 1e-3, "{ode:?}: {slope} at {t}");
        }
    }
}

#[test]
fn an_unstable_rest_is_kept() {
    for ode in integrators(&[0.0, 100.0]) {
        let trajectory = ode.integrate(|_, y, rate| rate[0] = y[0] + y[0] * y[0], &[0.0]);
        assert_eq!(trajectory.last(), [0.0]);
    }
}

#[test]
fn a_fast_state_at_rest_does_not_spend_the_budget() {
    let ode = Ode::dormand_prince(&[0.0, 1.0], Accuracy::new().max_steps(100)).unwrap();
    let trajectory =
        ode.integrate(|_, y, rate| rate.copy_from_slice(&[-y[0], -1e5 * y[1]]), &[1.0, 0.0]);
    assert_close(trajectory.last(), &[(-1f64).exp(), 0.0], 1e-7);
}
