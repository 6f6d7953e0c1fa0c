//! Models from systems biology, chemical kinetics and the test sets for stiff solvers.

use std::f64::consts::{LN_2, LN_10, PI, TAU};

use thalweg::prelude::*;

use crate::model::{Model, table};

fn logs(p: &[f64]) -> Vec<f64> {
    p.iter().map(|p| p.log10()).collect()
}
fn constants<S: Scalar>(y: &[f64]) -> Vec<S> {
    y.iter().map(|&y| y.into()).collect()
}
fn grid(end: f64, intervals: usize) -> Vec<f64> {
    (0..=intervals).map(|k| end * k as f64 / intervals as f64).collect()
}
/// Every state after the first time, over its scale.
fn scaled<S: Scalar>(states: &[&[S]], scale: impl Fn(usize) -> f64) -> Vec<S> {
    states[1..].iter().flat_map(|y| y.iter().enumerate().map(|(i, &y)| y / scale(i))).collect()
}

/// Measurements and parameters of a PEtab problem.
pub struct Petab {
    /// Observable, index of the time, measurement, σ.
    rows: Vec<(usize, usize, f64, f64)>,
    times: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    nominal: Vec<f64>,
}

impl Petab {
    pub fn load(name: &str) -> Self {
        let data = table(&format!("data/{name}.tsv"));
        let mut times: Vec<f64> = data.iter().map(|row| row[1]).chain([0.0]).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let at = |t: f64| times.iter().position(|&s| s == t).unwrap();
        let rows = data.iter().map(|r| (r[0] as usize, at(r[1]), r[2], r[3])).collect();
        let parameters = table(&format!("data/{name}.par.tsv"));
        let [lower, upper, nominal] =
            [0, 1, 2].map(|j| parameters.iter().map(|r| r[j].log10()).collect());
        Self { rows, times, lower, upper, nominal }
    }
    /// Off the optimum, where the gradient is not zero.
    fn point(&self, shift: f64) -> Vec<f64> {
        self.nominal.iter().enumerate().map(|(i, x)| x + shift * ((i + 1) as f64).sin()).collect()
    }
}

/// The residual whose half square is `count`·(ln σ + 12.5).
fn noise<S: Scalar>(count: f64, sigma: S) -> S {
    ((sigma.ln() * 2.0 + 25.0) * count).sqrt()
}

pub struct Boehm(pub Petab);
impl Model for Boehm {
    fn point(&self) -> Vec<f64> {
        self.0.point(0.02)
    }
    fn times(&self) -> Vec<f64> {
        self.0.times.clone()
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        constants(&[207.6 * 0.693, 207.6 * 0.307, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0])
    }
    fn rate<S: Scalar>(&self, t: S, y: &[S], p: &[S], out: &mut [S]) {
        let k = (-p[0] * t).exp() * p[5] * 1.25e-7;
        let bind = [k * y[0] * y[0], k * y[0] * y[1], k * y[1] * y[1]];
        let enter = [p[4] * y[2], p[3] * y[3], p[4] * y[4]];
        let leave = [p[2] * y[5], p[1] * y[6], p[2] * y[7]];
        out[0] = (leave[0] * 2.0 + leave[1]) * (0.45 / 1.4) - bind[0] * 2.0 - bind[1];
        out[1] = (leave[2] * 2.0 + leave[1]) * (0.45 / 1.4) - bind[2] * 2.0 - bind[1];
        for i in 0..3 {
            out[2 + i] = bind[i] - enter[i];
            out[5 + i] = enter[i] * (1.4 / 0.45) - leave[i];
        }
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], p: &[S]) -> Vec<S> {
        let misfit = |&(which, k, seen, _): &(usize, usize, f64, f64)| {
            let y = states[k];
            let (pa, pb) = (y[3] + y[2] * 0.214, y[3] + y[4] * 1.786);
            let (a, b) = (pa + y[0] * 0.107, pb + y[1] * 0.893);
            let share = match which {
                0 => pa / a,
                1 => pb / b,
                _ => a / (a + b),
            };
            (share * 100.0 - seen) / p[6 + which]
        };
        self.0.rows.iter().map(misfit).chain(p[6..].iter().map(|&s| noise(16.0, s))).collect()
    }
    fn offset(&self) -> f64 {
        48.0 * (0.5 * TAU.ln() - 12.5)
    }
}

