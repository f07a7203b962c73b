//! A sorting network that ranks the candidates of sixteen searches at once, one to a vector lane.
//!
//! Each comparison is a minimum and a maximum of two whole vectors, with no branch and no shuffle.

use fearless_simd::{Simd, prelude::*, u32x4, u32x8, u32x16};

/// The searches that are ranked together, and the ranks that each gets.
pub(crate) const WIDTH: usize = 16;

/// A key for each of some searches.
trait KeyRow<S: Simd>: SimdInt<S, Element = u32> {
    /// The keys from `start` on of as many searches as it has lanes, by place.
    fn transposed<const N: usize>(simd: S, keys: &[[u32; N]], start: usize) -> [Self; WIDTH];
}

impl<S: Simd> KeyRow<S> for u32x16<S> {
    #[inline(always)]
    fn transposed<const N: usize>(simd: S, keys: &[[u32; N]], start: usize) -> [Self; WIDTH] {
        let mut rows = [Self::splat(simd, 0); WIDTH];
        for (search, row) in rows.iter_mut().enumerate() {
            *row = Self::from_slice(simd, &keys[search][start..start + WIDTH]);
        }
        shuffled(shuffled(shuffled(shuffled(rows))))
    }
}

/// Four perfect shuffles transpose a square of 16.
#[inline(always)]
fn shuffled<S: Simd>(rows: [u32x16<S>; WIDTH]) -> [u32x16<S>; WIDTH] {
    let mut out = rows;
    for row in 0..WIDTH / 2 {
        (out[2 * row], out[2 * row + 1]) = rows[row].interleave(rows[row + WIDTH / 2]);
    }
    out
}

impl<S: Simd> KeyRow<S> for u32x8<S> {
    /// A shuffle across the halves of such a vector is slow, so each half transposes squares of four.
    #[inline(always)]
    fn transposed<const N: usize>(simd: S, keys: &[[u32; N]], start: usize) -> [Self; WIDTH] {
        let mut rows = [Self::splat(simd, 0); WIDTH];
        for (square, rows) in rows.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            for (search, row) in rows.iter_mut().enumerate() {
                let four = |search: usize| &keys[search][start..start + WIDTH][4 * square..][..4];
                *row = u32x4::from_slice(simd, four(search))
                    .combine(u32x4::from_slice(simd, four(search + 4)));
            }
            *rows = halves_shuffled(halves_shuffled(*rows));
        }
        rows
    }
}

#[inline(always)]
fn halves_shuffled<S: Simd>(rows: [u32x8<S>; 4]) -> [u32x8<S>; 4] {
    let mut out = rows;
    for row in 0..2 {
        let (a, b) = (rows[row].split(), rows[row + 2].split());
        let (low, high) = (a.0.interleave(b.0), a.1.interleave(b.1));
        (out[2 * row], out[2 * row + 1]) = (low.0.combine(high.0), low.1.combine(high.1));
    }
    out
}

/// The least keys of each search, in order, as `[rank][search]`. Ranks past a search's count hold
/// `u32::MAX`. `N` must be at least the greatest count, rounded up to [`WIDTH`].
#[inline(always)]
pub(crate) fn least_keys<S: Simd, const N: usize>(
    simd: S,
    keys: &[[u32; N]; WIDTH],
    counts: &[u32; WIDTH],
    out: &mut [[u32; WIDTH]; WIDTH],
) {
    if size_of::<S::u32s>() == size_of::<u32x16<S>>() {
        return rank_lanes::<S, u32x16<S>, N>(simd, 0, keys, counts, out);
    }
    // Rows of two registers each would not fit in the registers.
    for first in [0, WIDTH / 2] {
        rank_lanes::<S, u32x8<S>, N>(simd, first, keys, counts, out);
    }
}

