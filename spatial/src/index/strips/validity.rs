//! Which versions of an epoch see a position.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

/// The versions that see an entry, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Validity {
    /// The first version.
    pub first: u16,
    /// The last version, or [`OPEN`](Self::OPEN).
    pub last: u16,
}

impl Validity {
    /// The `last` of an entry that holds until the epoch ends.
    pub const OPEN: u16 = u16::MAX;
}
