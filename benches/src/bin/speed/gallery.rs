//! The rows of the tables of shapes and of sparse matrices: each function with its point and target.

use thalweg::autodiff::Scalar;
use thalweg_benches::speed::shapes::*;
use thalweg_benches::speed::{Kind, Noise, Workload, objectives};

use crate::subject::Source::{self, Many, One};

/// The observations in [`Data`] at the usual size.
pub const OBSERVATIONS: usize = 10_000;

pub struct Row {
    pub name: &'static str,
    pub source: Source,
    pub x: Vec<f64>,
    pub target: Option<f64>,
}

fn row(name: &'static str, source: Source, x: Vec<f64>, target: impl Into<Option<f64>>) -> Row {
    Row { name, source, x, target: target.into() }
}

fn random(n: usize) -> Vec<f64> {
    Noise(8).vector(n, 0.5)
}

/// Atoms near the points of a cubic lattice.
fn cluster(atoms: usize) -> Vec<f64> {
    let lattice = (0..atoms).flat_map(|i| [i % 5, i / 5 % 5, i / 25]);
    lattice.zip(random(3 * atoms)).map(|(site, shift)| 1.1 * site as f64 + 0.2 * shift).collect()
}

/// Targets are multiples of the plain `f64` function.
pub fn shapes(scale: usize) -> Vec<Row> {
    let (n, wide, narrow) = (OBSERVATIONS * scale, 2.0, 4.0);
    let wave = || vec![0.9, 1.2, 8.0, 0.1];
    vec![
        row("censored", One(censored, censored, censored), random(2), wide),
        row("denoising", One(denoising, denoising, denoising), random(n), wide),
        row("profile", One(profile, profile, profile), wave(), wide),
        row("weighted_mean", One(weighted_mean, weighted_mean, weighted_mean), wave(), wide),
        row("sharpe", One(sharpe, sharpe, sharpe), random(FEATURES), wide),
        row("mixture", One(mixture, mixture, mixture), random(9), wide),
        row(
            "hierarchical",
            One(hierarchical, hierarchical, hierarchical),
            random(3 + GROUPS),
            wide,
        ),
        row("softmax", One(softmax, softmax, softmax), random(CLASSES * FEATURES), wide),
        row(
            "sparse_features",
            One(sparse_features, sparse_features, sparse_features),
            random(NODES),
            wide,
        ),
        row("pairs", One(pairs, pairs, pairs), cluster((2 * n).isqrt()), wide),
        row("springs", One(springs, springs, springs), random(2 * NODES), wide),
        row(
            "factorization",
            One(factorization, factorization, factorization),
            random(CLASSES * NODES),
            wide,
        ),
        row("grid", One(grid, grid, grid), random(2 + n / 20), wide),
        row("pendulum", One(pendulum, pendulum, pendulum), random(4), narrow),
        row("garch", One(garch, garch, garch), random(4), narrow),
        row("recurrent", One(recurrent, recurrent, recurrent), random(15), narrow),
        row("residuals", Many(residuals, residuals, residuals), Workload::new(Kind::W3, 1).x, wide),
        row("collocation", Many(collocation, collocation, collocation), random(3 * n / 2), wide),
        row(
            "physics_informed",
            One(physics_informed, physics_informed, physics_informed),
            random(48),
            wide,
        ),
        row("huber", One(huber, huber, huber), random(4), wide),
        row("hinge", One(hinge, hinge, hinge), random(FEATURES), wide),
        row("margin", One(margin, margin, margin), wave(), 1.0),
        row("square", One(square, square, square), random(n.isqrt()), wide),
        hidden_markov::<8>("markov 8"),
        hidden_markov::<16>("markov 16"),
        hidden_markov::<32>("markov 32"),
        row("kalman", One(kalman, kalman, kalman), random(STATES * (STATES + 2) + 1), 3.0),
    ]
}

fn hidden_markov<const K: usize>(name: &'static str) -> Row {
    row(name, One(markov::<_, K>, markov::<_, K>, markov::<_, K>), random(K * (K + 1)), 3.0)
}

fn chain<S: Scalar>(_: &Data, x: &[S]) -> S {
    objectives::rosenbrock(x)
}

/// Targets are multiples of the gradient.
pub fn hessians() -> Vec<Row> {
    let arrow = One(arrowhead, arrowhead, arrowhead);
    vec![
        row("tridiagonal 100k", One(chain, chain, chain), random(100_000), 10.0),
        row("nine bands 100k", One(band, band, band), random(100_000), 10.0),
        row("arrowhead 10k", arrow, random(10_000), None),
        row("arrowhead 100k", arrow, random(100_000), None),
        row("Lagrangian 100k", Many(collocation, collocation, collocation), random(99_999), None),
        row("hub energy", One(hub_energy, hub_energy, hub_energy), random(2 * NODES), None),
    ]
}

pub fn jacobians() -> Vec<Row> {
    let border = Many(bordered, bordered, bordered);
    vec![
        row("collocation 100k", Many(collocation, collocation, collocation), random(99_999), None),
        row("bordered 10k", border, random(10_000), None),
        row("bordered 100k", border, random(100_000), None),
        row(
            "hub stretches",
            Many(hub_stretches, hub_stretches, hub_stretches),
            random(2 * NODES),
            None,
        ),
        row("hub forces", Many(hub_forces, hub_forces, hub_forces), random(2 * NODES), None),
    ]
}
