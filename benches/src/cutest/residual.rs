//! The KKT residual of a point, computed without the library's solvers, tape or multipliers.

use super::Problem;

/// The largest entry of stationarity and complementarity, with the multipliers that fit both
/// best by non-negative least squares. It is infinite if a derivative is not finite.
pub fn kkt_residual(problem: &Problem, x: &[f64]) -> f64 {
    let n = x.len();
    let jacobian: Vec<Vec<f64>> = (0..n).map(|i| problem.jacobian_column(x, i)).collect();
    let values = x.iter().copied().chain(problem.constraints(x));
    let lower = problem.lower.iter().chain(&problem.constraint_lower);
    let upper = problem.upper.iter().chain(&problem.constraint_upper);
    // Each finite limit's inward normal, and the room that is left to it.
    let mut faces: Vec<(Vec<f64>, f64)> = Vec::new();
    for (k, (value, (lower, upper))) in values.zip(lower.zip(upper)).enumerate() {
        let slope = |i: usize| if k < n { f64::from(i == k) } else { jacobian[i][k - n] };
        for (sign, room) in [(1.0, value - lower), (-1.0, upper - value)] {
            if room.is_finite() {
                let room = if lower == upper { 0.0 } else { room.max(0.0) };
                faces.push(((0..n).map(|i| sign * slope(i)).collect(), room));
            }
        }
    }
    let rows = n + faces.len();
    let column = |(k, (mut column, room)): (usize, (Vec<f64>, f64))| {
        column.resize(rows, 0.0);
        column[n + k] = room;
        let length = dot(&column, &column).sqrt().max(1e-300);
        column.into_iter().map(|entry| entry / length).collect()
    };
    let columns: Vec<Vec<f64>> = faces.into_iter().enumerate().map(column).collect();
    let mut residual = problem.gradient(x);
    residual.resize(rows, 0.0);
    if !columns.iter().flatten().chain(&residual).all(|entry| entry.is_finite()) {
        return f64::INFINITY;
    }
    for (column, weight) in columns.iter().zip(non_negative_least_squares(&columns, &residual)) {
        residual.iter_mut().zip(column).for_each(|(residual, entry)| *residual -= weight * entry);
    }
    residual.iter().fold(0.0, |most, entry| entry.abs().max(most))
}

/// The u ≥ 0 that minimizes ‖Au − b‖, for unit columns: Lawson and Hanson, *Solving Least Squares
/// Problems*, chapter 23. Rotations keep the columns in use upper triangular.
fn non_negative_least_squares(columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
    let count = columns.len();
    // The target is rotated with the columns, as the last of them.
    let mut a = [columns, &[target.to_vec()]].concat();
    let (mut weights, mut used) = (vec![0.0; count], Vec::<usize>::new());
    let negligible = 1e-14 * dot(target, target).sqrt();
    for _ in 0..5 * count {
        let rank = used.len();
        let gains = (0..count).filter(|j| !used.contains(j));
        let gains = gains.map(|j| (j, dot(&a[j][rank..], &a[count][rank..])));
        let best = gains.max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((entering, _)) = best.filter(|&(_, gain)| gain > negligible) else { break };
        (rank + 1..target.len()).for_each(|row| eliminate(&mut a, entering, rank, row));
        used.push(entering);
        loop {
            let mut free = a[count][..used.len()].to_vec();
            for (k, &j) in used.iter().enumerate().rev() {
                free[k] /= a[j][k];
                (0..k).for_each(|i| free[i] -= free[k] * a[j][i]);
            }
            let shares = used.iter().zip(&free).enumerate().filter(|(_, (_, free))| **free <= 0.0);
            let shares = shares.map(|(k, (&j, free))| (k, weights[j] / (weights[j] - free)));
            let blocking = shares.min_by(|a, b| a.1.total_cmp(&b.1));
            let share = blocking.map_or(1.0, |(_, share)| share.max(0.0));
            used.iter().zip(&free).for_each(|(&j, free)| weights[j] += share * (free - weights[j]));
            let Some((place, _)) = blocking else { break };
            weights[used.remove(place)] = 0.0;
            (place..used.len()).for_each(|k| eliminate(&mut a, used[k], k, k + 1));
        }
    }
    weights
}

/// Rotates two rows of every column, so that one column has a zero in the `lower` row.
fn eliminate(columns: &mut [Vec<f64>], column: usize, upper: usize, lower: usize) {
    let (a, b) = (columns[column][upper], columns[column][lower]);
    if b != 0.0 {
        let (cos, sin) = (a / a.hypot(b), b / a.hypot(b));
        for column in columns {
            let (a, b) = (column[upper], column[lower]);
            (column[upper], column[lower]) = (cos * a + sin * b, cos * b - sin * a);
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// min x + y with x² + y² ≤ 2.
    const DISC: &str = "n 2\nx0 0 0\nlower -inf -inf\nupper inf inf\nadd 0 1\npowi 0 2\npowi 1 2\n\
                        add 3 4\nobjective 2\nconstraint 5 -inf 2\n";

    #[test]
    fn multipliers_must_have_the_right_sign() {
        let disc = Problem::parse(DISC).unwrap();
        assert!(kkt_residual(&disc, &[-1.0, -1.0]) < 1e-15);
        assert_eq!(kkt_residual(&disc, &[1.0, 1.0]), 1.0);
    }

    #[test]
    fn a_column_leaves_when_its_weight_would_be_negative() {
        // The first column is the nearest to the target, but the other two make it exactly.
        let columns = [vec![0.7, 0.7, 0.02_f64.sqrt()], vec![1.0, 0.0, 0.0], vec![0.0, 1.0, 0.0]];
        let weights = non_negative_least_squares(&columns, &[1.0, 2.0, -0.1]);
        let error: f64 = weights.iter().zip([0.0, 1.0, 2.0]).map(|(a, b)| (a - b).abs()).sum();
        assert!(error < 1e-14, "{weights:?}");
    }
}
