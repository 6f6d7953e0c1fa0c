//! Jumps, events, and switches that nobody declared.

use thalweg::model::Outcome;
use thalweg::prelude::*;

use crate::{assert_close, assert_derivatives, assert_near, gradient, grid, methods, zero};

const READINGS: [f64; 17] =
    [0.0, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0, 11.0, 13.0, 14.0, 18.0, 25.0, 28.0, 31.0, 33.0, 36.0, 48.0];

/// Three oral doses after a lag, and an infusion, for p = (ka, CL, V, lag, duration).
fn drug<S: Scalar>(ode: &Ode, p: &[S]) -> Vec<S> {
    let mut problem = ode.starting_at(&[S::zero(); 2]);
    for time in [0.0, 12.0, 24.0] {
        problem = problem.at(p[3] + time, |y| y[0] += 100.0);
    }
    let path = problem.solve(|t, y, rate| {
        let infusion = if t >= 30.0 && t < p[4] + 30.0 { 200.0 / p[4] } else { S::zero() };
        rate.copy_from_slice(&[-p[0] * y[0], p[0] * y[0] - p[1] / p[2] * y[1] + infusion]);
    });
    path.states().skip(1).map(|y| y[1] / p[2]).collect()
}

fn exact_drug<S: Scalar>(p: &[S]) -> Vec<S> {
    let k = p[1] / p[2];
    let amount = |&t: &f64| {
        let dose = |time: f64| {
            let s = (t - time - p[3]).max(0.0);
            100.0 * p[0] * ((-k * s).exp() - (-p[0] * s).exp()) / (p[0] - k)
        };
        let (s, u) = (f64::max(t - 30.0, 0.0), p[4].min(f64::max(t - 30.0, 0.0)));
        dose(0.0)
            + dose(12.0)
            + dose(24.0)
            + 200.0 * (1.0 - (-k * u).exp()) * (-k * (s - u)).exp() / (k * p[4])
    };
    READINGS[1..].iter().map(|t| amount(t) / p[2]).collect()
}

fn noise(k: usize) -> f64 {
    0.02 * (((k + 1) * (k + 1)) as f64).sin()
}

#[test]
fn doses_and_an_infusion_have_the_closed_forms_derivatives() {
    let p = [1.2, 3.0, 30.0, 0.7, 2.3];
    for ode in methods(&READINGS) {
        assert_derivatives(
            |p| drug(&ode, p).iter().sum(),
            |p| exact_drug(p).iter().sum(),
            &p,
            1e-6,
        );
        assert_close(&[drug(&ode, &p).iter().sum()], &[48.2997675], 1e-6);
    }
    let ode = Ode::auto(&READINGS, Accuracy::new()).unwrap();
    let seen: Vec<f64> = exact_drug(&p).iter().enumerate().map(|(k, c)| c + noise(k)).collect();
    let residuals = |p: &[Var]| drug(&ode, p).iter().zip(&seen).map(|(c, seen)| c - seen).collect();
    let fit = LevenbergMarquardt::new()
        .minimize_autodiff(residuals, &[1.0, 2.0, 20.0, 0.3, 1.5])
        .unwrap();
    assert!(fit.converged(), "{fit:?}");
    assert_close(&fit.x, &[1.16973, 3.01614, 29.84777, 0.68488, 2.31268], 1e-5);
}

/// y′ = a while y < 1, and b after, in several spellings.
fn tank(spelling: usize, p: &[Var], y: Var) -> Var {
    match spelling {
        0 => {
            if y < 1.0 {
                p[0]
            } else {
                p[1]
            }
        }
        1 => select(y.less_than(1.0), p[0], p[1]),
        2 => p[0] + (p[1] - p[0]) * (0.5 + 0.5 * (y - 1.0).signum()),
        _ => p[y.floor().min(1.0).value() as usize],
    }
}

