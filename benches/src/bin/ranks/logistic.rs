//! A logistic regression, of which any rank can make any rows.

use std::ops::Range;

use thalweg::model::{Matrix, Table, inner};
use thalweg::prelude::*;
use thalweg_benches::speed::Noise;

pub const COLUMNS: usize = 100;

/// Rows of features, each already multiplied by its label.
pub struct Logistic(Vec<f64>);

impl Logistic {
    pub fn new(rows: Range<usize>) -> Self {
        let truth = Noise(1).vector(COLUMNS, 0.5);
        let row = |index: usize| {
            // Consecutive seeds would give rows that are nearly alike.
            let mut noise = Noise((index as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15).swap_bytes());
            let features = noise.vector(COLUMNS, 1.0);
            let label = (dot::<_, _, f64>(&features, &truth) + noise.vector(1, 3.0)[0]).signum();
            features.into_iter().map(move |feature| label * feature)
        };
        Self(rows.flat_map(row).collect())
    }

    pub fn loss(&self, w: &[Var]) -> Var {
        self.0.chunks(COLUMNS).map(|row| (-dot(row, w)).softplus()).sum()
    }

    pub fn table(&self) -> Table {
        Table::new(&self.0, COLUMNS).unwrap()
    }
}

/// The same loss over a table, with the weights passed through a solve and a root that cancel.
pub fn loss_by_blocks(table: &Table, w: &[Var]) -> Var {
    let matrix = Matrix::from_fn(COLUMNS, COLUMNS, |i, j| Var::from(f64::from(i == j) + 0.01));
    let mut same = matrix.solve(&(&matrix * w));
    same[0] = inner::root(|z| vec![z[0].sinh() - w[0].sinh()], &[0.0])[0];
    table.sum(|row| (-dot::<_, _, Var>(row, &same)).softplus())
}
