//! The part of nearflow that knows about space, and nothing of dataflow or files.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`Space`], [`Point`] and [`Rect`] are the geometry, and a [`QueryMetric`] measures from one query.
//! - A [`InlineStr`] is an id or a kind in 16 flat bytes, with long ones kept in a [`StringArena`].
//! - A [`LocalIndex`] holds one worker's objects and turns a [`Search`] into [`Hits`]:
//!   [`OrderedStrips`] is the tuned Dynamic Strip Index, and [`ClassicStrips`] the published one.
//! - A [`Delta`] holds the objects that move during a batch, with each position that they take.
//! - [`GorderIndex`] is the block nested-loop join, and a [`PackedRTree`] finds the standing queries that a
//!   move touches.
//! - [`CellIndex`] is a grid, and a [`LinearScan`] no index at all. Both take rectangles too.
//! - [`leaves`] divides the point sets that are kept on disk.
//! - [`Slabs`] shares strips out among workers, and a [`ChordRing`] Hilbert cells.

mod geometry;
mod index;
mod kernels;
mod partition;
mod search;
mod strings;

pub use geometry::{
    Axis, AxisKey, EARTH_RADIUS_M, Point, PositionError, QueryMetric, Rect, Shape, Space,
    axis_names, distance_between,
};
pub use index::{
    CellIndex, ClassicStrips, Delta, GorderIndex, GorderSettings, LinearScan, LocalIndex,
    Occupancy, OrderedStrips, PackedRTree, SplitsAndMerges, Validity,
};
pub use kernels::{BLOCK, Scratch, at_most, lanes};
pub use partition::{
    CellSet, ChordRing, Grid, GridCell, HistogramBucket, Quad, RangeLoad, Reach, Slabs,
    WeightedSample, hilbert,
};
pub use search::{FarCorner, Hit, HitSpan, Hits, Object, Search, SearchScope, TopK, UNLIMITED};
pub use strings::{InlineStr, StringArena};
