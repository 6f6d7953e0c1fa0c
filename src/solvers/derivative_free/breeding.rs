//! Crossover and mutation of real variables, for the genetic algorithms.

use rand::RngExt;

use super::space::{Rng, Space};
use crate::Error;
use crate::error::check_setting;

/// The distribution index of mutation. A larger one keeps a child nearer its parent.
const MUTATION_INDEX: f64 = 20.0;
/// How often a child that repeats a parent is mutated again.
const MOST_RETRIES: usize = 8;

/// The user's chances of crossover, for a pair, and of mutation, for a variable.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rates {
    pub crossover: Option<f64>,
    pub mutation: Option<f64>,
}

/// Simulated binary crossover (Deb and Agrawal, 1995) and polynomial mutation (Deb and Goyal, 1996).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Breeding {
    crossover_rate: f64,
    mutation_rate: f64,
    /// A larger index keeps children nearer their parents.
    crossover_index: f64,
    /// The share of crossovers that spread all variables alike, along the line through the parents.
    /// Those can follow a valley that no axis does.
    along_line: f64,
}

impl Breeding {
    pub fn new(
        rates: Rates,
        space: &Space,
        crossover_index: f64,
        along_line: f64,
    ) -> Result<Self, Error> {
        let crossover_rate = rates.crossover.unwrap_or(0.9);
        let mutation_rate = rates.mutation.unwrap_or(1.0 / space.dimension().max(4) as f64);
        check_chance("crossover_rate", crossover_rate)?;
        check_chance("mutation_rate", mutation_rate)?;
        Ok(Self { crossover_rate, mutation_rate, crossover_index, along_line })
    }

    /// `count` children of the parents that `choose` draws.
    pub fn offspring<'p>(
        &self,
        count: usize,
        space: &Space,
        rng: &mut Rng,
        mut choose: impl FnMut(&mut Rng) -> &'p [f64],
    ) -> Vec<Vec<f64>> {
        let mut offspring = Vec::with_capacity(count + 1);
        while offspring.len() < count {
            let parents = [choose(rng), choose(rng)];
            for mut child in self.cross(parents, space, rng) {
                for _ in 0..MOST_RETRIES {
                    self.mutate(&mut child, space, rng);
                    if !parents.contains(&&child[..]) {
                        break;
                    }
                }
                offspring.push(child);
            }
        }
        offspring.truncate(count);
        offspring
    }

    fn cross(&self, [a, b]: [&[f64]; 2], space: &Space, rng: &mut Rng) -> [Vec<f64>; 2] {
        let mut children = [a.to_vec(), b.to_vec()];
        if rng.random::<f64>() >= self.crossover_rate {
            return children;
        }
        let common = (rng.random::<f64>() < self.along_line).then(|| self.spread(rng));
        for i in 0..a.len() {
            let spread = match common {
                Some(spread) => spread,
                None if rng.random() => continue,
                None if rng.random() => self.spread(rng),
                None => -self.spread(rng),
            };
            let (middle, half) = (a[i].midpoint(b[i]), 0.5 * spread * (a[i] - b[i]));
            children[0][i] = space.bounds.nearest(i, middle + half);
            children[1][i] = space.bounds.nearest(i, middle - half);
        }
        children
    }

    /// The distance between two children over that between their parents.
    fn spread(&self, rng: &mut Rng) -> f64 {
        let contraction = (1.0 - rng.random::<f64>()).powf(1.0 / (self.crossover_index + 1.0));
        if rng.random() { contraction } else { 1.0 / contraction }
    }

    fn mutate(&self, child: &mut [f64], space: &Space, rng: &mut Rng) {
        for (i, x) in child.iter_mut().enumerate() {
            if rng.random::<f64>() < self.mutation_rate {
                let share = 1.0 - rng.random::<f64>().powf(1.0 / (MUTATION_INDEX + 1.0));
                let sign = if rng.random() { 1.0 } else { -1.0 };
                *x = space.bounds.nearest(i, *x + sign * share * space.bounds.width(i));
            }
        }
    }
}

pub(super) fn check_chance(name: &'static str, chance: f64) -> Result<(), Error> {
    check_setting(name, chance, (0.0..=1.0).contains(&chance), "0 to 1")
}

/// The better of two random indices into a population that is sorted best first.
pub(crate) fn tournament(size: usize, rng: &mut Rng) -> usize {
    rng.random_range(0..size).min(rng.random_range(0..size))
}
