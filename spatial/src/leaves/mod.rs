//! Dividing a point set into leaves that are stored as rows: the [`Tree`] of cuts, the [`Splitter`]
//! that grows it, the [`Grid`] that finds leaves without it, and the bytes of a [`Row`].

mod grid;
mod row;
mod split;
mod tree;

pub use grid::Grid;
pub use row::Row;
pub use split::{Item, Splitter, Summary};
pub use tree::{Cut, Fork, Leaf, Link, Tree};
