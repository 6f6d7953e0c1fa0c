//! Expressions on which differentiation is known to go wrong, in every mode.

use std::f64::consts::LN_2;

use thalweg_autodiff::{Dual, Scalar, dot, norm, select};

use crate::modes::{Model, assert_none, faults};

#[derive(Debug)]
enum Case {
    HypotSquared,
    RootSquared,
    NormSquared,
    IntegerPowers,
    RealPowers,
    ZeroToThe,
    Power,
    SelectRoot,
    BranchRoot,
    UnusedNan,
    InfiniteSlopeTimesZero,
    LinePlusRoot,
    Branch,
    Halvings,
    Lookup,
    Softplus,
    MaxPlusMin,
    InnerSlope,
    InnerCurvature,
    InnerNewton,
    Constant,
    FirstInput,
    SameOperandTwice,
    LogOfTail,
    DecimalLogOfTail,
}
use Case::*;

impl Model for Case {
    fn at<S: Scalar>(&self, inputs: &[S]) -> S {
        let (x, y) = (inputs[0], inputs[inputs.len() - 1]);
        match self {
            HypotSquared => x.hypot(y).powi(2) + x,
            RootSquared => (x * x + y * y).sqrt().powi(2) + x,
            NormSquared => norm(inputs).powi(2) + x,
            IntegerPowers => (0..4).map(|n| x.powi(n)).sum(),
            RealPowers => (0..4).map(|n| x.powf(f64::from(n))).sum(),
            ZeroToThe => S::zero().powf(x),
            Power => x.powf(y),
            SelectRoot => select(x.greater_than(1.0), (x - 1.0).sqrt(), x * x),
            BranchRoot => select(x > 1.0, (x - 1.0).sqrt(), x * x),
            UnusedNan => [x * x, x.ln().sqrt() * x][0],
            InfiniteSlopeTimesZero => x * x + (x + 2.0).sqrt() * 0.0,
            LinePlusRoot => 3.0 * x + y.sqrt(),
            Branch if x < 0.0 => (x - 1.0).powi(2),
            Branch => x * x / 2.0 - 2.0 * x + 1.0,
            Halvings => {
                let mut rest = x;
                while rest > 1.0 {
                    rest /= 2.0;
                }
                rest * rest
            }
            Lookup => [3.0, 5.0, 7.0][x.value() as usize] * x * x,
            Softplus => x.softplus(),
            MaxPlusMin => x.max(2.0) + x.min(2.0),
            InnerSlope => {
                let y = Dual::variable(S::one());
                x * x * (Dual::constant(x) * y * y + y).tangent()
            }
            InnerCurvature => {
                let t = Dual::variable(Dual::variable(S::from(0.5)));
                (Dual::constant(Dual::constant(x)) * t).exp().tangent().tangent()
            }
            InnerNewton => (0..12).fold(S::one(), |root, _| {
                let residual = Dual::variable(root).powi(2) - Dual::constant(x);
                root - residual.primal() / residual.tangent()
            }),
            Constant => S::from(2.0).powi(3),
            LogOfTail => x.erfc().ln(),
            DecimalLogOfTail => (-x * x).exp().log10(),
            FirstInput => x,
            SameOperandTwice => {
                let twin = x;
                x * twin + (x - twin) + x / twin + x.max(twin) + dot(inputs, inputs)
            }
        }
    }
}

/// `expected` is the value, the gradient and the Hessian, or the beginning of that list.
#[track_caller]
fn assert_jet(case: Case, x: &[f64], expected: &[f64]) {
    assert_none(&faults(&case, x, &expected.iter().copied().map(Some).collect::<Vec<_>>()));
}

#[test]
fn a_norm_at_zero_has_no_nan() {
    for case in [HypotSquared, RootSquared, NormSquared] {
        assert_jet(case, &[0.0, 0.0], &[0.0, 1.0, 0.0]);
    }
}

#[test]
fn a_logarithm_has_its_curvature_in_a_tail() {
    // From the asymptotic series of erfc, in 50 digits.
    assert_jet(LogOfTail, &[20.0], &[-403.56934333410425, -40.04987577410839, -1.9975185571786866]);
    let e = std::f64::consts::LOG10_E;
    assert_jet(DecimalLogOfTail, &[20.0], &[-400.0 * e, -40.0 * e, -2.0 * e]);
}

#[test]
fn powers_at_zero_and_below() {
    assert_jet(IntegerPowers, &[0.0], &[1.0, 1.0, 2.0]);
    assert_jet(RealPowers, &[0.0], &[1.0, 1.0, 2.0]);
    assert_jet(RealPowers, &[-3.0], &[-20.0, 22.0, -16.0]);
    assert_jet(ZeroToThe, &[1.5], &[0.0, 0.0, 0.0]);
}

#[test]
fn a_branch_not_taken_has_no_effect() {
    for case in [SelectRoot, BranchRoot, UnusedNan, InfiniteSlopeTimesZero] {
        assert_jet(case, &[-2.0], &[4.0, -4.0, 2.0]);
    }
    assert_jet(SelectRoot, &[5.0], &[2.0, 0.25, -1.0 / 32.0]);
}

#[test]
fn an_infinite_slope_stays_in_its_own_entry() {
    let infinity = f64::INFINITY;
    assert_jet(LinePlusRoot, &[1.0, 0.0], &[3.0, 3.0, infinity, 0.0, 0.0, 0.0, -infinity]);
}

#[test]
fn a_path_that_differs_from_the_recorded_one_is_followed() {
    assert_jet(Branch, &[-1.0], &[4.0, -4.0, 2.0]);
    assert_jet(Branch, &[2.0], &[-1.0, 0.0, 1.0]);
    assert_jet(Halvings, &[6.0], &[0.5625, 0.1875, 0.03125]);
    assert_jet(Lookup, &[2.5], &[43.75, 35.0, 14.0]);
}

#[test]
fn an_exponent_is_not_frozen_by_recording() {
    assert_jet(Power, &[2.0, 3.0], &[8.0, 12.0, 8.0 * LN_2, 12.0, 4.0 + 12.0 * LN_2]);
}

#[test]
fn ties_share_the_slope() {
    assert_jet(Softplus, &[0.0], &[LN_2, 0.5, 0.25]);
    assert_jet(MaxPlusMin, &[2.0], &[4.0, 1.0, 0.0]);
}

#[test]
fn nested_derivatives_are_not_confused() {
    assert_jet(InnerSlope, &[2.0], &[20.0, 28.0, 26.0]);
    assert_jet(InnerCurvature, &[2.0], &[4.0, 6.0, 7.0].map(|c| c * 1f64.exp()));
    assert_jet(InnerNewton, &[4.0], &[2.0, 0.25, -1.0 / 32.0]);
}

#[test]
fn degenerate_functions_have_the_right_zeros_and_ones() {
    assert_jet(Constant, &[3.0, 4.0], &[8.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    assert_jet(FirstInput, &[3.0, 4.0], &[3.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    assert_jet(SameOperandTwice, &[2.0], &[11.0, 9.0, 4.0]);
}
