//! The part of nearflow that knows about space, and nothing of dataflow or files.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`Space`], [`Point`] and [`Rect`] are the geometry, and a [`Gauge`] measures from one query.
//! - A [`Name`] is an id or a kind in 16 flat bytes, with long ones kept in a [`Text`].
//! - A [`LocalIndex`] holds one worker's objects and turns a [`Search`] into [`Hits`]:
//!   [`OrderedStrips`] is the tuned Dynamic Strip Index, and [`ClassicStrips`] the published one.
//! - A [`Delta`] holds the objects that move during a batch, with each position that they take.
//! - [`Gorder`] is the block nested-loop join, and a [`Stabber`] finds the standing queries that a
//!   move touches.
//! - [`Cells`] is a grid, and a [`Pool`] no index at all. Both take rectangles too.
//! - [`leaves`] divides the point sets that are kept on disk.
//! - [`Slabs`] shares strips out among workers, and a [`Ring`] Hilbert cells.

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

pub use best::Best;
pub use cells::Cells;
pub use gauge::Gauge;
pub use geometry::{Axis, Key, Point, PositionError, Rect, Shape, Space};
pub use gorder::{Gorder, Tiers};
pub use grid::{Cell, Frame, Quad, Reach, Zone};
pub use hits::{Hit, Hits, Span};
pub use local::{
    Bucket, Corner, LocalIndex, Object, Part, Scope, Scratch, Search, UNLIMITED, Upkeep,
};
pub use name::{Name, Text};
pub use pool::Pool;
pub use ring::Ring;
pub use slabs::Slabs;
pub use sphere::EARTH_RADIUS_M;
pub use stabber::Stabber;
pub use strips::{ClassicStrips, Delta, Occupancy, OrderedStrips, Validity};
