//! Copying, clearing and checking whole planes.

use fearless_simd::SimdBase;

use super::lanes::{Lanes, total};
use super::transfer::{four, transpose};
use super::{Block, LANES, Level, Simd, Vectorized, dispatch};

/// Copies the numbers, and says whether all are finite. For a few thousand
/// numbers this is also faster than `memcpy`.
pub(crate) fn copy_checked(level: Level, from: &[f64], to: &mut [f64]) -> bool {
    struct Copy<'a>(&'a [f64], &'a mut [f64]);

    impl Vectorized for Copy<'_> {
        type Output = bool;

        #[inline(always)]
        fn run<S: Simd, const FMA: bool>(self, simd: S) -> bool {
            let ((from, rest), (to, last)) =
                (self.0[..self.1.len()].as_chunks(), self.1.as_chunks_mut());
            // Zero times anything but ∞ or NaN is zero.
            let zero = Lanes::splat(simd, 0.0);
            let mut zeros = zero;
            for (from, to) in from.iter().zip(to) {
                let (from, to): (&Block, &mut Block) = (from, to);
                let lanes = Lanes::load(simd, from);
                zeros = lanes.mul_add(zero, zeros);
                lanes.store(to);
            }
            last.copy_from_slice(rest);
            total(zeros.fold().to_array()) == 0.0 && rest.iter().all(|number| number.is_finite())
        }
    }

    dispatch(level, Copy(from, to))
}

/// Writes a row for each lane, and says whether all is finite. The blocks come in groups of
/// `group`, and `of_column` picks one of a group for each column, or else zeros.
pub(crate) fn copy_transposed(
    level: Level,
    blocks: &[Block],
    group: usize,
    of_column: &[Option<usize>],
    rows: &mut [f64],
) -> bool {
    struct Transpose<'a>(&'a [Block], usize, &'a [Option<usize>], &'a mut [f64]);

    impl Vectorized for Transpose<'_> {
        type Output = bool;

        #[inline(always)]
        fn run<S: Simd, const FMA: bool>(self, simd: S) -> bool {
            let Self(blocks, group, of_column, rows) = self;
            let columns = of_column.len();
            let zero = Lanes::splat(simd, 0.0);
            let mut zeros = zero;
            for (index, rows) in rows.chunks_mut(LANES * columns).enumerate() {
                let block = |column: usize| {
                    of_column[column].map_or(&[0.0; LANES], |pick| &blocks[index * group + pick])
                };
                for column in 0..columns {
                    zeros = Lanes::load(simd, block(column)).mul_add(zero, zeros);
                }
                let tiled = if rows.len() == LANES * columns { columns - columns % 4 } else { 0 };
                for first in (0..tiled).step_by(4) {
                    let blocks =
                        [block(first), block(first + 1), block(first + 2), block(first + 3)];
                    transpose_four(simd, blocks, &mut rows[first..], columns);
                }
                for column in tiled..columns {
                    for (row, slope) in rows.chunks_exact_mut(columns).zip(block(column)) {
                        row[column] = *slope;
                    }
                }
            }
            total(zeros.fold().to_array()) == 0.0
        }
    }

    dispatch(level, Transpose(blocks, group, of_column, rows))
}

/// Writes the four numbers of each lane side by side, and the lanes `stride` apart.
#[inline(always)]
fn transpose_four<S: Simd>(simd: S, [a, b, c, d]: [&Block; 4], out: &mut [f64], stride: usize) {
    for lane in (0..LANES as u32).step_by(4) {
        let rows = transpose([
            four(simd, a, lane),
            four(simd, b, lane),
            four(simd, c, lane),
            four(simd, d, lane),
        ]);
        for (row, numbers) in (lane as usize..).zip(rows) {
            numbers.store_slice(&mut out[row * stride..][..4]);
        }
    }
}

pub(crate) fn all_finite(numbers: &[f64]) -> bool {
    // One more in the exponent of ∞ or NaN carries into the sign.
    let carry = |number: &f64| (number.to_bits() & f64::INFINITY.to_bits()) + (1 << 52);
    numbers.iter().fold(0, |carries, number| carries | carry(number)) >> 63 == 0
}

/// For a few thousand numbers this is faster than `memset`.
pub(crate) fn clear(level: Level, numbers: &mut [f64]) {
    struct Clear<'a>(&'a mut [f64]);

    impl Vectorized for Clear<'_> {
        type Output = ();

        #[inline(always)]
        fn run<S: Simd, const FMA: bool>(self, simd: S) {
            // A zero that the compiler can see would make this `memset` again.
            let zeros = Lanes::splat(simd, std::hint::black_box(0.0));
            let (blocks, rest) = self.0.as_chunks_mut::<LANES>();
            for block in blocks {
                zeros.store(block);
            }
            rest.fill(0.0);
        }
    }

    dispatch(level, Clear(numbers));
}
