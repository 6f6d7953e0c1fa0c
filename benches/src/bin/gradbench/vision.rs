//! Bundle adjustment and hand tracking, whose Jacobians are sparse.

use std::array::from_fn;

use thalweg::model::{Table, lookup, lookup_chunk};
use thalweg::{Scalar, select};

use crate::problem::{Random, Residuals};

fn cross<S: Scalar>(a: [S; 3], b: [S; 3]) -> [S; 3] {
    from_fn(|i| a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3])
}

/// Rodrigues' formula, for a rotation vector whose squared length is not zero.
fn turn<S: Scalar>(rotation: [S; 3], square: S, p: [S; 3]) -> [S; 3] {
    let angle = square.sqrt();
    let (sin, cos, axis) = (angle.sin(), angle.cos(), rotation.map(|r| r / angle));
    let along = (axis[0] * p[0] + axis[1] * p[1] + axis[2] * p[2]) * (S::one() - cos);
    let across = cross(axis, p);
    from_fn(|i| p[i] * cos + across[i] * sin + axis[i] * along)
}

/// Rotates `p`, to first order if the rotation is zero.
fn rotate<S: Scalar>(rotation: [S; 3], p: [S; 3], branches: bool) -> [S; 3] {
    let square: S = rotation.iter().map(|&r| r * r).sum();
    let nudged = || {
        let across = cross(rotation, p);
        from_fn(|i| p[i] + across[i])
    };
    if !branches {
        let (turned, nudged): (_, [S; 3]) = (turn(rotation, square, p), nudged());
        from_fn(|i| select(square.greater_than(0.0), turned[i], nudged[i]))
    } else if square > S::zero() {
        turn(rotation, square, p)
    } else {
        nudged()
    }
}

/// Bundle adjustment. Parameters: 11 for each camera, 3 for each point, a weight for each
/// observation. Outputs: two for each observation, then one for each weight.
pub struct Bundle {
    pub cameras: usize,
    pub points: usize,
    pub features: Vec<f64>,
    /// Whether a zero rotation is handled by `if`, or by `select`.
    pub branches: bool,
    /// Whether each of an observation's two outputs projects the point afresh.
    pub repeats: bool,
}

impl Bundle {
    pub fn new(cameras: usize, points: usize, observations: usize) -> Self {
        let features = Random(3).normals(2 * observations).iter().map(|z| 50.0 * z).collect();
        Self { cameras, points, features, branches: true, repeats: false }
    }

    pub fn reprojection<S: Scalar>(&self, camera: &[S], point: &[S], w: S, seen: [S; 2]) -> [S; 2] {
        let relative = from_fn(|i| point[i] - camera[3 + i]);
        let p = rotate(from_fn(|i| camera[i]), relative, self.branches);
        let flat = [p[0] / p[2], p[1] / p[2]];
        let r2 = flat[0] * flat[0] + flat[1] * flat[1];
        let distortion = camera[9] * r2 + camera[10] * r2 * r2 + 1.0;
        from_fn(|i| w * (flat[i] * distortion * camera[6] + camera[7 + i] - seen[i]))
    }
}

impl Residuals for Bundle {
    fn start(&self) -> Vec<f64> {
        let centre = [0.0, 0.0, 0.0, 0.0, 0.0, -12.0, 400.0, 0.0, 0.0, 0.05, 0.005];
        let spread = [0.2, 0.2, 0.2, 1.0, 1.0, 1.0, 20.0, 5.0, 5.0, 0.01, 0.001];
        let mut random = Random(4);
        let cameras =
            (0..11 * self.cameras).map(|i| centre[i % 11] + spread[i % 11] * random.normal());
        [
            cameras.collect(),
            random.normals(3 * self.points),
            random.uniforms(self.features.len() / 2),
        ]
        .concat()
    }

    fn values<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        let (cameras, rest) = x.split_at(11 * self.cameras);
        let (points, weights) = rest.split_at(3 * self.points);
        let mut out = Vec::with_capacity(3 * weights.len());
        for (i, (&w, seen)) in weights.iter().zip(self.features.chunks(2)).enumerate() {
            let (camera, point) =
                (&cameras[i % self.cameras * 11..], &points[i % self.points * 3..]);
            let errors = || self.reprojection(camera, point, w, from_fn(|i| seen[i].into()));
            out.extend(if self.repeats { from_fn(|axis| errors()[axis]) } else { errors() });
        }
        out.extend(weights.iter().map(|&w| S::one() - w * w));
        out
    }
}

/// [`Bundle`] over a table. A row is an observation's camera, point and number, and what was seen.
pub struct BundleTable(pub Bundle, Table);

impl BundleTable {
    pub fn new(bundle: Bundle) -> Result<Self, thalweg::Error> {
        let row = |(i, seen): (usize, &[f64])| {
            [(i % bundle.cameras) as f64, (i % bundle.points) as f64, i as f64, seen[0], seen[1]]
        };
        let table =
            Table::from_vec(bundle.features.chunks(2).enumerate().flat_map(row).collect(), 5)?;
        Ok(Self(bundle, table))
    }
}

impl Residuals for BundleTable {
    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn values<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        let (cameras, rest) = x.split_at(11 * self.0.cameras);
        let (points, weights) = rest.split_at(3 * self.0.points);
        let errors = self.1.flat_map(|row: &[S]| {
            let (camera, point) =
                (lookup_chunk(cameras, 11, row[0]), lookup_chunk(points, 3, row[1]));
            self.0.reprojection(&camera, &point, lookup(weights, row[2]), [row[3], row[4]])
        });
        [errors, self.1.map(|row: &[S]| S::one() - lookup(weights, row[2]).powi(2))].concat()
    }
}

