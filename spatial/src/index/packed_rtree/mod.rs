//! A packed R-tree, which finds the standing queries whose regions hold a point.

mod node;
mod tree;

pub use tree::PackedRTree;
