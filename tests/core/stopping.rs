//! Each test of optimality, on both sides of the limits that its documentation gives.

use thalweg::extend::{Ending, Iterate, Problem, Settings, iterate};
use thalweg::prelude::*;
use thalweg::{Stall, Test};

const GRADIENT: Status = Status::Converged(Test::Gradient);
const PRECISION: Status = Status::Converged(Test::Precision);
const STALLED: Status = Status::Stalled(Stall::NoDescent);

/// Steps to one point, and can go no further.
struct Visit(f64, Settings);

impl Solver for Visit {
    fn settings(&self) -> &Settings {
        &self.1
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.1
    }
}

impl Bounded for Visit {}

impl Minimize for Visit {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        let mut point = problem.point(x0)?;
        problem.descend(&mut point, |problem, point| {
            if point.x == [self.0] {
                return Err(Stall::NoDescent.into());
            }
            *point = problem.point(&[self.0])?;
            Ok(())
        })
    }
}

fn visit(x: f64) -> Visit {
    Visit(x, Settings::default())
}

#[test]
fn the_smooth_tests() {
    // floor + weight·(x − centre)², from a start, at these distances from the centre.
    type Row = ([f64; 4], &'static [(f64, Status)]);
    let rows: [Row; 5] = [
        // The step must be within 10⁻⁷ of the variable, in any units.
        ([0.0, 1.0, 1.0, 3.0], &[(9e-8, GRADIENT), (1.1e-7, STALLED)]),
        ([0.0, 1e-30, 1.0, 3.0], &[(9e-8, GRADIENT), (1.1e-7, STALLED)]),
        ([0.0, 1e30, 1e-9, 3e-9], &[(9e-17, GRADIENT), (1.1e-16, STALLED)]),
        // Or of √(2Φ/D), which is 1 here.
        ([1.0, 1.0, 0.01, 3.0], &[(9e-8, GRADIENT), (1.1e-7, STALLED)]),
        // An offset does not loosen that, but its rounding hides a gain of up to 4ε·10⁶.
        (
            [1e6, 1.0, 1.0, 3.0],
            &[(1.9e-7, GRADIENT), (2.1e-7, PRECISION), (2e-5, PRECISION), (1e-4, STALLED)],
        ),
    ];
    for ([floor, weight, centre, start], expected) in rows {
        for &(distance, status) in expected {
            let f = |x: &[Var]| floor + weight * (x[0] - centre).powi(2);
            let found = visit(centre + distance).minimize_autodiff(f, &[start]).unwrap();
            assert_eq!(
                found.status, status,
                "{floor} + {weight}(x − {centre})² from {start}: {distance}"
            );
        }
    }
}

#[test]
fn a_bound_holds_a_variable_that_has_next_to_nothing_to_gain() {
    for (gap, status) in [(1e-7, GRADIENT), (1e-6, STALLED)] {
        let above =
            visit(2.0 + gap).bounds(&[2.0], &[5.0]).minimize_autodiff(|x| 10.0 * x[0], &[3.0]);
        let below =
            visit(5.0 - gap).bounds(&[2.0], &[5.0]).minimize_autodiff(|x| -10.0 * x[0], &[3.0]);
        assert_eq!([above.unwrap().status, below.unwrap().status], [status; 2], "{gap}");
    }
}

#[test]
fn a_level_point_must_not_be_clearly_above_the_start() {
    for (top, rise, tolerance, status) in [
        (1.0, 5e-5, 1e-8, GRADIENT),
        (1.0, 2e-4, 1e-8, STALLED),
        (1.0, 5e-3, 1e-4, GRADIENT),
        (1e3, 5e-2, 1e-8, GRADIENT),
        (1e3, 2e-1, 1e-8, STALLED),
    ] {
        // A dip at 1, from which the value falls by `rise` to 2.
        let hill = |x: &[Var]| top + rise * ((x[0] - 1.0).powi(2) - 2.0 * (x[0] - 1.0).powi(4));
        let found = visit(1.0).tolerance(tolerance).minimize_autodiff(hill, &[2.0]).unwrap();
        assert_eq!((found.status, found.x[0]), (status, if status == STALLED { 2.0 } else { 1.0 }));
    }
}

#[test]
fn unbounded_is_twenty_digits_below_the_scale_of_the_start() {
    for (x, status) in [(5e21, STALLED), (2e22, Status::Unbounded)] {
        let found = visit(x).minimize_autodiff(|x| 1e3 - 10.0 * x[0], &[100.0]).unwrap();
        assert_eq!(found.status, status);
    }
}

#[test]
fn the_kkt_test() {
    // weight·(2x + (y − 1)²) with factor·x ≥ 0, at (x, 1 + y), with this error in the multiplier.
    for ([weight, factor], [x, y, error], holds) in [
        ([1.0, 1.0], [0.0, 9e-8, 0.0], true),
        ([1.0, 1.0], [0.0, 1e-6, 0.0], false),
        // The judge mends the multiplier, but not a violation or a gap.
        ([1.0, 1.0], [0.0, 0.0, 1e-3], true),
        ([1.0, 1.0], [-1e-9, 0.0, 0.0], false),
        ([1.0, 1.0], [1e-9, 0.0, 0.0], false),
        // Units change nothing.
        ([1e-9, 1e9], [0.0, 9e-8, 0.0], true),
        ([1e-9, 1e9], [0.0, 1e-6, 0.0], false),
        ([1e9, 1e-9], [-1e-9, 0.0, 0.0], false),
        // The multiplier has the wrong sign.
        ([-1.0, 1.0], [0.0, 0.0, 0.0], false),
    ] {
        let multiplier = -2.0 * weight / factor * (1.0 + error);
        let limit = Constraints::new().at_least(|x| factor * x[0], 0.0).warm_start(&[multiplier]);
        let solver = AugmentedLagrangian::new().max_iterations(0).subject_to(limit);
        let f = |x: &[Var]| weight * (2.0 * x[0] + (x[1] - 1.0).powi(2));
        let found = solver.minimize_autodiff(f, &[x, 1.0 + y]).unwrap();
        assert_eq!(found.converged(), holds, "{weight}, {factor} at {x}, {y}, {error}");
    }
}

#[test]
fn the_kkt_test_of_large_terms() {
    let solver = || Sqp::new().max_iterations(0);
    for (room, holds) in [(1.5e-8, true), (1e-3, false)] {
        // The gain is relative to the objective, and the room to the variable.
        let (f, x) = (|x: &[Var]| 1e3 * x[0], [3.0 + room]);
        let limit = Constraints::new().at_least(|x| x[0], 3.0).warm_start(&[-1e3]);
        assert_eq!(solver().subject_to(limit).minimize_autodiff(f, &x).unwrap().converged(), holds);
        let bounded = solver().bounds(&[3.0], &[9.0]);
        assert_eq!(bounded.minimize_autodiff(f, &x).unwrap().converged(), holds);
    }
}

#[test]
fn the_least_squares_tests() {
    const STEP: Status = Status::Converged(Test::GaussNewtonStep);
    // weight·(x − centre ± spread), at this distance from the centre.
    for (centre, spread, distance, status) in [
        (3.0, 2.0, 4e-10, STEP),
        (3.0, 2.0, 6e-10, Status::MaxIterations),
        // A large offset makes the step negligible long before the terms balance.
        (1e9, 2.0, 1e-5, STEP),
        (1e9, 2.0, 4e-5, Status::MaxIterations),
        (1.0, 0.0, f64::EPSILON, PRECISION),
        (1.0, 0.0, 1e-12, Status::MaxIterations),
    ] {
        for weight in [1.0, 1e-9, 1e9] {
            let f =
                |x: &[Var]| [spread, -spread].map(|side| weight * (x[0] - centre + side)).to_vec();
            let fit = LevenbergMarquardt::new()
                .max_iterations(0)
                .minimize_autodiff(f, &[centre + distance]);
            assert_eq!(
                fit.unwrap().status,
                status,
                "{weight}(x − {centre} ± {spread}): {distance}"
            );
        }
    }
}

/// Reports points 1, 2, … with these values and violations, after a start of value 10.
struct Script(&'static [(f64, f64)], Settings);

impl Solver for Script {
    fn settings(&self) -> &Settings {
        &self.1
    }

    fn settings_mut(&mut self) -> &mut Settings {
        &mut self.1
    }
}

impl Minimize for Script {
    fn solve(&self, problem: &mut Problem, x0: &[f64]) -> Ending {
        let (mut state, mut rest) = (([x0[0]], (problem.value(x0)?, 0.0)), self.0.iter());
        iterate(
            problem,
            &mut state,
            |_, (x, (value, violation))| Ok(Iterate::new(x, *value).violation(*violation)),
            |_, ([x], figures)| {
                (*x, *figures) = (*x + 1.0, *rest.next().ok_or(Stall::NoDescent)?);
                Ok(())
            },
        )
    }
}

#[test]
fn the_best_point_is_the_lowest_of_those_that_violate_least() {
    let scripts: [(&[(f64, f64)], f64); 3] = [
        (&[(5.0, 0.0), (7.0, 0.0), (f64::NEG_INFINITY, 1.0)], 1.0),
        (&[(1.0, 0.5), (9.0, 0.0), (2.0, 1e-3)], 2.0),
        (&[(10.0, 0.0), (f64::NAN, 0.0)], 0.0),
    ];
    for (script, best) in scripts {
        assert_eq!(
            Script(script, Settings::default()).minimize(|_| 10.0, &[0.0]).unwrap().x,
            [best]
        );
    }
}
