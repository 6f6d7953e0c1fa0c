//! Asking for memory before it is needed.

use super::Level;

/// Starts to bring these numbers into the cache, on processors that can be asked to.
#[inline]
pub(crate) fn prefetch(level: Level, numbers: &[f64]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = level.as_avx2() {
        each_line(simd, numbers);
    }
    _ = (level, numbers);
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline]
    fn each_line(simd: Avx2, numbers: &[f64]) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _ = simd;
        for line in numbers.chunks(8) {
            _mm_prefetch::<_MM_HINT_T1>(line.as_ptr().cast());
        }
    }
);
