//! Running a loop with the widest vector instructions that the processor has.

/// Compiles the closure once for each instruction set, and runs the best. What it calls with `simd`
/// must be `#[inline(always)]`, or is compiled for the baseline.
///
/// It is `fearless_simd::dispatch!` in a form that rustfmt can parse, and so formats.
#[macro_export]
macro_rules! with_simd {
    (|$simd:ident| $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
