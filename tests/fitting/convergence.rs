//! Runs reach the answer, and claim so only when they have.

use std::cell::Cell;
use std::ops::ControlFlow;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use thalweg::Stall;
use thalweg::prelude::*;

use crate::classics::classics;
use crate::{INF, assert_close, decay, fits, fits_within, plain, rosenbrock};

#[test]
fn published_minima_are_reached() {
    for classic in classics() {
        let by_differences =
            LevenbergMarquardt::new().minimize(plain(classic.residuals), &classic.start).unwrap();
        for fit in fits(classic.residuals, &classic.start).into_iter().chain([by_differences]) {
            assert!(fit.converged() && classic.has_minimum(fit.value), "{}: {fit}", classic.name);
        }
    }
}

#[test]
fn acceleration_shortens_a_curved_valley() {
    let valley = |x: &[Var]| vec![1e3 * (x[1] - x[0] * x[0]), 1.0 - x[0]];
    let [bent, straight] = [true, false].map(|on| {
        LevenbergMarquardt::new()
            .geodesic_acceleration(on)
            .minimize_autodiff(valley, &[-1.2, 1.0])
            .unwrap()
    });
    assert_close(&bent.x, &[1.0, 1.0], 1e-9);
    assert_close(&straight.x, &[1.0, 1.0], 1e-9);
    assert!(2 * bent.evaluations < straight.evaluations, "{bent}\n{straight}");
}

#[test]
fn a_perfect_fit_in_large_units_survives_replay() {
    let misfit = |p: &[Var], t: f64| 1e30 * (p[0] * (-p[1] * t).exp() - 3.0 * (-0.7 * t).exp());
    let f = |p: &[Var]| (0..200).map(|i| misfit(p, 0.01 * f64::from(i))).collect();
    for start in [[1.0, 1.0], [3.0, 0.7]] {
        let fit =
            LevenbergMarquardt::new().replay(Replay::Always).minimize_autodiff(f, &start).unwrap();
        assert!(fit.converged() && fit.notes.is_empty(), "{fit}");
    }
}

#[test]
fn a_rejected_step_is_not_convergence() {
    for fit in fits(|x| vec![x[0].atan()], &[1.391745200270735]) {
        assert_close(&fit.x, &[0.0], 1e-15);
    }
}

#[test]
fn a_tiny_answer_keeps_its_digits() {
    for fit in fits_within(|x| vec![1e13 * x[0] - 3.0], &[1e-13], &[0.0], &[INF]) {
        assert_close(&fit.x, &[3e-13], 1e-14);
    }
    for fit in fits(|x| vec![(1e13 * x[0]).powi(2) - 9.0], &[1.0]) {
        assert_close(&[fit.x[0].abs()], &[3e-13], 1e-9);
    }
}

#[test]
fn a_variable_grows_from_a_tiny_start() {
    for tiny in [0.0, 1e-6, 1e-12, 1e-30, 1e-300] {
        for start in [[tiny, 0.3], [4.0, tiny], [tiny, tiny]] {
            let by_differences = LevenbergMarquardt::new().minimize(plain(decay), &start).unwrap();
            for fit in fits(decay, &start).into_iter().chain([by_differences]) {
                assert!(
                    fit.converged() && (fit.value - 35.325590092317).abs() < 1e-9,
                    "{start:?}: {fit}"
                );
            }
        }
    }
}

#[test]
fn offsets_do_not_end_a_run_early() {
    for fit in fits(|x| vec![1e9.into(), (x[0] - 2.0).sinh()], &[0.0]) {
        assert_close(&fit.x, &[2.0], 1e-9);
    }
    // A pulse at a time since 1970.
    let pulse = |p: &[Var]| {
        let at = |t: f64| (-(p[0] - (1.7e9 + t)).powi(2)).exp() - (-(0.25 - t).powi(2)).exp();
        [-1.0, -0.5, 0.0, 0.5, 1.0].map(at).to_vec()
    };
    for fit in fits(pulse, &[1.7e9]) {
        assert_close(&[fit.x[0] - 1.7e9], &[0.25], 1e-4);
    }
}

#[test]
fn rounding_that_the_jacobian_does_not_show_is_measured() {
    for fit in fits(|p| decay(p).iter().map(|r| (r + 1e9) - 1e9).collect(), &[4.0, 0.3]) {
        assert_close(&fit.x, &[5.64283274, 0.21959054], 1e-3);
    }
}

