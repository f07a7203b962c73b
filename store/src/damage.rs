//! Telling a damaged file from a fault of our own.
//!
//! redb trusts its pages unless it is asked to check them all, which is too slow for each opening
//! of a large store. On a damaged page it may panic.

use std::path::Path;

use nearflow_model::contain_panic;

use crate::error::{Result, StoreError};
use crate::tables::ReadSnapshot;

/// Up to this size, checking every page is quick enough to do at each opening.
pub(crate) const ALWAYS_CHECKED_BYTES: u64 = 64 << 20;

/// A writer that panics again as it unwinds still has the file's lock, so no check can run.
const MAY_BE_DAMAGED: &str =
    "the store cannot be written, and may be damaged; `nearflow store info --check` tells";

/// Runs `work` on the store in `file`. After a panic, every page is checked: damage is an error,
/// and a sound file lets the panic go on.
pub(crate) fn diagnosing_panics<T>(file: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    contain_panic(MAY_BE_DAMAGED, work).unwrap_or_else(|panic| {
        // The check does nothing but read the file, so only the file can make it panic.
        contain_panic(MAY_BE_DAMAGED, || ReadSnapshot::open(file, true).map(drop))
            .map_err(StoreError::Damaged)??;
        panic!("{panic}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::{Table, WriteTables, write_transaction};

    #[test]
    fn a_panic_is_blamed_on_the_file_only_if_that_is_damaged() {
        let file = tempfile::NamedTempFile::new().unwrap();
        write_transaction(file.path(), true, |batch| batch.put(Table::Rows, 1, b"a row of points"))
            .unwrap();
        let diagnose = || {
            contain_panic(MAY_BE_DAMAGED, || {
                diagnosing_panics::<()>(file.path(), || panic!("a planted fault"))
            })
        };
        assert_eq!(diagnose().unwrap_err(), "a planted fault");

        let mut bytes = std::fs::read(file.path()).unwrap();
        let row = bytes.windows(5).position(|five| five == b"a row").unwrap();
        bytes[row] ^= 1;
        std::fs::write(file.path(), bytes).unwrap();
        assert!(matches!(diagnose(), Ok(Err(StoreError::Damaged(_)))));
    }
}
