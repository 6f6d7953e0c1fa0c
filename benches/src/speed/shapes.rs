//! Objectives of many shapes, written as a user would, with no thought for the planner.

use std::array;
use std::f64::consts::PI;

use thalweg::autodiff::{Dual, Scalar, dot, log_sum_exp, select};

use super::Noise;
use super::objectives::peaks;

/// The columns of [`Data::dense`].
pub const FEATURES: usize = 20;
/// The columns of [`Data::sparse`], and the nodes of [`Data::edges`].
pub const NODES: usize = 2000;
/// The groups of [`Data::groups`].
pub const GROUPS: usize = 50;
/// The classes of [`softmax`], and the rank of [`factorization`].
pub const CLASSES: usize = 4;
/// The states of [`kalman`].
pub const STATES: usize = 6;

/// What the objectives are fitted to. Every field has one entry for each observation.
#[derive(Clone, Debug)]
pub struct Data {
    /// Abscissae from 0 to 1.
    pub t: Vec<f64>,
    /// A noisy, damped wave.
    pub y: Vec<f64>,
    /// Positive weights.
    pub weights: Vec<f64>,
    /// Rows of a dense matrix.
    pub dense: Vec<[f64; FEATURES]>,
    /// Rows of a sparse matrix, with 3 to 12 entries each.
    pub sparse: Vec<Vec<(usize, f64)>>,
    /// The edges of a random graph.
    pub edges: Vec<(usize, usize)>,
    /// The group that each observation belongs to.
    pub groups: Vec<usize>,
}

impl Data {
    /// Data with this many observations.
    pub fn new(n: usize) -> Self {
        let mut noise = Noise(6);
        let t: Vec<f64> = (0..n).map(|i| i as f64 / n as f64).collect();
        let y = t
            .iter()
            .zip(noise.vector(n, 0.5))
            .map(|(t, e)| (-t).exp() * (9.0 * t).sin() + e)
            .collect();
        let weights = noise.vector(n, 0.5).iter().map(|w| 1.0 + w).collect();
        let dense = noise.vector(n * FEATURES, 1.0).as_chunks().0.to_vec();
        let mut sparse_row = |_| {
            let entries = 3 + noise.index(10);
            noise.vector(entries, 1.0).into_iter().map(|a| (noise.index(NODES), a)).collect()
        };
        let sparse = (0..n).map(&mut sparse_row).collect();
        let edges = (0..n).map(|i| (i % NODES, (i + 1 + noise.index(NODES - 1)) % NODES)).collect();
        let groups = (0..n).map(|_| noise.index(GROUPS)).collect();
        Self { t, y, weights, dense, sparse, edges, groups }
    }

    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.t.iter().copied().zip(self.y.iter().copied())
    }
}

fn wave<S: Scalar>(p: &[S], t: f64) -> S {
    p[0] * (-p[1] * t).exp() * (p[2] * t + p[3]).sin()
}

/// Terms of several shapes, interleaved: a Weibull likelihood with censored times, and a prior.
pub fn censored<S: Scalar>(data: &Data, p: &[S]) -> S {
    let mut loss = S::zero();
    for (t, y) in data.points() {
        let z = p[0].exp() * ((t + 0.1).ln() - p[1]);
        loss += if y > 0.0 { z.exp() } else { z.exp() - z - p[0] };
    }
    loss + p.iter().map(|p| 0.1 * p.powi(2)).sum::<S>()
}

/// Terms of several shapes, one sum after another: fidelity, total variation and curvature.
pub fn denoising<S: Scalar>(data: &Data, u: &[S]) -> S {
    let fidelity: S = u.iter().zip(&data.y).map(|(u, y)| (u - y).powi(2)).sum();
    let variation: S = u.windows(2).map(|u| ((u[1] - u[0]).powi(2) + 1e-4).sqrt()).sum();
    let curvature: S = u.windows(3).map(|u| (u[0] - 2.0 * u[1] + u[2]).powi(2)).sum();
    0.5 * fidelity + 0.3 * variation + 0.01 * curvature
}

