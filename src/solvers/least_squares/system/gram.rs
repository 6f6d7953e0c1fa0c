//! JᵀJ for a sparse Jacobian.

use crate::problem::residuals::Jacobian;
use crate::step::linalg::Sparse;

/// The lower triangle of JᵀJ with its whole diagonal. Each column of J is multiplied by its factor,
/// and the rows in `omitted`, which is sorted, are left out.
pub(crate) fn gram(jacobian: &Jacobian, factors: &[f64], omitted: &[usize]) -> Sparse {
    let n = jacobian.columns();
    let kept = || (0..jacobian.rows()).filter(|i| omitted.binary_search(i).is_err());
    let mut ends = vec![0; n + 1];
    kept().flat_map(|i| jacobian.row(i)).for_each(|(j, _)| ends[j + 1] += 1);
    (0..n).for_each(|j| ends[j + 1] += ends[j]);
    // Filling moves each column's mark from its start to its end.
    let mut by_column = vec![(0, 0.0); ends[n]];
    for i in kept() {
        for (j, value) in jacobian.row(i) {
            by_column[ends[j]] = (i, value * factors[j]);
            ends[j] += 1;
        }
    }

    let mut gram = Sparse::zeros(0, n);
    let (mut sums, mut seen_in) = (vec![0.0; n], vec![usize::MAX; n]);
    let (mut begin, mut row) = (0, Vec::new());
    for j in 0..n {
        seen_in[j] = j;
        row.push(j);
        for &(i, left) in &by_column[begin..ends[j]] {
            for (k, right) in jacobian.row(i).take_while(|&(k, _)| k <= j) {
                if std::mem::replace(&mut seen_in[k], j) != j {
                    row.push(k);
                }
                sums[k] += left * (right * factors[k]);
            }
        }
        begin = ends[j];
        row.sort_unstable();
        gram.push_row(row.drain(..).map(|k| (k, std::mem::take(&mut sums[k]))));
    }
    gram
}

/// The few rows, if any, that are so long that each would fill a sparse factor.
pub(crate) fn long_rows(jacobian: &Jacobian) -> Vec<usize> {
    let n = jacobian.columns();
    let longest = (4 * n.isqrt()).max(64);
    let long: Vec<usize> =
        (0..jacobian.rows()).filter(|&i| jacobian.row(i).len() > longest).collect();
    if 20 * long.len() <= n { long } else { Vec::new() }
}
