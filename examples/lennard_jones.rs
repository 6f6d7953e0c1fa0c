//! The best arrangement of 13 atoms under the Lennard-Jones potential, by basin hopping.
//!
//! The energy has over a thousand local minima. The lowest is an icosahedron, at −44.326801.

use thalweg::prelude::*;

const ATOMS: usize = 13;

/// The energy of atoms at (x, y, z), in units of the depth of the pair potential.
fn energy<S: Scalar>(coordinates: &[S]) -> S {
    let atoms = coordinates.as_chunks::<3>().0;
    let pairs = atoms.iter().enumerate().flat_map(|(i, a)| atoms[..i].iter().map(move |b| (a, b)));
    pairs
        .map(|(a, b)| {
            let squared_distance: S = (0..3).map(|k| (a[k] - b[k]).powi(2)).sum();
            let attraction = squared_distance.powi(-3);
            4.0 * attraction * (attraction - 1.0)
        })
        .sum()
}

fn main() -> Result<(), thalweg::Error> {
    // The start is a piece of a cubic grid.
    let grid = (0..ATOMS).flat_map(|i| [i % 3, i / 3 % 3, i / 9]);
    let start: Vec<f64> = grid.map(|step| 1.1 * (step as f64 - 1.0)).collect();
    // A box keeps the hops on the scale of the cluster.
    let solver = BasinHopping::new().bounds(&[-2.0; 3 * ATOMS], &[2.0; 3 * ATOMS]);
    let solution = solver.minimize_autodiff(energy, &start)?;

    println!("{solution}");
    assert!(solution.converged() && (solution.value + 44.326_801).abs() < 1e-6);
    Ok(())
}