/// A sum inside further operations: a Gaussian likelihood with the variance profiled out.
pub fn profile<S: Scalar>(data: &Data, p: &[S]) -> S {
    let n = data.t.len() as f64;
    let squares: S = data.points().map(|(t, y)| (wave(p, t) - y).powi(2)).sum();
    0.5 * n * (2.0 * PI * squares / n).ln()
}

/// A weighted mean.
pub fn weighted_mean<S: Scalar>(data: &Data, p: &[S]) -> S {
    let total: S =
        data.points().zip(&data.weights).map(|((t, y), w)| w * (wave(p, t) - y).powi(2)).sum();
    total / data.weights.iter().sum::<f64>()
}

/// A mean that a second sum depends on: a portfolio's Sharpe ratio.
pub fn sharpe<S: Scalar>(data: &Data, w: &[S]) -> S {
    let n = data.dense.len() as f64;
    let returns: Vec<S> =
        data.dense.iter().map(|row| row.iter().zip(w).map(|(&r, &w)| w * r).sum()).collect();
    let mean = returns.iter().sum::<S>() / n;
    let variance = returns.iter().map(|&r| (r - mean).powi(2)).sum::<S>() / n;
    -mean / variance.sqrt()
}

/// Work shared by all terms: a mixture of three Gaussians with transformed weights and scales.
pub fn mixture<S: Scalar>(data: &Data, p: &[S]) -> S {
    let normalizer = log_sum_exp(&p[..3]);
    let weights: [S; 3] = array::from_fn(|k| (p[k] - normalizer).exp());
    let scales: [S; 3] = array::from_fn(|k| p[6 + k].softplus());
    let density = |y: f64| -> S {
        (0..3)
            .map(|k| weights[k] / scales[k] * (-0.5 * ((y - p[3 + k]) / scales[k]).powi(2)).exp())
            .sum()
    };
    -data.y.iter().map(|&y| density(y).ln()).sum::<S>()
}

/// Shared work that is gathered: Poisson regression with an effect for each group.
pub fn hierarchical<S: Scalar>(data: &Data, p: &[S]) -> S {
    let (slope, spread, raw) = (p[0], p[1].exp(), &p[3..]);
    let effects: Vec<S> = raw.iter().map(|&z| p[2] + spread * z).collect();
    let mut loss = 0.5 * dot(raw, raw);
    for ((t, y), &group) in data.points().zip(&data.groups) {
        let log_rate = effects[group] + slope * t;
        loss += log_rate.exp() - (3.0 * y.abs()).round() * log_rate;
    }
    loss
}

/// Several inner products a term, and a gather among them: multinomial regression.
pub fn softmax<S: Scalar>(data: &Data, w: &[S]) -> S {
    let loss = |(row, group): (&[f64; FEATURES], &usize)| {
        let logits: [S; CLASSES] = array::from_fn(|k| dot(&w[k * FEATURES..][..FEATURES], row));
        log_sum_exp(&logits) - logits[group % CLASSES]
    };
    data.dense.iter().zip(&data.groups).map(loss).sum::<S>() / data.dense.len() as f64
}

/// Irregular gathers: logistic loss on sparse rows of unequal length.
pub fn sparse_features<S: Scalar>(data: &Data, w: &[S]) -> S {
    let margin = |row: &[(usize, f64)]| row.iter().map(|&(j, a)| a * w[j]).sum::<S>();
    data.sparse.iter().zip(&data.y).map(|(row, y)| (-y.signum() * margin(row)).softplus()).sum()
}

