//! What an index tells the other workers about where its objects are.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

use crate::geometry::{AxisKey, Rect};

/// A run of keys and the objects in it: a strip, for instance.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct RangeLoad {
    /// The least key. The run ends where the next starts.
    pub low: AxisKey,
    /// The objects in it.
    pub count: u64,
    /// In a sample of rectangles, the longer side of this one.
    pub extent: f64,
}

/// One bucket of a histogram of cells.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct HistogramBucket {
    /// The least rectangle around what the bucket holds.
    pub bounds: Rect,
    /// The number of its quad.
    pub quad: u32,
    /// The worker that has it.
    pub worker: u32,
}
