//! The part of nearflow that knows about space, and nothing of dataflow or files.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! Each folder uses only those before it:
//!
//! | Folder | Holds |
//! |---|---|
//! | `geometry` | [`Space`], [`Point`], [`Rect`], and the [`QueryMetric`] that measures from one query |
//! | `polygon` | Exact tests of a [`PreparedPolygon`], and the [`BoxGrid`] that finds fences |
//! | `strings.rs` | [`InlineStr`]: an id or a kind in 16 flat bytes |
//! | `partition` | Dividing space among workers: [`Slabs`], and a [`Grid`] on a [`ChordRing`] |
//! | `search` | What goes into and comes out of an index: [`Object`], [`Search`], [`Hits`] |
//! | `kernels` | The vector loops that indexes are made of |
//! | `index` | Each [`LocalIndex`], which holds one worker's objects |

mod geometry;
mod index;
mod kernels;
mod partition;
mod polygon;
mod search;
mod strings;

pub use geometry::{
    Axis, AxisKey, EARTH_RADIUS_M, Point, PositionError, QueryMetric, Rect, Shape, Space,
    axis_names, distance_between,
};
pub use index::{
    CellIndex, ClassicStrips, Delta, GorderIndex, GorderSettings, LinearScan, LocalIndex,
    Occupancy, OrderedStrips, PackedRTree, PiecewiseSearch, SharedPrefix, ShortList, SlotFilter,
    SplitsAndMerges, Validity, ValuedIndex,
};
pub use kernels::{
    BLOCK, BlockValues, RadixSorter, Scratch, ValueTest, at_most, entry, lanes, number,
    prefetch_ends, prefetch_first,
};
pub use partition::{
    CellSet, ChordRing, Grid, GridCell, HistogramBucket, Quad, RangeLoad, Reach, Slabs,
    WeightedSample, hilbert,
};
pub use polygon::{
    BoxGrid, CachedArea, HOLDS_CELL, NO_ITEM, PolygonPart, PreparedPolygon, Rings, RoughRing,
    TileCache, covering_box, read_wkb, write_wkb,
};
pub use search::{
    FarCorner, Hit, HitSpan, Hits, NarrowObject, Object, Relocation, Search, SearchScope, TopK,
    UNLIMITED,
};
pub use strings::{InlineStr, StringArena};