/// Pair interactions: the Lennard-Jones energy of a cluster.
pub fn pairs<S: Scalar>(_: &Data, x: &[S]) -> S {
    let atoms = x.as_chunks::<3>().0;
    let mut energy = S::zero();
    for (i, a) in atoms.iter().enumerate() {
        for b in &atoms[..i] {
            let square: S = (0..3).map(|k| (a[k] - b[k]).powi(2)).sum();
            let inverse_sixth = square.powi(-3);
            energy += 4.0 * inverse_sixth * (inverse_sixth - 1.0);
        }
    }
    energy
}

/// A graph: springs along its edges, in the plane.
pub fn springs<S: Scalar>(data: &Data, x: &[S]) -> S {
    let stretch = |(&(i, j), rest): (&(usize, usize), &f64)| {
        let (dx, dy) = (x[2 * i] - x[2 * j], x[2 * i + 1] - x[2 * j + 1]);
        ((dx * dx + dy * dy).sqrt() - rest).powi(2)
    };
    data.edges.iter().zip(&data.weights).map(stretch).sum()
}

/// Inner products of two gathers: a low-rank fit to some entries of a matrix.
pub fn factorization<S: Scalar>(data: &Data, x: &[S]) -> S {
    let factors = x.as_chunks::<CLASSES>().0;
    data.edges
        .iter()
        .zip(&data.y)
        .map(|(&(i, j), y)| (dot(&factors[i], &factors[j]) - y).powi(2))
        .sum()
}

/// Wide layers in sequence: 50 steps of a reaction and diffusion on a grid, from an unknown start.
pub fn grid<S: Scalar>(data: &Data, x: &[S]) -> S {
    let (diffusion, growth) = (0.4 * x[0].sigmoid(), 0.01 * x[1]);
    let mut u = x[2..].to_vec();
    let mut next = u.clone();
    for _ in 0..50 {
        for i in 1..u.len() - 1 {
            next[i] = u[i]
                + diffusion * (u[i - 1] - 2.0 * u[i] + u[i + 1])
                + growth * u[i] * (1.0 - u[i]);
        }
        std::mem::swap(&mut u, &mut next);
    }
    u.iter().zip(&data.y).map(|(u, y)| (u - y).powi(2)).sum()
}

/// A narrow recurrence through a sine: a damped, driven pendulum.
pub fn pendulum<S: Scalar>(data: &Data, p: &[S]) -> S {
    let (mut angle, mut speed, mut loss) = (p[0], S::zero(), S::zero());
    for (t, y) in data.points() {
        speed += 0.01 * (p[3] * t - p[1].exp() * angle.sin() - p[2].exp() * speed);
        angle += 0.01 * speed;
        loss += (angle - y).powi(2);
    }
    loss
}

/// A narrow recurrence with a logarithm beside it: the likelihood of GARCH(1, 1).
pub fn garch<S: Scalar>(data: &Data, p: &[S]) -> S {
    let (floor, shock, memory) = (p[0].exp(), 0.3 * p[1].sigmoid(), p[2].sigmoid());
    let (mut variance, mut loss) = (S::one(), S::zero());
    for &y in &data.y {
        let square = (y - p[3]).powi(2);
        loss += variance.ln() + square / variance;
        variance = floor + shock * square + memory * variance;
    }
    loss
}

/// A narrow recurrence through tanh: a recurrent network of three units.
pub fn recurrent<S: Scalar>(data: &Data, p: &[S]) -> S {
    let (mut h, mut loss) = ([S::zero(); 3], S::zero());
    for y in data.y.windows(2) {
        h = array::from_fn(|i| (dot(&p[3 * i..][..3], &h) + p[9 + i] * y[0]).tanh());
        loss += (dot(&p[12..15], &h) - y[1]).powi(2);
    }
    loss
}

/// Duals inside a loss: the residual of u″ + u = y for a network u with one hidden layer.
pub fn physics_informed<S: Scalar>(data: &Data, p: &[S]) -> S {
    let lift = |p: S| Dual::constant(Dual::constant(p));
    let residual = |(t, y): (f64, f64)| {
        let t = Dual::variable(Dual::variable(S::from(t)));
        let unit = |w: &[S]| lift(w[2]) * (lift(w[0]) * t + lift(w[1])).tanh();
        let u: Dual<Dual<S>> = p.chunks_exact(3).map(unit).sum();
        (u.tangent().tangent() + u.primal().primal() - y).powi(2)
    };
    data.points().step_by(10).map(residual).sum()
}