#[test]
fn an_optimal_start_takes_no_iteration() {
    let exact = fits(rosenbrock, &[1.0, 1.0]);
    let mean = fits(|x| vec![x[0] - 1.0, x[0] - 3.0], &[2.0]);
    let pressed =
        fits_within(|x| vec![x[0] - 9.0, x[1] - 0.5], &[4.0, 0.5], &[0.0; 2], &[4.0, 1.0]);
    assert!([exact, mean, pressed].iter().flatten().all(|fit| fit.iterations == 0));
}

#[test]
fn a_trial_point_outside_the_domain_shortens_the_step() {
    for fit in fits(|x| vec![x[0].ln() + 10.0], &[1.0]) {
        assert_close(&fit.x, &[(-10f64).exp()], 1e-9);
    }
}

#[test]
fn a_minimum_with_a_vanishing_column_converges() {
    for start in [0.0, 0.7, 3.0] {
        for fit in fits(|x| vec![x[0] * x[0] + 1.0, x[1] - 2.0], &[start, 0.0]) {
            assert_close(&fit.x, &[0.0, 2.0], 1e-6);
        }
    }
}

#[test]
fn a_plateau_is_left() {
    let rise = |p: &[Var]| {
        let at = |t: f64| p[0] * (1.0 - (-p[1] * t).exp()) - 3.0 * (1.0 - (-0.5 * t).exp());
        [1.0, 2.0, 3.0, 5.0, 8.0].map(at).to_vec()
    };
    for rate in [30.0, 100.0, 2000.0] {
        for fit in fits(rise, &[1.0, rate]) {
            assert_close(&fit.x, &[3.0, 0.5], 1e-8);
        }
    }
}

#[test]
fn what_is_no_minimum_does_not_converge() {
    type Residuals = fn(&[Var]) -> Vec<Var>;
    let cases: [(Residuals, [f64; 2]); 3] = [
        // The infimum is at infinity; the model is out of sight; a kinked valley.
        (|x| vec![x[0].exp() + 1.0, x[1] - 1.0], [0.0, 0.0]),
        (|x| vec![x[0] * (-(x[1] - 1e4).powi(2)).exp() - 1.0], [1.0, 1.0]),
        (|x| vec![10.0 * (x[0] - x[1]).abs() + 10.0, x[0] + x[1] - 4.0], [0.0, 0.0]),
    ];
    for (residuals, start) in cases {
        let fit = LevenbergMarquardt::new().minimize_autodiff(residuals, &start).unwrap();
        let solved = (fit.x[0] - 2.0).abs() + (fit.x[1] - 2.0).abs() < 1e-6;
        let stalls = [Stall::NoDescent, Stall::Diverging].map(Status::Stalled);
        assert!(solved || stalls.contains(&fit.status), "{fit}");
        assert!(solved || fit.std_errors().is_none());
    }
    let off_saddle = LevenbergMarquardt::new()
        .minimize_autodiff(|x| vec![x[0] * x[1] - 1.0], &[0.0; 2])
        .unwrap();
    assert!(off_saddle.converged() && off_saddle.value < 1e-20, "{off_saddle}");
}

#[test]
fn a_wrong_jacobian_stalls() {
    let wrong =
        HandWrittenResiduals::new(|x| vec![x[0] - 1.0, x[0] - 2.0], |_, out| out.fill(-1.0));
    let fit = LevenbergMarquardt::new().minimize_with(wrong, &[5.0]).unwrap();
    assert!(fit.status == Status::Stalled(Stall::NoDescent) && fit.value <= fit.start_value);
}

#[test]
fn budgets_are_never_overrun() {
    for budget in 1..=30 {
        let calls = Cell::new(0);
        let counted = |x: &[Var]| {
            calls.set(calls.get() + 1);
            rosenbrock(x)
        };
        let solver = LevenbergMarquardt::new().max_evaluations(budget);
        let automatic = solver.minimize_autodiff(counted, &[-2.0, 2.0]).unwrap();
        assert!(calls.replace(0) <= budget);
        let by_differences = solver.minimize(plain(counted), &[-2.0, 2.0]).unwrap();
        assert!(calls.get() <= budget);
        let solver = TrustRegionReflective::new().max_iterations(budget);
        let iterated = solver.minimize_autodiff(rosenbrock, &[-2.0, 2.0]).unwrap();
        assert!(iterated.iterations <= budget);
        for fit in [automatic, by_differences, iterated] {
            assert_eq!(fit.residuals, plain(rosenbrock)(&fit.x));
            assert_close(&[fit.value], &[0.5 * dot(&fit.residuals, &fit.residuals)], 1e-14);
            assert!(fit.value <= fit.start_value);
        }
    }
}

