//! Minima and maxima of floats that are never NaN.

/// `f64::min` without its care for NaN, which costs two more instructions.
#[inline(always)]
pub(crate) fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// `f64::max` without its care for NaN.
#[inline(always)]
pub(crate) fn most(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The least and greatest of `values`.
pub(crate) fn range(values: &[f64]) -> (f64, f64) {
    // Separate lanes let the compiler use vector instructions.
    let (mut lows, mut highs) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
    let (blocks, rest) = values.as_chunks::<8>();
    for block in blocks {
        for lane in 0..8 {
            lows[lane] = least(lows[lane], block[lane]);
            highs[lane] = most(highs[lane], block[lane]);
        }
    }
    let low = lows.iter().chain(rest).fold(f64::INFINITY, |a, &b| least(a, b));
    (low, highs.iter().chain(rest).fold(f64::NEG_INFINITY, |a, &b| most(a, b)))
}