#[test]
fn a_switch_on_the_state_is_found_however_it_is_written() {
    for (ode, spelling) in methods(&[0.0, 2.0]).iter().flat_map(|ode| (0..4).map(move |k| (ode, k)))
    {
        let exact = |p: &[Var]| 1.0 + p[1] * (2.0 - 1.0 / p[0]);
        let solved = |p: &[Var]| {
            ode.starting_at(&zero()).solve(|_, y, rate| rate[0] = tank(spelling, p, y[0])).last()[0]
        };
        assert_derivatives(solved, exact, &[2.0, 0.5], 1e-9);
        let listed = |p: &[Var]| {
            ode.integrate(|_, y, rate| rate[0] = tank(spelling, p, y[0]), &zero()).last()[0]
        };
        assert_derivatives(listed, exact, &[2.0, 0.5], 1e-9);
    }
}

#[test]
fn the_tank_has_scipys_fit_and_errors() {
    let times = [0.0, 0.2, 0.4, 0.8, 1.0, 1.25, 1.5, 1.75, 2.0];
    for ode in methods(&times) {
        let residuals = |p: &[Var]| {
            let path = ode.integrate(|_, y, rate| rate[0] = tank(0, p, y[0]), &zero());
            let seen =
                |k: usize| f64::min(2.0 * times[k + 1], 0.75 + 0.5 * times[k + 1]) + noise(k);
            path.states().skip(1).enumerate().map(|(k, y)| y[0] - seen(k)).collect()
        };
        let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &[1.5, 1.0]).unwrap();
        assert_close(&fit.x, &[1.98556, 0.49845], 2e-5);
        assert_close(&fit.std_errors().unwrap(), &[0.03514, 0.00802], 1e-3);
    }
}

fn ball<S: Scalar>(ode: &Ode, p: &[S]) -> S {
    let problem = ode.starting_at(&[p[0], S::zero()]).when(|_, y| y[0], |y| y[1] *= -p[1]);
    problem.solve(|_, y, rate| rate.copy_from_slice(&[y[1], -p[2]])).last()[0]
}

#[test]
fn a_ball_bounces() {
    let p = [10.0, 0.8, 9.81];
    let exact = |p: &[Var]| {
        let fall = (2.0 * p[0] / p[2]).sqrt();
        p[2] * (2.0 - fall) * (p[1] * fall - 0.5 * (2.0 - fall))
    };
    for ode in methods(&[0.0, 2.0]) {
        assert_derivatives(|p| ball(&ode, p), exact, &p, 1e-9);
        assert_close(&[ball(&ode, &p)], &[4.805707729], 1e-9);
        let slope =
            |j: usize| ball(&ode, &[0, 1, 2].map(|i| Dual::new(p[i], f64::from(i == j)))).tangent();
        assert_near(&[0, 1, 2].map(slope), &[-0.078715, 8.014282, 0.570118], 1e-7);
    }
}

#[test]
fn no_short_pulse_is_stepped_over() {
    let exact = |width: f64| 4000.0 * (0.1 * width).exp_m1() * (-1.8f64).exp();
    let spellings: [fn(Var, f64) -> Var; 6] = [
        |t, width| f64::from(t >= 30.0 && t < 30.0 + width).into(),
        |t, width| select(t.at_least(30.0) & t.less_than(30.0 + width), Var::from(1.0), 0.0),
        |t, width| f64::from((t - 30.0 - 0.5 * width).abs() < 0.5 * width).into(),
        |t, width| f64::from((t - 30.0) * (t - 30.0 - width) < 0.0).into(),
        |t, width| f64::from((-((t - 30.0) / width - 0.5).powi(2)).exp() > (-0.25f64).exp()).into(),
        |t, width| f64::from((t + 20.0) % 50.0 < width).into(),
    ];
    for ode in methods(&[0.0, 24.0, 48.0]) {
        for (is_on, width) in spellings.iter().flat_map(|is_on| [(is_on, 0.5), (is_on, 1e-4)]) {
            let path = |k: &[Var]| {
                ode.starting_at(&zero())
                    .solve(|t, y, rate| rate[0] = 400.0 * is_on(t, width) - k[0] * y[0])
            };
            assert_close(
                &[Function::new(|k| path(k).last()[0]).value(&[0.1]).unwrap()],
                &[exact(width)],
                1e-6,
            );
        }
        let plain = ode.starting_at(&[0.0]).solve(|t, y, rate| {
            rate[0] = 400.0 * f64::from((30.0..30.5).contains(&t)) - 0.1 * y[0]
        });
        assert_close(plain.last(), &[33.900221], 1e-6);
    }
}

