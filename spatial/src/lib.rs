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

mod best;
mod block;
mod candidates;
mod cells;
mod fences;
mod gauge;
mod geometry;
mod gorder;
mod grid;
mod hits;
pub mod leaves;
mod local;
mod name;
mod network;
mod pool;
mod radix;
mod ring;
mod scan;
mod sieve;
mod slabs;
mod sphere;
mod stabber;
mod strips;

pub use best::TopK;
pub use cells::CellIndex;
pub use gauge::QueryMetric;
pub use geometry::{Axis, AxisKey, Point, PositionError, Rect, Shape, Space};
pub use gorder::{GorderIndex, GorderSettings};
pub use grid::{CellSet, GridCell, GridFrame, Quad, Reach};
pub use hits::{Hit, HitSpan, Hits};
pub use local::{
    FarCorner, HistogramBucket, LocalIndex, Object, RangeLoad, Scratch, Search, SearchScope,
    SplitsAndMerges, UNLIMITED,
};
pub use name::{InlineStr, StringArena};
pub use pool::LinearScan;
pub use ring::ChordRing;
pub use slabs::Slabs;
pub use sphere::EARTH_RADIUS_M;
pub use stabber::PackedRTree;
pub use strips::{ClassicStrips, Delta, Occupancy, OrderedStrips, Validity};
