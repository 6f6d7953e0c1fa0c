//! Reading a sparse matrix from a few products with it.
//!
//! Columns that share no row can be summed in one product (Curtis, Powell and
//! Reid, 1974). A dense row would keep all columns apart, so the densest rows
//! are taken out first and each read whole, by a product from the left.

use super::SparseMatrix;

/// One product with a vector of zeros and ones.
#[derive(Debug, Default)]
pub(crate) struct Probe {
    /// Where the vector is one.
    pub ones: Vec<u32>,
    /// Pairs of a position in the matrix and the index in the product that fills it.
    pub entries: Vec<(u32, u32)>,
}

#[derive(Debug)]
pub(crate) struct Probes {
    pub from_left: Vec<Probe>,
    pub from_right: Vec<Probe>,
}

impl Probes {
    pub fn count(&self) -> usize {
        self.from_left.len() + self.from_right.len()
    }

    /// In a `symmetric` matrix a dense row gives its column too, and each
    /// mirrored pair is read from one number, so the result is exactly symmetric.
    pub fn new(pattern: &SparseMatrix, symmetric: bool) -> Self {
        let dense_rows = densest_rows(pattern);
        let mut left_probe_of = vec![None; pattern.rows()];
        dense_rows.iter().enumerate().for_each(|(probe, &row)| left_probe_of[row] = Some(probe));
        let remains = |row: usize, column: usize| {
            left_probe_of[row].is_none() && !(symmetric && left_probe_of[column].is_some())
        };
        let colours = colour_columns(pattern, remains);

        let mut from_left: Vec<_> = dense_rows
            .iter()
            .map(|&row| Probe { ones: vec![row as u32], entries: Vec::new() })
            .collect();
        let mut from_right = Vec::new();
        from_right
            .resize_with(colours.iter().flatten().max().map_or(0, |last| last + 1), Probe::default);
        for (column, colour) in colours.iter().enumerate() {
            if let Some(colour) = *colour {
                from_right[colour].ones.push(column as u32);
            }
        }
        for (position, (mut row, mut column, _)) in pattern.entries().enumerate() {
            let rank = |index: usize| (left_probe_of[index].is_none(), index);
            if symmetric && rank(column) < rank(row) {
                (row, column) = (column, row);
            }
            if let Some(probe) = left_probe_of[row] {
                from_left[probe].entries.push((position as u32, column as u32));
            } else if let Some(colour) = colours[column] {
                from_right[colour].entries.push((position as u32, row as u32));
            }
        }
        Self { from_left, from_right }
    }
}

/// The rows worth a product each. The rest need at least as many colours as
/// their longest has entries, so this minimizes the sum of the two counts.
fn densest_rows(pattern: &SparseMatrix) -> Vec<usize> {
    let length = |row: usize| pattern.row_range(row).len();
    let mut rows: Vec<usize> = (0..pattern.rows()).collect();
    rows.sort_by_key(|&row| std::cmp::Reverse(length(row)));
    let products = |taken: &usize| taken + rows.get(*taken).map_or(0, |&row| length(row));
    let taken = (0..=rows.len()).min_by_key(products).unwrap_or(0);
    rows.truncate(taken);
    rows
}

/// A greedy colouring in which columns that share a remaining row differ.
fn colour_columns(
    pattern: &SparseMatrix,
    remains: impl Fn(usize, usize) -> bool,
) -> Vec<Option<usize>> {
    let mut rows_of = vec![Vec::new(); pattern.columns()];
    let mut lengths = vec![0; pattern.rows()];
    for (row, column, _) in pattern.entries().filter(|&(row, column, _)| remains(row, column)) {
        rows_of[column].push(row as u32);
        lengths[row] += 1;
    }
    // Close to dense, the search below would cost more than it can save.
    let nearly_dense = lengths.iter().any(|length| 4 * length > 3 * pattern.columns());
    let mut colours = vec![None; pattern.columns()];
    let mut taken_for: Vec<usize> = Vec::new();
    for (column, rows) in rows_of.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
        let mut free = None;
        if !nearly_dense {
            let neighbours = rows
                .iter()
                .flat_map(|&row| &pattern.column_indices()[pattern.row_range(row as usize)]);
            neighbours
                .filter_map(|&other| colours[other])
                .for_each(|colour: usize| taken_for[colour] = column);
            free = taken_for.iter().position(|&taker| taker != column);
        }
        colours[column] = free.or_else(|| {
            taken_for.push(column);
            Some(taken_for.len() - 1)
        });
    }
    colours
}