#[test]
fn a_looser_tolerance_stops_sooner() {
    let fit = |tolerance| {
        LevenbergMarquardt::new()
            .tolerance(tolerance)
            .minimize_autodiff(decay, &[1.0, 1.0])
            .unwrap()
    };
    let (loose, tight, impossible) = (fit(1e-3), fit(1e-10), fit(0.0));
    assert!(loose.converged() && loose.iterations < tight.iterations);
    assert_close(&loose.x, &tight.x, 1e-2);
    assert!(impossible.converged() && impossible.iterations < 100, "{impossible}");
}

#[test]
fn an_observer_can_stop_the_run_or_change_the_data() {
    let stop = |progress: &thalweg::Progress| match progress.iteration {
        2 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let solver = LevenbergMarquardt::new().history(true).observer(stop);
    let fit = solver.minimize_autodiff(decay, &[1.0, 1.0]).unwrap();
    assert_eq!((fit.status, fit.iterations, fit.history.len()), (Status::Stopped, 2, 3));

    let target = Cell::new(2.0);
    let solver = LevenbergMarquardt::new().replay(Replay::Always).observer(|_| {
        target.set(5.0);
        ControlFlow::Continue(())
    });
    let fit = solver.minimize_autodiff(|x| vec![x[0].exp() - target.get()], &[0.0]).unwrap();
    assert!(!fit.converged() || (fit.x[0] - 5f64.ln()).abs() < 1e-9, "{fit}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn units_do_not_matter(powers in prop::array::uniform3(-60..60)) {
        let [a, b, c] = powers.map(|power| 10f64.powi(power));
        let rescaled = |p: &[Var]| decay(&[p[0] / a, p[1] / b]).iter().map(|r| r * c).collect();
        let found = fits_within(rescaled, &[a, b], &[0.0; 2], &[9.0 * a, INF]);
        let expected = fits_within(decay, &[1.0, 1.0], &[0.0; 2], &[9.0, INF]);
        for (found, expected) in found.iter().zip(expected) {
            assert_close(&[found.x[0] / a, found.x[1] / b], &expected.x, 1e-9);
            let errors = found.std_errors().unwrap();
            assert_close(&[errors[0] / a, errors[1] / b], &expected.std_errors().unwrap(), 1e-8);
            prop_assert!(found.iterations.abs_diff(expected.iterations) <= 2);
        }
    }
}

/// A large Jacobian gives its memory to the next, and must be restored if that one is of no use.
#[test]
fn a_large_fit_survives_a_jacobian_that_is_not_finite() {
    // The points lie in pairs, 1 either side of 2 + 3t, so every loss has the same minimum.
    let t: Vec<f64> = (0..20_000).map(|i| f64::from(i / 2) / 1e4).collect();
    let residuals = |p: &[f64]| {
        let misfit = |(i, t): (usize, &f64)| p[0] + p[1] * t - (2.0 + 3.0 * t + [1.0, -1.0][i % 2]);
        t.iter().enumerate().map(misfit).collect()
    };
    for loss in [Loss::Squared, Loss::SoftL1(1.0)] {
        let mut points = Vec::new();
        let jacobian = |p: &[f64], out: &mut [f64]| {
            points.push(p.to_vec());
            let one = if points.len() == 2 { f64::NAN } else { 1.0 };
            out.chunks_mut(2).zip(&t).for_each(|(row, &t)| row.copy_from_slice(&[one, t]));
        };
        let problem = HandWrittenResiduals::new(residuals, jacobian);
        let fit = LevenbergMarquardt::new().loss(loss).minimize_with(problem, &[0.0, 0.0]).unwrap();
        assert!(fit.converged() && (fit.x[0] - 2.0).hypot(fit.x[1] - 3.0) < 1e-8, "{fit}");
        assert_eq!(points[2], points[0]);
    }
}

#[test]
fn a_valley_whose_lowest_point_is_at_infinity_has_no_error_bars() {
    // A saturating curve is never straight, but comes as close to it as you like.
    let (t, y) = ([1.0, 2.0, 3.0, 4.0, 5.0], [1.0, 2.0, 3.1, 4.2, 5.4]);
    let saturating = |p: &[Var], t: f64| p[0] * t / (p[1] + t);
    let solver = LevenbergMarquardt::new().bounds(&[0.0; 2], &[INF; 2]);
    let fit = Curve::new(saturating, &t, &y).fit_with(&solver, &[1.0, 1.0]).unwrap();
    assert!(!fit.converged() && fit.std_errors().is_none(), "{fit}");
    assert!(fit.notes.iter().any(|note| note.contains("levels off")), "{fit}");
}
