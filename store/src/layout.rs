//! The names of the layouts.

use std::fmt::Debug;

/// How leaves are cut and found. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// The leaves of a k-d tree, found through a key table.
    Kr = 0,
    /// Quadtree leaves, found through the tree in memory.
    Cowi = 1,
    /// Quadtree leaves, found through a meta table.
    Coni = 2,
}

impl Layout {
    /// Every layout.
    pub const ALL: [Self; 3] = [Self::Kr, Self::Cowi, Self::Coni];

    /// The name that the command line takes.
    pub fn name(self) -> &'static str {
        ["kr", "cowi", "coni"][self as usize]
    }
}
