//! Sorting points by Pareto dominance.

use std::cmp::Ordering;

/// A point and the value of each objective there.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ParetoPoint {
    /// The variables.
    pub x: Vec<f64>,
    /// The objectives' values.
    pub values: Vec<f64>,
}

/// Whether `a` is nowhere worse than `b`.
pub(super) fn covers(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).all(|(a, b)| a <= b)
}

/// An order of finite values in which no point comes after one that it dominates.
pub(super) fn lexicographic(a: &[f64], b: &[f64]) -> Ordering {
    a.partial_cmp(b).unwrap_or(Ordering::Equal)
}

/// Peels points into fronts, best first. Of points with equal values, each front gets one.
///
/// This is the sequential search of Zhang, Tian, Cheng and Jin, "An efficient approach to
/// nondominated sorting" (2015).
pub(super) fn fronts(mut points: Vec<ParetoPoint>) -> Vec<Vec<ParetoPoint>> {
    points.sort_by(|a, b| lexicographic(&a.values, &b.values));
    let mut fronts: Vec<Vec<ParetoPoint>> = Vec::new();
    for point in points {
        let admits = |front: &&mut Vec<ParetoPoint>| {
            !front.iter().rev().any(|member| covers(&member.values, &point.values))
        };
        match fronts.iter_mut().find(admits) {
            Some(front) => front.push(point),
            None => fronts.push(vec![point]),
        }
    }
    fronts
}

/// The points that no other dominates, in order of the first objective.
pub(super) fn non_dominated(points: Vec<ParetoPoint>) -> Vec<ParetoPoint> {
    fronts(points).into_iter().next().unwrap_or_default()
}