/// The top three rows of a homogeneous transform.
type Affine<S> = [[S; 4]; 3];

fn compose<S: Scalar>(a: &Affine<S>, b: &Affine<S>) -> Affine<S> {
    let shift = |i: usize, j| if j == 3 { a[i][3] } else { S::zero() };
    from_fn(|i| from_fn(|j| (0..3).map(|k| a[i][k] * b[k][j]).sum::<S>() + shift(i, j)))
}

fn about_axis<S: Scalar>(axis: usize, angle: S) -> Affine<S> {
    let (i, j, mut out) = ((axis + 1) % 3, (axis + 2) % 3, [[S::zero(); 4]; 3]);
    let (sin, cos) = (angle.sin(), angle.cos());
    (out[axis][axis], out[i][i], out[j][j], out[j][i], out[i][j]) = (S::one(), cos, cos, sin, -sin);
    out
}

/// Hand tracking: a skinned mesh on 22 bones, against points on its triangles.
///
/// Parameters: a rotation, a translation, 4 angles for each finger, and 2 barycentric coordinates
/// for each point.
pub struct Hand {
    pub rest: Vec<Affine<f64>>,
    pub unbind: Vec<Affine<f64>>,
    pub vertices: Vec<[f64; 3]>,
    pub weights: Vec<[f64; Hand::BONES]>,
    pub triangles: Vec<[usize; 3]>,
    pub targets: Vec<[f64; 3]>,
}

impl Hand {
    pub const BONES: usize = 22;

    pub fn new(vertices: usize, points: usize) -> Self {
        let mut random = Random(12);
        let mut frame = |_| {
            let mut frame =
                compose(&about_axis(0, random.normal()), &about_axis(1, random.normal()));
            frame.iter_mut().for_each(|row| row[3] = 0.03 * random.normal());
            frame
        };
        let (rest, unbind) = (
            (0..Self::BONES).map(&mut frame).collect(),
            (0..Self::BONES).map(&mut frame).collect(),
        );
        // Each vertex follows the wrist and three bones of one finger.
        let weights = (0..vertices).map(|vertex| {
            let (mut weights, shares) = ([0.0; Self::BONES], random.uniforms(4));
            let finger = 2 + 4 * (5 * vertex / vertices);
            for (bone, share) in [0, finger, finger + 1, finger + 2].into_iter().zip(&shares) {
                weights[bone] = share / shares.iter().sum::<f64>();
            }
            weights
        });
        let weights = weights.collect();
        let corners = (0..points).map(|_| random.below(vertices - 2));
        let triangles = corners.map(|first| [first, first + 1, first + 2]).collect();
        let mut places = |n| (0..n).map(|_| from_fn(|_| 0.1 * random.normal())).collect();
        Self {
            rest,
            unbind,
            weights,
            triangles,
            vertices: places(vertices),
            targets: places(points),
        }
    }

    fn skinning<S: Scalar>(&self, angles: &[S]) -> Vec<Affine<S>> {
        let lift = |frame: &Affine<f64>| frame.map(|row| row.map(S::from));
        let mut absolute: Vec<Affine<S>> = vec![lift(&self.rest[0])];
        for bone in 1..Self::BONES {
            let (finger, joint, mut frame) =
                ((bone - 1) / 4, (bone - 1) % 4, lift(&self.rest[bone]));
            if joint == 1 {
                frame = compose(&frame, &about_axis(2, angles[4 * finger + 1]));
            }
            if joint > 0 {
                let angle = angles[4 * finger + if joint == 1 { 0 } else { joint }];
                frame = compose(&frame, &about_axis(0, angle));
            }
            absolute.push(compose(&absolute[if joint == 0 { 0 } else { bone - 1 }], &frame));
        }
        absolute.iter().zip(&self.unbind).map(|(a, b)| compose(a, &lift(b))).collect()
    }
}

impl Residuals for Hand {
    fn start(&self) -> Vec<f64> {
        Random(13).uniforms(26 + 2 * self.targets.len()).iter().map(|u| 0.5 * u).collect()
    }

    fn values<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        let bones = self.skinning(&x[6..26]);
        let unit = |j: usize| from_fn(|i| S::from(f64::from(i == j)));
        let columns: [[S; 3]; 3] = from_fn(|j| rotate(from_fn(|i| x[i]), unit(j), true));
        let posed = self.vertices.iter().zip(&self.weights).map(|(v, weights)| {
            let mut p = [S::zero(); 3];
            for (bone, &weight) in bones.iter().zip(weights) {
                for (p, row) in p.iter_mut().zip(bone) {
                    *p += (row[0] * v[0] + row[1] * v[1] + row[2] * v[2] + row[3]) * weight;
                }
            }
            from_fn(|i| (0..3).map(|j| columns[j][i] * p[j]).sum::<S>() + x[3 + i])
        });
        let posed: Vec<[S; 3]> = posed.collect();
        let mut out = Vec::with_capacity(3 * self.targets.len());
        for ((corners, target), u) in
            self.triangles.iter().zip(&self.targets).zip(x[26..].chunks(2))
        {
            let ([a, b, c], w) = (corners.map(|corner| posed[corner]), S::one() - u[0] - u[1]);
            out.extend((0..3).map(|i| S::from(target[i]) - (u[0] * a[i] + u[1] * b[i] + w * c[i])));
        }
        out
    }
}
