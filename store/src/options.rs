//! How to build a store.

use std::fmt::Debug;

use crate::error::{Result, StoreError};
use crate::layout::Layout;
use crate::leaves::HilbertGrid;

pub(crate) const MOST_CAPACITY: u64 = 1 << 20;

/// How to build a store.
#[derive(Clone, Copy, Debug)]
pub struct BuildOptions {
    /// The layout.
    pub layout: Layout,
    /// M, or α.
    pub capacity: Option<u64>,
    /// m.
    pub least: Option<u64>,
    /// The order of the grid.
    pub order: Option<u32>,
    /// The bytes that `cowi`'s tree may take, if α is to follow from that.
    pub memory: u64,
    /// Which shard to keep, of how many.
    pub shard: (u64, u64),
    /// A region with no more bytes than this is cut in memory.
    pub region_bytes: u64,
}

impl BuildOptions {
    /// The defaults.
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            capacity: None,
            least: None,
            order: None,
            memory: 64 << 20,
            shard: (0, 1),
            region_bytes: 16 << 20,
        }
    }

    /// Refuses options that make no sense for rows of `capacity` points.
    pub(crate) fn check(&self, capacity: u64) -> Result<()> {
        let reason = if !(2..=MOST_CAPACITY).contains(&capacity) {
            format!("the most points in a row must be from 2 to {MOST_CAPACITY}")
        } else if self.least.is_some_and(|least| least == 0 || least > capacity / 2) {
            "--min-points must be from 1 to half of --max-points".to_owned()
        } else if self.order > Some(HilbertGrid::MOST_ORDER) {
            format!("--order must be at most {}", HilbertGrid::MOST_ORDER)
        } else {
            return Ok(());
        };
        Err(StoreError::Refused(reason))
    }
}