#[test]
fn a_brief_excursion_of_the_state_is_found() {
    // A thrown ball spends 2√(2·clearance) above a line just below its peak.
    for ode in methods(&[0.0, 3.0]) {
        let above = |p: &[Var]| {
            let path = ode.starting_at(&[0.0.into(), p[0], 0.0.into()]).solve(|_, y, rate| {
                rate.copy_from_slice(&[y[1], (-1.0).into(), f64::from(y[0] > 0.49).into()]);
            });
            path.last()[2]
        };
        assert_derivatives(above, |p| 2.0 * (p[0] * p[0] - 0.98).sqrt(), &[0.9921], 1e-6);
    }
}

#[test]
fn switches_that_coincide_keep_their_own_derivatives() {
    for ode in methods(&[0.0, 3.0]) {
        let f = |p: &[Var]| {
            let path = ode.starting_at(&zero()).solve(|t, _, rate| {
                rate[0] += if t > p[0] { t } else { 0.0.into() };
                rate[0] += if t > p[1] { 5.0 } else { 0.0 };
                assert!((t > p[0]) != (t <= p[0]));
            });
            path.last()[0]
        };
        assert_derivatives(
            f,
            |p| 0.5 * (9.0 - p[0] * p[0]) + 5.0 * (3.0 - p[1]),
            &[1.0, 1.0],
            1e-8,
        );
    }
}

#[test]
fn kinks_are_located_and_have_second_derivatives() {
    let exact = |p: &[Var]| 1.0 + 0.5 * (10.0 - p[0]).powi(2);
    for ode in methods(&[0.0, 10.0]) {
        let rate = |p: Var, y: &[Var], rate: &mut [Var]| {
            rate.copy_from_slice(&[1.0.into(), (y[0] - p).max(0.0)])
        };
        let start = [0.0, 1.0].map(Var::from);
        assert_derivatives(
            |p| ode.starting_at(&start).solve(|_, y, out| rate(p[0], y, out)).last()[1],
            exact,
            &[4.3],
            1e-7,
        );
        let plain = ode.integrate(
            |_, y, rate| rate.copy_from_slice(&[1.0, (y[0] - 4.3).max(0.0)]),
            &[0.0, 1.0],
        );
        assert_close(&plain.last()[1..], &[17.245], 1e-6);
    }
}

#[test]
fn a_branch_need_not_be_defined_beyond_its_switch() {
    // Torricelli's tank is empty at t = 2/k, and the integral of its level is 2/(3k).
    for ode in &methods(&[0.0, 5.0])[..4] {
        let area = |k: &[Var]| {
            let path = ode.starting_at(&[1.0, 0.0].map(Var::from)).solve(|_, y, rate| {
                rate.copy_from_slice(&[-k[0] * y[0].max(0.0).sqrt(), y[0]]);
            });
            path.last()[1]
        };
        assert_close(&gradient(area, &[1.0]), &[-2.0 / 3.0], 1e-4);
    }
}

#[test]
fn a_lag_is_fitted_through_a_plain_time() {
    let times = grid(8.0, 80);
    let exact = |t: f64| 2.5 * -(-0.8 * f64::max(t - 1.3, 0.0)).exp_m1();
    for (ode, by_select) in methods(&times).iter().flat_map(|ode| [(ode, true), (ode, false)]) {
        let residuals = |p: &[Var]| {
            let input = |t: f64| {
                if by_select {
                    select(p[0].less_than(t), Var::from(2.0), 0.0)
                } else {
                    (2.0 * f64::from(p[0] < t)).into()
                }
            };
            let path = ode.integrate(|t, y, rate| rate[0] = input(t) - p[1] * y[0], &zero());
            path.states().zip(&times).map(|(y, &t)| y[0] - exact(t)).collect()
        };
        let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &[0.75, 1.0]).unwrap();
        assert_close(&fit.x, &[1.3, 0.8], 1e-6);
    }
}

