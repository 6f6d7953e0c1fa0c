//! The sums over a Jacobian's columns that each iteration needs, in one pass.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x2, f64x4, f64x8};

use super::Jacobian;

/// The rows that stay in the nearest cache while their columns take turns.
const BLOCK: usize = 64;

#[derive(Debug)]
pub(super) struct ColumnSums {
    /// Σ Jr, Σ J², Σ |Jr| and Σ |J|·noise, each with an entry for every column.
    pub sums: [Vec<f64>; 4],
    /// For each row, ε Σ |Jx|.
    pub noise: Vec<f64>,
}

#[inline(always)]
fn terms(slope: f64, r: f64, noise: f64) -> [f64; 4] {
    [slope * r, slope * slope, (slope * r).abs(), slope.abs() * noise]
}

impl ColumnSums {
    pub fn new(jacobian: &Jacobian, x: &[f64], residuals: &[f64]) -> Self {
        let n = x.len();
        let mut sums = [(); 4].map(|()| vec![0.0; n]);
        if jacobian.is_sparse() {
            let mut noise = jacobian.absolute_times(x);
            for (i, (&r, noise)) in residuals.iter().zip(&mut noise).enumerate() {
                *noise *= f64::EPSILON;
                for (j, slope) in jacobian.row(i) {
                    sums.iter_mut()
                        .zip(terms(slope, r, *noise))
                        .for_each(|(sum, term)| sum[j] += term);
                }
            }
            return Self { sums, noise };
        }
        let mut noise = vec![0.0; residuals.len()];
        let blocks = jacobian.values().chunks(BLOCK * n).zip(residuals.chunks(BLOCK));
        for ((slopes, residuals), noise) in blocks.zip(noise.chunks_mut(BLOCK)) {
            let mut block = Block { slopes, residuals, noise };
            dispatch!(Level::new(), simd => block.add_to(simd, x, &mut sums));
        }
        Self { sums, noise }
    }
}

/// Some rows of a dense Jacobian. Nothing here is fused or reordered, so each instruction set gives
/// the same bits. Only what is inlined is compiled for that set.
struct Block<'a> {
    slopes: &'a [f64],
    residuals: &'a [f64],
    noise: &'a mut [f64],
}

impl Block<'_> {
    #[inline(always)]
    fn add_to<S: Simd>(&mut self, simd: S, x: &[f64], sums: &mut [Vec<f64>; 4]) {
        let n = x.len();
        // The columns go in eights, and those that are left as four, two and one.
        let [eights, fours, twos] = [8, 4, 2].map(|width| n - n % width);
        self.add_noise::<S, f64x8<S>>(simd, x, 0..eights);
        self.add_noise::<S, f64x4<S>>(simd, x, eights..fours);
        self.add_noise::<S, f64x2<S>>(simd, x, fours..twos);
        if twos < n {
            let mut parts = [0.0; 4];
            let rows = self.slopes.chunks_exact(n).zip(self.residuals);
            for ((row, &r), noise) in rows.zip(self.noise.iter_mut()) {
                *noise += (row[twos] * (f64::EPSILON * x[twos])).abs();
                let terms = terms(row[twos], r, *noise);
                parts = std::array::from_fn(|kind| parts[kind] + terms[kind]);
            }
            sums.iter_mut().zip(parts).for_each(|(sums, part)| sums[twos] += part);
        }
        self.add_terms::<S, f64x8<S>>(simd, 0..eights, sums);
        self.add_terms::<S, f64x4<S>>(simd, eights..fours, sums);
        self.add_terms::<S, f64x2<S>>(simd, fours..twos, sums);
    }

    #[inline(always)]
    fn add_noise<S: Simd, V: SimdFloat<S, Element = f64>>(
        &mut self,
        simd: S,
        x: &[f64],
        columns: Range<usize>,
    ) {
        for first in columns.step_by(V::LEN) {
            let rounding = V::from_slice(simd, &x[first..][..V::LEN]) * f64::EPSILON;
            for (row, noise) in self.slopes.chunks_exact(x.len()).zip(self.noise.iter_mut()) {
                *noise +=
                    (V::from_slice(simd, &row[first..][..V::LEN]) * rounding).abs().reduce_sum();
            }
        }
    }

    #[inline(always)]
    fn add_terms<S: Simd, V: SimdFloat<S, Element = f64>>(
        &self,
        simd: S,
        columns: Range<usize>,
        sums: &mut [Vec<f64>; 4],
    ) {
        for first in columns.step_by(V::LEN) {
            let [mut gradient, mut squares, mut slope_terms, mut slope_noise] =
                [V::splat(simd, 0.0); 4];
            let rows = self.slopes.chunks_exact(sums[0].len()).zip(self.residuals);
            for ((row, &r), &noise) in rows.zip(&*self.noise) {
                let slope = V::from_slice(simd, &row[first..][..V::LEN]);
                gradient += slope * r;
                squares += slope * slope;
                slope_terms += (slope * r).abs();
                slope_noise += slope.abs() * noise;
            }
            for (sums, part) in sums.iter_mut().zip([gradient, squares, slope_terms, slope_noise]) {
                let sums = &mut sums[first..][..V::LEN];
                (V::from_slice(simd, sums) + part).store_slice(sums);
            }
        }
    }
}