pub struct Crauste(pub Petab);
impl Model for Crauste {
    fn point(&self) -> Vec<f64> {
        self.0.point(-0.02)
    }
    fn times(&self) -> Vec<f64> {
        self.0.times.clone()
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        constants(&[8090.0, 0.0, 0.0, 0.0, 1.0])
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        let (naive, early, late, germ) = (y[0], y[1], y[2], y[4]);
        let primed = p[2] * naive * germ;
        out[0] = -p[6] * naive - primed;
        out[1] = primed + early * (p[10] * germ - p[3] * early - p[0]);
        out[2] = p[0] * early - late * (p[5] * late + p[4] * early + p[1]);
        out[3] = p[1] * late;
        out[4] = germ * (p[11] * germ - p[8] * early - p[9] * late - p[7]);
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        self.0.rows.iter().map(|&(i, k, seen, sigma)| (states[k][i] - seen) / sigma).collect()
    }
    fn offset(&self) -> f64 {
        self.0.rows.iter().map(|r| 0.5 * (TAU * r.3 * r.3).ln()).sum()
    }
}

pub struct Elowitz(pub Petab);
impl Model for Elowitz {
    fn point(&self) -> Vec<f64> {
        self.0.point(0.02)
    }
    fn times(&self) -> Vec<f64> {
        self.0.times.clone()
    }
    fn floor(&self) -> f64 {
        1e-6
    }
    fn start<S: Scalar>(&self, p: &[S]) -> Vec<S> {
        [7, 9, 11, 4, 6, 8, 10, 5].map(|i| p[i]).to_vec()
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        let made =
            [0, 1, 2].map(|i| (p[20] + (p[19] - p[20]) / ((y[i] / p[0]).powf(p[12]) + 1.0)) * 60.0);
        for i in 0..3 {
            out[i] = p[2] * y[4 + i] / p[15] - y[i] * LN_2 / p[17];
            out[4 + i] = made[(i + 2) % 3] - y[4 + i] * LN_2 / p[15];
        }
        out[3] = p[3] * y[7] / p[16] - y[3] * LN_2 / p[18] + made[0];
        out[7] = -y[7] * LN_2 / p[16];
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], p: &[S]) -> Vec<S> {
        let misfit = |r: &(usize, usize, f64, f64)| {
            ((p[1] + p[13] * states[r.1][3]) / r.2).ln() / LN_10 / p[14]
        };
        self.0.rows.iter().map(misfit).chain([noise(58.0, p[14])]).collect()
    }
    fn offset(&self) -> f64 {
        self.0.rows.iter().map(|r| 0.5 * TAU.ln() - 12.5 + (r.2 * LN_10).ln()).sum()
    }
}

/// `pinene`, `gasoil` or `methanol`, told apart by their 5, 2 and 3 states.
pub struct Cops(Vec<Vec<f64>>);
impl Cops {
    pub fn load(name: &str) -> Self {
        Self(table(&format!("data/{name}.tsv")))
    }
    fn states(&self) -> usize {
        self.0[0].len() - 1
    }
}
impl Model for Cops {
    /// The published start.
    fn point(&self) -> Vec<f64> {
        match self.states() {
            5 => vec![0.0; 5],
            2 => vec![0.0; 3],
            _ => vec![1.0; 5],
        }
    }
    fn parameters<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        x.to_vec()
    }
    fn times(&self) -> Vec<f64> {
        [0.0].into_iter().chain(self.0.iter().map(|row| row[0])).collect()
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        let mut y = vec![S::zero(); self.states()];
        y[0] = S::from(if self.states() == 5 { 100.0 } else { 1.0 });
        y
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        match y.len() {
            5 => {
                out[0] = -(p[0] + p[1]) * y[0];
                out[1] = p[0] * y[0];
                out[2] = p[1] * y[0] - (p[2] + p[3]) * y[2] + p[4] * y[4];
                out[3] = p[2] * y[2];
                out[4] = p[3] * y[2] - p[4] * y[4];
            }
            2 => {
                out[0] = -(p[0] + p[2]) * y[0] * y[0];
                out[1] = p[0] * y[0] * y[0] - p[1] * y[1];
            }
            _ => {
                let q = p[0] * y[0] / ((p[1] + p[4]) * y[0] + y[1]);
                out[0] = q * y[1] - (p[1] * 2.0 + p[2] + p[3]) * y[0];
                out[1] = q * (p[1] * y[0] - y[1]) + p[2] * y[0];
                out[2] = q * (y[1] + p[4] * y[0]) + p[3] * y[0];
            }
        }
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        let rows = states[1..].iter().zip(&self.0);
        rows.flat_map(|(y, row)| y.iter().zip(&row[1..]).map(|(&y, &seen)| y - seen)).collect()
    }
}

