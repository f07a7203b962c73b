//! Polygons, and finding those that hold a point.
//!
//! A polygon is a union of *parts*. A part holds what its rings enclose an odd number of times, and the
//! rings themselves.

mod box_grid;
mod edge;
mod part;
mod prepared;
mod raster;
mod rough_ring;
mod tile_cache;
mod wkb;

pub use box_grid::BoxGrid;
pub use part::PolygonPart;
pub use prepared::{PreparedPolygon, covering_box};
pub use rough_ring::RoughRing;
pub use tile_cache::{CachedArea, HOLDS_CELL, NO_ITEM, TileCache};
pub use wkb::{Rings, read_wkb, write_wkb};
