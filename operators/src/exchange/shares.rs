//! Dividing a run of rows among workers.
//!
//! Pushing each row to its worker's batch makes each push wait for the last, as the processor cannot
//! tell which batch that changed. Listing each worker's rows first lets them be copied in one loop.

/// The most rows in a run.
pub const RUN: usize = 256;
/// Fewer rows than this are pushed one by one.
pub const LEAST_RUN: usize = RUN / 4;
/// Up to this many workers, a pass for each costs less than counting.
const FEW_WORKERS: usize = 4;

/// Calls `each` with every worker that owns some of a run's rows, and the numbers of those, in order.
#[inline(always)]
pub fn for_each_share(
    owners: impl Iterator<Item = usize>,
    workers: usize,
    mut each: impl FnMut(usize, &[u8]),
) {
    let (mut by_row, mut count, mut rows) = ([0_u16; RUN], 0, [0_u8; RUN]);
    for (own, owner) in by_row.iter_mut().zip(owners) {
        (*own, count) = (owner as u16, count + 1);
    }
    let by_row = &by_row[..count];
    if workers <= FEW_WORKERS {
        for worker in 0..workers {
            let mut length = 0;
            for (row, &owner) in by_row.iter().enumerate() {
                rows[length % RUN] = row as u8;
                length += usize::from(usize::from(owner) == worker);
            }
            if length > 0 {
                each(worker, &rows[..length]);
            }
        }
        return;
    }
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
            [1, 2, 4, 5, 300].into_iter().flat_map(|n| [0, 1, 77, RUN].map(|count| (n, count)))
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
