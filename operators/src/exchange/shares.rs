//! Dividing a run of rows among workers.
//!
//! Pushing each row to its worker's batch makes each push wait for the last, as the processor cannot
//! tell which batch that changed. Listing each worker's rows first lets them be copied in one loop.

use fearless_simd::{prelude::*, u8x64};
use nearflow_spatial::with_simd;

/// The most rows in a run.
pub const RUN: usize = 256;
/// Fewer rows than this are pushed one by one.
pub const LEAST_RUN: usize = RUN / 4;
/// Up to this many workers, a pass for each costs less than counting.
const FEW_WORKERS: usize = 8;
const LANES: usize = 64;

/// The rows that `worker` owns, and how many they are.
#[inline(never)]
fn rows_of(worker: u8, owners: &[u8; RUN], rows: &mut [u8; RUN + LANES]) -> usize {
    with_simd!(|simd| {
        let (lanes, mut length) = (u8x64::from_fn(simd, |lane| lane as u8), 0);
        for first in (0..RUN).step_by(LANES) {
            let is_own = u8x64::from_slice(simd, &owners[first..][..LANES]).simd_eq(worker);
            (lanes + first as u8).compress(is_own).store_slice(&mut rows[length..][..LANES]);
            length += is_own.to_bitmask().count_ones() as usize;
        }
        length
    })
}

/// Calls `each` with every worker that owns some of a run's rows, and the numbers of those, in order.
#[inline(always)]
pub fn for_each_share(
    owners: impl Iterator<Item = usize>,
    workers: usize,
    mut each: impl FnMut(usize, &[u8]),
) {
    let mut rows = [0_u8; RUN + LANES];
    if workers <= FEW_WORKERS {
        let mut by_row = [u8::MAX; RUN];
        by_row.iter_mut().zip(owners).for_each(|(own, owner)| *own = owner as u8);
        for worker in 0..workers {
            let length = rows_of(worker as u8, &by_row, &mut rows);
            if length > 0 {
                each(worker, &rows[..length]);
            }
        }
        return;
    }
    let (mut by_row, mut count) = ([0_u16; RUN], 0);
    for (own, owner) in by_row.iter_mut().zip(owners) {
        (*own, count) = (owner as u16, count + 1);
    }
    let by_row = &by_row[..count];
    let mut ends = vec![0; workers];
    by_row.iter().for_each(|&owner| ends[usize::from(owner)] += 1);
    ends.iter_mut().fold(0, |start, end| start + std::mem::replace(end, start));
    for (row, &owner) in by_row.iter().enumerate() {
        rows[ends[usize::from(owner)]] = row as u8;
        ends[usize::from(owner)] += 1;
    }
    let mut start = 0;
    for (worker, end) in ends.into_iter().enumerate() {
        if start < end {
            each(worker, &rows[std::mem::replace(&mut start, end)..end]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_worker_gets_its_own_rows_in_order() {
        for (workers, count) in
            [1, 2, 8, 9, 300].into_iter().flat_map(|n| [0, 1, 77, RUN].map(|count| (n, count)))
        {
            for step in [0, 1, 7] {
                let owner = |row: usize| (row * row * step / 3 + workers - 1) % workers;
                let mut shares = Vec::new();
                for_each_share((0..count).map(owner), workers, |worker, rows| {
                    assert!(!rows.is_empty());
                    shares.extend(rows.iter().map(|&row| (worker, usize::from(row))));
                });
                let mut due = Vec::from_iter((0..count).map(|row| (owner(row), row)));
                due.sort();
                assert_eq!(shares, due);
            }
        }
    }
}