pub struct Hires;
impl Model for Hires {
    fn point(&self) -> Vec<f64> {
        logs(&[1.71, 0.43, 8.32, 0.69, 0.035, 8.32, 280.0, 0.69, 0.69, 0.0007])
    }
    fn times(&self) -> Vec<f64> {
        grid(321.8122, 8)
    }
    fn floor(&self) -> f64 {
        1e-4
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        constants(&[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057])
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        let bound = p[6] * y[5] * y[7];
        out[0] = p[1] * y[1] + p[5] * y[2] + p[9] - p[0] * y[0];
        out[1] = p[0] * y[0] - (p[1] + p[2]) * y[1];
        out[2] = p[1] * y[3] + p[4] * y[4] - (p[5] + p[0]) * y[2];
        out[3] = p[2] * y[1] + p[0] * y[2] - (p[1] + p[3]) * y[3];
        out[4] = p[1] * (y[5] + y[6]) - (p[4] + p[0]) * y[4];
        out[5] = p[3] * y[3] + p[0] * y[4] - p[1] * y[5] + p[7] * y[6] - bound;
        out[6] = bound - (p[1] + p[7] + p[8]) * y[6];
        out[7] = -out[6];
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        scaled(states, |_| 1.0)
    }
}

pub struct VanDerPol;
impl Model for VanDerPol {
    fn point(&self) -> Vec<f64> {
        logs(&[1000.0, 2.0])
    }
    fn times(&self) -> Vec<f64> {
        grid(2000.0, 8)
    }
    fn start<S: Scalar>(&self, p: &[S]) -> Vec<S> {
        vec![p[1], S::zero()]
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        out[0] = y[1];
        out[1] = p[0] * (-y[0] * y[0] + 1.0) * y[1] - y[0];
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        scaled(states, |_| 1.0)
    }
}

pub struct Orego;
impl Model for Orego {
    fn point(&self) -> Vec<f64> {
        logs(&[77.27, 8.375e-6, 0.161])
    }
    fn times(&self) -> Vec<f64> {
        grid(360.0, 12)
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        constants(&[1.0, 2.0, 3.0])
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        out[0] = p[0] * (y[1] + y[0] * (-p[1] * y[0] - y[1] + 1.0));
        out[1] = (y[2] - (y[0] + 1.0) * y[1]) / p[0];
        out[2] = p[2] * (y[0] - y[2]);
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        scaled(states, |i| [1.0, 1e3, 1e4][i])
    }
}

/// As a DAE, the conservation law stands in for the third equation.
pub struct Robertson {
    pub is_dae: bool,
}
impl Model for Robertson {
    fn point(&self) -> Vec<f64> {
        logs(&[0.04, 1e4, 3e7])
    }
    fn times(&self) -> Vec<f64> {
        vec![0.0, 0.4, 4.0, 40.0, 400.0, 4e3, 4e4, 4e5]
    }
    fn floor(&self) -> f64 {
        1e-6
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        constants(&[1.0, 0.0, 0.0])
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        let pair = p[2] * y[1] * y[1];
        out[0] = p[1] * y[1] * y[2] - p[0] * y[0];
        out[1] = -out[0] - pair;
        out[2] = if self.is_dae { -y[0] - y[1] - y[2] + 1.0 } else { pair };
    }
    fn algebraic(&self) -> &[usize] {
        if self.is_dae { &[2] } else { &[] }
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        scaled(states, |i| [1.0, 1e-4, 1.0][i])
    }
}

/// The species that each reaction uses and makes, counted from 1.
#[rustfmt::skip]
const REACTIONS: [(&[usize], &[usize]); 25] = [
    (&[1], &[2, 3]), (&[2, 4], &[1]), (&[5, 2], &[1, 6]), (&[7], &[5, 5, 8]),
    (&[7], &[8]), (&[7, 6], &[5, 8]), (&[9], &[5, 8, 10]), (&[9, 6], &[11]),
    (&[11, 2], &[1, 10, 12]), (&[11, 1], &[13]), (&[13], &[1, 11]), (&[10, 2], &[1, 14]),
    (&[14], &[5, 7]), (&[1, 6], &[15]), (&[3], &[4]), (&[4], &[16]),
    (&[4], &[3]), (&[16], &[6, 6]), (&[16], &[3]), (&[17, 6], &[5, 18]),
    (&[19], &[2]), (&[19], &[1, 3]), (&[1, 4], &[19]), (&[19, 1], &[20]),
    (&[20], &[1, 19]),
];

