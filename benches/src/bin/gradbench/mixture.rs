//! Gaussian mixtures, and k-means.

use std::f64::consts::{LN_2, PI, TAU};

use thalweg::model::Table;
use thalweg::{Scalar, dot, log_sum_exp};

use crate::problem::{Objective, Random};

/// The log posterior of `k` Gaussians in `d` dimensions, with a Wishart prior (m = 0, γ = 1).
///
/// Parameters: log weights, means, the logs of each precision factor's diagonal, and each factor's
/// lower triangle by columns.
pub struct Gmm {
    pub d: usize,
    pub k: usize,
    pub points: Vec<f64>,
}

impl Gmm {
    pub fn new(d: usize, k: usize, n: usize) -> Self {
        Self { d, k, points: Random(1).normals(n * d) }
    }

    pub fn split<'a, S>(&self, x: &'a [S]) -> [&'a [S]; 4] {
        let (alpha, rest) = x.split_at(self.k);
        let (means, rest) = rest.split_at(self.k * self.d);
        let (logs, lower) = rest.split_at(self.k * self.d);
        [alpha, means, logs, lower]
    }

    /// The sum over these points of the log of each one's unnormalized density.
    pub fn likelihood<S: Scalar, P: Copy + Into<S>>(&self, x: &[S], points: &[P]) -> S {
        let (d, k, below) = (self.d, self.k, self.d * (self.d - 1) / 2);
        let [alpha, means, logs, lower] = self.split(x);
        let diagonal: Vec<S> = logs.iter().map(|q| q.exp()).collect();
        let offsets: Vec<S> =
            (0..k).map(|c| alpha[c] + logs[c * d..][..d].iter().copied().sum::<S>()).collect();
        let (mut centred, mut scaled) = (vec![S::zero(); d], vec![S::zero(); d]);
        let (mut terms, mut total) = (vec![S::zero(); k], S::zero());
        for point in points.chunks(d) {
            for c in 0..k {
                for i in 0..d {
                    centred[i] = point[i].into() - means[c * d + i];
                    scaled[i] = diagonal[c * d + i] * centred[i];
                }
                let mut entries = &lower[c * below..];
                for j in 0..d {
                    let (column, rest) = entries.split_at(d - 1 - j);
                    for (sum, &entry) in scaled[j + 1..].iter_mut().zip(column) {
                        *sum += entry * centred[j];
                    }
                    entries = rest;
                }
                terms[c] = offsets[c] - scaled.iter().map(|&z| z * z).sum::<S>() * 0.5;
            }
            total += log_sum_exp(&terms);
        }
        total
    }

    /// The prior, and what normalizes the likelihood.
    pub fn remainder<S: Scalar>(&self, x: &[S]) -> S {
        let [alpha, _, logs, lower] = self.split(x);
        let (d, k, n) = (self.d as f64, self.k as f64, (self.points.len() / self.d) as f64);
        let gammas: f64 = (0..self.d).map(|j| Scalar::ln_gamma((d + 1.0 - j as f64) / 2.0)).sum();
        let wishart = -(d + 1.0) * d * LN_2 / 2.0 - d * (d - 1.0) / 4.0 * PI.ln() - gammas;
        let squares = logs.iter().map(|&q| (q * 2.0).exp()).sum::<S>()
            + lower.iter().map(|&l| l * l).sum::<S>();
        -(log_sum_exp(alpha) + d / 2.0 * TAU.ln()) * n - squares * 0.5 + k * wishart
    }
}

impl Objective for Gmm {
    fn start(&self) -> Vec<f64> {
        let (d, k, mut random) = (self.d, self.k, Random(2));
        [random.normals(k), random.uniforms(k * d), random.normals(k * d * (d + 1) / 2)].concat()
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        self.likelihood(x, &self.points) + self.remainder(x)
    }
}

/// [`Gmm`] rearranged so that `dot` takes rows of data: Q·x − Q·μ in place of Q·(x − μ).
pub struct GmmByDots(pub Gmm);

impl Objective for GmmByDots {
    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let Gmm { d, k, ref points } = self.0;
        let [alpha, means, logs, lower] = self.0.split(x);
        let mut terms = vec![S::zero(); points.len() / d * k];
        for c in 0..k {
            let (logs, lower) = (&logs[c * d..][..d], &lower[c * d * (d - 1) / 2..]);
            let mut squares = vec![S::zero(); points.len() / d];
            for i in 0..d {
                let entry = |j: usize| lower[j * (2 * d - j - 1) / 2 + i - j - 1];
                let row: Vec<S> = (0..i).map(entry).chain([logs[i].exp()]).collect();
                let shift: S = dot(&row, &means[c * d..][..=i]);
                for (square, point) in squares.iter_mut().zip(points.chunks(d)) {
                    *square += (dot(&row, &point[..=i]) - shift).powi(2);
                }
            }
            let offset = alpha[c] + logs.iter().copied().sum::<S>();
            for (terms, &square) in terms.chunks_mut(k).zip(&squares) {
                terms[c] = offset - square * 0.5;
            }
        }
        terms.chunks(k).map(log_sum_exp).sum::<S>() + self.0.remainder(x)
    }
}

