//! The three-point difference along one variable, which gradients and Jacobians share.

/// Where to evaluate, in order of preference: x ± h, and then x ± 2h for when a limit or the edge of
/// the domain rules one of those out. Any two give a slope whose error is O(h²).
pub(super) fn nodes(x: f64, h: f64, (lower, upper): (f64, f64)) -> impl Iterator<Item = f64> {
    let nodes = [h, -h, 2.0 * h, -2.0 * h].into_iter().map(move |offset| x + offset);
    nodes.filter(move |&node| node != x && (lower..=upper).contains(&node))
}

/// The slope and the curvature at x of the parabola through x, x + a and x + b, from the slopes of
/// the chords to those two. In Newton's form it is f(x) + first·t + c·t(t − a).
pub(super) fn parabola([a, b]: [f64; 2], [first, second]: [f64; 2]) -> (f64, f64) {
    let c = (second - first) / (b - a);
    (first - a * c, 2.0 * c)
}