/// Pieces chosen by `select`: Huber's loss.
pub fn huber<S: Scalar>(data: &Data, p: &[S]) -> S {
    let loss = |r: S| select(r.abs().at_most(0.5), 0.5 * r * r, 0.5 * (r.abs() - 0.25));
    data.points().map(|(t, y)| loss(p[0] + t * (p[1] + t * (p[2] + t * p[3])) - y)).sum()
}

/// Pieces chosen by `max` and `abs`: the squared hinge loss with an L1 penalty.
pub fn hinge<S: Scalar>(data: &Data, w: &[S]) -> S {
    let loss =
        |(row, y): (&[f64; FEATURES], &f64)| (1.0 - y.signum() * dot(w, row)).max(0.0).powi(2);
    data.dense.iter().zip(&data.y).map(loss).sum::<S>() + 0.1 * w.iter().map(|w| w.abs()).sum::<S>()
}

/// A running minimum: the margin by which a curve stays above all the points.
pub fn margin<S: Scalar>(data: &Data, p: &[S]) -> S {
    data.points().fold(f64::INFINITY.into(), |least: S, (t, y)| least.min(wave(p, t) - y))
}

/// Nested sums that happen to be equally long: a square system's squared residuals.
pub fn square<S: Scalar>(data: &Data, x: &[S]) -> S {
    let product = |row: &[f64]| row.iter().zip(x).map(|(&a, &x)| x * a).sum::<S>();
    data.y.chunks_exact(x.len()).take(x.len()).map(|row| product(row).powi(2)).sum()
}

/// A recurrence with a wide state: the scaled forward algorithm of a hidden Markov model.
pub fn markov<S: Scalar, const K: usize>(data: &Data, p: &[S]) -> S {
    let (means, odds) = p.split_at(K);
    let transitions: Vec<S> = odds.iter().map(|odds| odds.exp() / K as f64).collect();
    let (mut belief, mut loss) = ([S::from(1.0 / K as f64); K], S::zero());
    for &y in data.y.iter().step_by(10) {
        let joint: [S; K] = array::from_fn(|j| {
            dot::<_, _, S>(&transitions[j * K..][..K], &belief) * (-(means[j] - y).powi(2)).exp()
        });
        let total: S = joint.iter().sum();
        belief = joint.map(|joint| joint / total);
        loss -= total.ln();
    }
    loss
}

/// A matrix for a state: the likelihood of a Kalman filter whose dynamics and noise are unknown.
pub fn kalman<S: Scalar>(data: &Data, p: &[S]) -> S {
    type Square<S> = [[S; STATES]; STATES];
    let times_transposed = |a: &Square<S>, b: &Square<S>| a.map(|a| b.map(|b| dot(&a, &b)));
    let (rows, noise) = (p.as_chunks::<STATES>().0, p[STATES * (STATES + 2)].exp());
    let dynamics: Square<S> = array::from_fn(|i| rows[i].map(|entry| 0.5 * entry));
    let (sensor, drift) = (rows[STATES], rows[STATES + 1].map(S::exp));
    let (mut mean, mut spread) = ([S::zero(); STATES], [[S::zero(); STATES]; STATES]);
    let mut loss = S::zero();
    for &y in data.y.iter().step_by(10) {
        mean = dynamics.map(|row| dot(&row, &mean));
        spread = times_transposed(&dynamics, &times_transposed(&dynamics, &spread));
        (0..STATES).for_each(|i| spread[i][i] += drift[i]);
        let gain: [S; STATES] = spread.map(|row| dot(&row, &sensor));
        let variance = noise + dot::<_, _, S>(&sensor, &gain);
        let surprise = S::from(y) - dot::<_, _, S>(&sensor, &mean);
        for i in 0..STATES {
            let share = gain[i] / variance;
            mean[i] += share * surprise;
            (0..STATES).for_each(|j| spread[i][j] -= share * gain[j]);
        }
        loss += variance.ln() + surprise * surprise / variance;
    }
    loss
}