/// [`Gmm`] over a table of the points: by one sum, or if the flag is set by one map for each
/// component. The maps share a program, which is k times shorter to compile than the sum's.
pub struct GmmTable(pub Gmm, Table, bool);

impl GmmTable {
    pub fn new(gmm: Gmm, by_maps: bool) -> Result<Self, thalweg::Error> {
        let table = Table::new(&gmm.points, gmm.d)?;
        Ok(Self(gmm, table, by_maps))
    }
}

impl Objective for GmmTable {
    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let (d, k, [alpha, means, logs, lower]) = (self.0.d, self.0.k, self.0.split(x));
        let diagonal: Vec<S> = logs.iter().map(|q| q.exp()).collect();
        let offsets: Vec<S> =
            (0..k).map(|c| alpha[c] + logs[c * d..][..d].iter().copied().sum::<S>()).collect();
        let term = |point: &[S], c: usize| {
            let centred: Vec<S> = (0..d).map(|i| point[i] - means[c * d + i]).collect();
            let entry = |i: usize, j: usize| {
                lower[c * d * (d - 1) / 2 + j * (2 * d - j - 1) / 2 + i - j - 1]
            };
            let scaled = |i: usize| {
                (0..i)
                    .fold(diagonal[c * d + i] * centred[i], |sum, j| sum + entry(i, j) * centred[j])
            };
            offsets[c] - (0..d).map(|i| scaled(i).powi(2)).sum::<S>() * 0.5
        };
        if !self.2 {
            let density =
                |point: &[S]| log_sum_exp(&(0..k).map(|c| term(point, c)).collect::<Vec<_>>());
            return self.1.sum(density) + self.0.remainder(x);
        }
        let terms: Vec<Vec<S>> = (0..k).map(|c| self.1.map(|point| term(point, c))).collect();
        let density =
            |i: usize| log_sum_exp(&terms.iter().map(|terms| terms[i]).collect::<Vec<_>>());
        (0..self.1.rows()).map(density).sum::<S>() + self.0.remainder(x)
    }
}

/// The sum of squared distances from each point to the nearest of `k` centres.
pub struct KMeans {
    pub k: usize,
    pub d: usize,
    pub points: Vec<f64>,
    /// Whether the nearest is found by `if`, or by `min`.
    pub branches: bool,
}

impl KMeans {
    pub fn new(k: usize, n: usize, d: usize, branches: bool) -> Self {
        Self { k, d, points: Random(11).uniforms(n * d), branches }
    }
}

impl Objective for KMeans {
    fn start(&self) -> Vec<f64> {
        self.points[..self.k * self.d].to_vec()
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let mut total = S::zero();
        for point in self.points.chunks(self.d) {
            let mut nearest = S::from(f64::INFINITY);
            for centre in x.chunks(self.d) {
                let distance: S = centre.iter().zip(point).map(|(&c, &p)| (c - p).powi(2)).sum();
                if !self.branches {
                    nearest = nearest.min(distance);
                } else if distance < nearest {
                    nearest = distance;
                }
            }
            total += nearest;
        }
        total
    }
}

/// [`KMeans`] over a table of the points. As in the array code, ‖c − p‖² is ‖c‖² − 2c·p + ‖p‖².
pub struct KMeansTable(pub KMeans, Table);

impl KMeansTable {
    pub fn new(kmeans: KMeans) -> Result<Self, thalweg::Error> {
        let table = Table::new(&kmeans.points, kmeans.d)?;
        Ok(Self(kmeans, table))
    }
}

impl Objective for KMeansTable {
    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let centres = || x.chunks(self.0.d);
        let halves: Vec<S> = centres().map(|centre| dot::<_, _, S>(centre, centre) * 0.5).collect();
        self.1.sum(|point: &[S]| {
            let excesses =
                centres().zip(&halves).map(|(centre, &half)| half - dot::<_, _, S>(centre, point));
            excesses.reduce(S::min).unwrap_or_default() * 2.0 + dot::<_, _, S>(point, point)
        })
    }
}
