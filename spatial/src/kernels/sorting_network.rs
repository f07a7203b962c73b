//! A sorting network that ranks the candidates of sixteen searches at once, one to a vector lane.
//!
//! Each comparison is a minimum and a maximum of two whole vectors, with no branch and no shuffle.

use fearless_simd::{Simd, prelude::*, u32x16};

/// The searches that are ranked together, and the ranks that each gets.
pub(crate) const WIDTH: usize = 16;

type KeyMatrix<S> = [u32x16<S>; WIDTH];

/// The least keys of each search, in order, as `[rank][search]`. Ranks past a search's count hold
/// `u32::MAX`. `keys(search)` must be readable up to the greatest count, rounded up to [`WIDTH`].
#[inline(always)]
pub(crate) fn least_keys<'a, S: Simd>(
    simd: S,
    keys: impl Fn(usize) -> &'a [u32],
    counts: &[u32; WIDTH],
    out: &mut [[u32; WIDTH]; WIDTH],
) {
    let (none, counts) = (u32x16::splat(simd, u32::MAX), u32x16::from_slice(simd, counts));
    let mut best = [none; WIDTH];
    for start in (0..counts.reduce_max() as usize).step_by(WIDTH) {
        let mut rows = [none; WIDTH];
        for (search, row) in rows.iter_mut().enumerate() {
            *row = u32x16::from_slice(simd, &keys(search)[start..start + WIDTH]);
        }
        rows = shuffled(shuffled(shuffled(shuffled(rows))));
        for (i, row) in (start as u32..).zip(&mut rows) {
            *row = counts.simd_gt(i).select(*row, none);
        }
        sort(&mut rows);
        if start > 0 {
            // The lesser of each pair, one list reversed, are the least of both: a bitonic list.
            for (row, other) in rows.iter_mut().zip(best.iter().rev()) {
                *row = row.min(*other);
            }
            sort_bitonic(&mut rows);
        }
        best = rows;
    }
    for (row, out) in best.iter().zip(out) {
        row.store_slice(out);
    }
}

/// Four perfect shuffles transpose a square of 16.
#[inline(always)]
fn shuffled<S: Simd>(rows: KeyMatrix<S>) -> KeyMatrix<S> {
    let mut out = rows;
    for row in 0..WIDTH / 2 {
        (out[2 * row], out[2 * row + 1]) = rows[row].interleave(rows[row + WIDTH / 2]);
    }
    out
}

macro_rules! exchange {
    ($rows:ident: $($low:literal $high:literal),*) => {$(
        ($rows[$low], $rows[$high]) = ($rows[$low].min($rows[$high]), $rows[$low].max($rows[$high]));
    )*};
}

/// Batcher's odd-even merge sort.
#[inline(always)]
fn sort<S: Simd>(rows: &mut KeyMatrix<S>) {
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
fn sort_bitonic<S: Simd>(rows: &mut KeyMatrix<S>) {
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
                with_simd!(|simd| least_keys(simd, |n| &lists[n], &counts, &mut out));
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