/// Vector outputs: the residuals of W3's curve.
pub fn residuals<S: Scalar>(data: &Data, b: &[S]) -> Vec<S> {
    data.points().map(|(t, y)| peaks(b, 250.0 * t) - y).collect()
}

/// Vector outputs: the trapezoidal rule for a controlled pendulum, as constraints on
/// (angle, speed, torque) at each knot.
pub fn collocation<S: Scalar>(_: &Data, x: &[S]) -> Vec<S> {
    let rates = |knot: &[S; 3]| [knot[1], knot[2] - knot[0].sin()];
    let defects = |knots: &[[S; 3]]| -> [S; 2] {
        let (from, to) = (rates(&knots[0]), rates(&knots[1]));
        array::from_fn(|k| knots[1][k] - knots[0][k] - 0.005 * (from[k] + to[k]))
    };
    x.as_chunks::<3>().0.windows(2).flat_map(defects).collect()
}

/// A Jacobian with a dense row and a dense column: Bratu's equation with its parameter, and a norm.
pub fn bordered<S: Scalar>(_: &Data, x: &[S]) -> Vec<S> {
    let (parameter, u) = (x[0], &x[1..]);
    let equations = u.windows(3).map(|u| u[0] - 2.0 * u[1] + u[2] + parameter * u[1].exp());
    equations.chain([dot(u, u) - 1.0]).collect()
}

/// A Hessian with a dense row and column: a chain whose links share one stiffness.
pub fn arrowhead<S: Scalar>(_: &Data, x: &[S]) -> S {
    x[1..].windows(2).map(|u| (x[0] * (u[1] - u[0])).powi(2) + u[0].powi(4)).sum()
}

/// A Hessian of nine diagonals.
pub fn band<S: Scalar>(_: &Data, x: &[S]) -> S {
    x.windows(5)
        .map(|x| (x[2] * (2.0 + 5.0 * x[2] * x[2]) - x[0] * x[1] - x[3] * x[4]).powi(2))
        .sum()
}

/// The springs of [`springs`], and one from the first node to every fourth.
fn spokes(data: &Data) -> impl Iterator<Item = (usize, usize)> {
    data.edges.iter().copied().chain((1..NODES).step_by(4).map(|node| (0, node)))
}

/// A Jacobian in which one node touches hundreds of rows: the forces in a network with a hub.
pub fn hub_forces<S: Scalar>(data: &Data, x: &[S]) -> Vec<S> {
    let mut forces = vec![S::zero(); x.len()];
    for (i, j) in spokes(data) {
        let apart = [x[2 * i] - x[2 * j], x[2 * i + 1] - x[2 * j + 1]];
        let tension = S::one() - (apart[0] * apart[0] + apart[1] * apart[1]).sqrt().recip();
        for axis in 0..2 {
            let force = tension * apart[axis];
            forces[2 * i + axis] -= force;
            forces[2 * j + axis] += force;
        }
    }
    forces
}

/// The same network, as the stretch of each spring.
pub fn hub_stretches<S: Scalar>(data: &Data, x: &[S]) -> Vec<S> {
    let apart = |i: usize, j: usize, axis: usize| (x[2 * i + axis] - x[2 * j + axis]).powi(2);
    spokes(data).map(|(i, j)| (apart(i, j, 0) + apart(i, j, 1)).sqrt() - 1.0).collect()
}

/// And as its energy.
pub fn hub_energy<S: Scalar>(data: &Data, x: &[S]) -> S {
    hub_stretches(data, x).iter().map(|stretch| stretch.powi(2)).sum()
}