#[test]
fn an_input_comes_on_from_rest() {
    for times in [&[0.0, 3600.0, 7200.0][..], &[0.0, 7200.0]] {
        for ode in &methods(times)[..4] {
            let path = ode.integrate(
                |t, y, rate| rate[0] = 500.0 * f64::from(t >= 3600.0) - y[0] / 600.0,
                &[0.0],
            );
            assert_close(path.last(), &[299256.374], 1e-7);
        }
    }
}

#[test]
fn a_held_input_is_seen_from_inside_each_step() {
    for times in [&[0.0, 0.5, 1.0][..], &[0.0, 1.0]] {
        let ode = Ode::rk4(times, 0.25).unwrap();
        assert_eq!(
            ode.integrate(|t, _, rate| rate[0] = 200.0 * f64::from(t < 0.5), &[0.0]).last(),
            [100.0]
        );
        assert_eq!(
            ode.integrate(|t, _, rate| rate[0] = 200.0 * f64::from(t <= 0.5), &[0.0]).last(),
            [100.0]
        );
    }
}

#[test]
fn hundreds_of_held_inputs_are_followed() {
    let inputs: Vec<f64> = (0..601).map(|k| 50.0 * noise(k)).collect();
    let exact = |k: Var| inputs[..600].iter().fold(Var::from(0.0), |y, u| u + (y - u) * (-k).exp());
    let expected = gradient(|k| exact(k[0]), &[0.5]);
    for ode in &methods(&grid(600.0, 600))[..4] {
        let path = ode.integrate(|t, y, rate| rate[0] = (inputs[t as usize] - y[0]) / 2.0, &[0.0]);
        assert_close(path.last(), &[exact(0.5.into()).value()], 1e-6);
    }
    let ode = Ode::auto(&[0.0, 600.0], Accuracy::new()).unwrap();
    let end = |k: &[Var]| {
        ode.starting_at(&zero())
            .solve(|t, y, rate| rate[0] = (inputs[t.floor().value() as usize] - y[0]) * k[0])
            .last()[0]
    };
    assert_close(&gradient(end, &[0.5]), &expected, 1e-6);
}

#[test]
fn jumps_come_in_order_and_before_a_report_at_their_time() {
    for (times, sign) in [([0.0, 1.0, 2.0], 1.0), ([0.0, -1.0, -2.0], -1.0)] {
        for ode in methods(&times) {
            let problem =
                ode.starting_at(&[1.0]).at(sign, |y| y[0] += 1.0).at(sign, |y| y[0] *= 3.0);
            let problem = problem
                .at(0.0, |y| y[0] = 2.0)
                .at(-sign, |y| y[0] = 7.0)
                .at(3.0 * sign, |y| y[0] = 7.0);
            let path = problem.solve(|_, _, _| ());
            assert_eq!(
                (path.outcome(), [path[0][0], path[1][0], path[2][0]]),
                (Outcome::Complete, [2.0, 9.0, 9.0])
            );
        }
    }
}

#[test]
fn a_dual_passes_undeclared_switches() {
    for (ode, tolerance) in methods(&[0.0, 2.0]).iter().zip([1e-6, 1e-6, 1e-6, 1e-6, 1e-2]) {
        let (a, lag) = (Dual::variable(2.0), Dual::variable(0.7001));
        let tank = |y: Dual| if y < 1.0 { a } else { 0.5.into() };
        let start = [Dual::constant(0.0)];
        let paths = [
            ode.integrate(|_, y, rate| rate[0] = tank(y[0]), &start),
            ode.starting_at(&start).solve(|_, y, rate| rate[0] = tank(y[0])),
            ode.integrate(
                |t, _, rate| rate[0] = select(lag.less_than(t), Dual::constant(3.0), 0.0),
                &start,
            ),
            ode.starting_at(&start).solve(|t, _, rate| rate[0] = (t / lag).floor()),
        ];
        assert_close(
            &paths.map(|path| path.last()[0].tangent()),
            &[0.125, 0.125, -3.0, -3.0],
            tolerance,
        );
    }
}