/// [`least_keys`], for one row's worth of searches from the `first` on.
#[inline(always)]
fn rank_lanes<S: Simd, R: KeyRow<S>, const N: usize>(
    simd: S,
    first: usize,
    keys: &[[u32; N]; WIDTH],
    counts: &[u32; WIDTH],
    out: &mut [[u32; WIDTH]; WIDTH],
) {
    let searches = first..first + size_of::<R>() / size_of::<u32>();
    let (keys, counts) = (&keys[searches.clone()], R::from_slice(simd, &counts[searches.clone()]));
    for start in (0..counts.reduce_max().max(1) as usize).step_by(WIDTH) {
        let (mut rows, mut left) = (R::transposed(simd, keys, start), counts - start as u32);
        for row in &mut rows {
            left -= 1;
            // All ones once the count has run out.
            *row |= R::splat(simd, 0) - (left >> 31);
        }
        sort(&mut rows);
        if start > 0 {
            // The lesser of each pair, one list reversed, are the least of both: a bitonic list.
            for (row, other) in rows.iter_mut().zip(out.iter().rev()) {
                *row = row.min(R::from_slice(simd, &other[searches.clone()]));
            }
            sort_bitonic(&mut rows);
        }
        for (row, out) in rows.iter().zip(&mut *out) {
            row.store_slice(&mut out[searches.clone()]);
        }
    }
}

macro_rules! exchange {
    ($rows:ident: $($low:literal $high:literal),*) => {$(
        ($rows[$low], $rows[$high]) = ($rows[$low].min($rows[$high]), $rows[$low].max($rows[$high]));
    )*};
}

/// Batcher's odd-even merge sort.
#[inline(always)]
fn sort<S: Simd>(rows: &mut [impl KeyRow<S>; WIDTH]) {
    exchange!(rows: 0 1, 2 3, 4 5, 6 7, 8 9, 10 11, 12 13, 14 15);
    exchange!(rows: 0 2, 1 3, 4 6, 5 7, 8 10, 9 11, 12 14, 13 15);
    exchange!(rows: 1 2, 5 6, 9 10, 13 14);
    exchange!(rows: 0 4, 1 5, 2 6, 3 7, 8 12, 9 13, 10 14, 11 15);
    exchange!(rows: 2 4, 3 5, 10 12, 11 13);
    exchange!(rows: 1 2, 3 4, 5 6, 9 10, 11 12, 13 14);
    exchange!(rows: 0 8, 1 9, 2 10, 3 11, 4 12, 5 13, 6 14, 7 15);
    exchange!(rows: 4 8, 5 9, 6 10, 7 11);
    exchange!(rows: 2 4, 3 5, 6 8, 7 9, 10 12, 11 13);
    exchange!(rows: 1 2, 3 4, 5 6, 7 8, 9 10, 11 12, 13 14);
}

#[inline(always)]
fn sort_bitonic<S: Simd>(rows: &mut [impl KeyRow<S>; WIDTH]) {
    exchange!(rows: 0 8, 1 9, 2 10, 3 11, 4 12, 5 13, 6 14, 7 15);
    exchange!(rows: 0 4, 1 5, 2 6, 3 7, 8 12, 9 13, 10 14, 11 15);
    exchange!(rows: 0 2, 1 3, 4 6, 5 7, 8 10, 9 11, 12 14, 13 15);
    exchange!(rows: 0 1, 2 3, 4 5, 6 7, 8 9, 10 11, 12 13, 14 15);
}

#[cfg(test)]
mod tests {
    use crate::with_simd;

    use super::*;

    /// A network that sorts every list of zeros and ones sorts every list.
    #[test]
    fn every_list_of_zeros_and_ones_is_sorted() {
        for first in (0..1_u32 << WIDTH).step_by(WIDTH) {
            let list = |bits: u32| std::array::from_fn(|i| bits.rotate_right(i as u32) & 1);
            let lists: [[u32; 48]; WIDTH] =
                std::array::from_fn(|search| list((first + search as u32) * 0x9E37));
            for counts in [[16; WIDTH], std::array::from_fn(|search| 3 * search as u32)] {
                let mut out = [[0; WIDTH]; WIDTH];
                with_simd!(|simd| least_keys(simd, &lists, &counts, &mut out));
                // Whatever this processor is, the widest rows must agree.
                let mut wide = [[0; WIDTH]; WIDTH];
                with_simd!(|simd| rank_lanes::<_, u32x16<_>, _>(
                    simd, 0, &lists, &counts, &mut wide
                ));
                assert_eq!(wide, out);
                for (search, list) in lists.iter().enumerate() {
                    let mut due = list[..counts[search] as usize].to_vec();
                    due.sort_unstable();
                    due.resize(WIDTH, u32::MAX);
                    assert_eq!(out.map(|row| row[search])[..], due);
                }
            }
        }
    }
}