pub struct Pollu;
impl Model for Pollu {
    fn point(&self) -> Vec<f64> {
        logs(&[
            0.35, 26.6, 12300.0, 8.6e-4, 8.2e-4, 15000.0, 1.3e-4, 24000.0, 16500.0, 9000.0, 0.022,
            12000.0, 1.88, 16300.0, 4.8e6, 3.5e-4, 0.0175, 1e8, 4.44e11, 1240.0, 2.1, 5.78, 0.0474,
            1780.0, 3.12,
        ])
    }
    fn times(&self) -> Vec<f64> {
        grid(60.0, 6)
    }
    fn floor(&self) -> f64 {
        1e-4
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        let mut y = [0.0; 20];
        (y[1], y[3], y[6], y[7], y[8], y[16]) = (0.2, 0.04, 0.1, 0.3, 0.01, 0.007);
        constants(&y)
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        for (&k, (used, made)) in p.iter().zip(REACTIONS) {
            let flow = used.iter().fold(k, |flow, &species| flow * y[species - 1]);
            used.iter().for_each(|&species| out[species - 1] -= flow);
            made.iter().for_each(|&species| out[species - 1] += flow);
        }
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        scaled(states, |_| 0.1)
    }
}

/// The 1-D Brusselator, with u and v of each cell side by side.
pub struct Brusselator {
    pub cells: usize,
    /// Whether each cell has a B of its own.
    pub field: bool,
}
impl Model for Brusselator {
    fn point(&self) -> Vec<f64> {
        logs(&[vec![1.0, 0.02], vec![3.0; if self.field { self.cells } else { 1 }]].concat())
    }
    fn times(&self) -> Vec<f64> {
        grid(10.0, 10)
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        let u = |i: usize| 1.0 + (2.0 * PI * i as f64 / (self.cells + 1) as f64).sin();
        (1..=self.cells).flat_map(|i| [u(i).into(), S::from(3.0)]).collect()
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        let (n, c) = (self.cells, p[1] * ((self.cells + 1) as f64).powi(2));
        let wall = [S::from(1.0), S::from(3.0)];
        for i in 0..n {
            let (u, v) = (y[2 * i], y[2 * i + 1]);
            let left = if i == 0 { &wall[..] } else { &y[2 * i - 2..] };
            let right = if i == n - 1 { &wall[..] } else { &y[2 * i + 2..] };
            let turn = (u * v - p[if self.field { 2 + i } else { 2 }]) * u;
            out[2 * i] = p[0] + turn - u + c * (left[0] + right[0] - u * 2.0);
            out[2 * i + 1] = c * (left[1] + right[1] - v * 2.0) - turn;
        }
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        scaled(states, |_| (self.cells as f64).sqrt())
    }
}

/// Repeatable weights in (−scale, scale).
fn weights(count: usize, scale: f64) -> Vec<f64> {
    (1..=count).map(|i| scale * ((i * i) as f64).sin()).collect()
}

/// y′ = a 2-50-2 tanh network of 252 weights, fitted to a damped spiral.
pub struct NeuralOde;
impl Model for NeuralOde {
    fn point(&self) -> Vec<f64> {
        weights(252, 0.3)
    }
    fn times(&self) -> Vec<f64> {
        grid(6.0, 30)
    }
    fn parameters<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        x.to_vec()
    }
    fn start<S: Scalar>(&self, _: &[S]) -> Vec<S> {
        constants(&[2.0, 0.0])
    }
    fn rate<S: Scalar>(&self, _: S, y: &[S], p: &[S], out: &mut [S]) {
        (out[0], out[1]) = (p[250], p[251]);
        for w in p[..250].chunks(5) {
            let hidden = (w[0] + w[1] * y[0] + w[2] * y[1]).tanh();
            out[0] += w[3] * hidden;
            out[1] += w[4] * hidden;
        }
    }
    fn compare<S: Scalar>(&self, states: &[&[S]], _: &[S]) -> Vec<S> {
        let misfit = |(y, t): (&&[S], f64)| {
            let radius = 2.0 * (-0.1 * t).exp();
            [y[0] - radius * t.cos(), y[1] - radius * t.sin()]
        };
        states.iter().zip(self.times()).skip(1).flat_map(misfit).collect()
    }
}
