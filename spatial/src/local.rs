//! What every worker-local index offers.

use bytemuck::{Pod, Zeroable};

use crate::best::Best;
use crate::candidates::Candidates;
use crate::geometry::{Key, Point, Rect};
use crate::hits::{Hits, Span};
use crate::name::{Name, Text};
use crate::radix::Sorter;

/// The k of a search that wants everything in its shape.
pub const UNLIMITED: u32 = u32::MAX;

/// An object as an index holds it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Object {
    /// Its id.
    pub name: Name,
    /// Its position.
    pub at: Point,
}

/// Where a search looks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// Around a point.
    Circle {
        /// The point that distances are taken from.
        centre: Point,
        /// The greatest distance, which may be infinite.
        radius: f64,
    },
    /// In a closed box.
    Box(Rect),
}

impl Shape {
    /// A point of the shape, by which searches are routed and sorted.
    #[inline]
    pub fn anchor(&self) -> Point {
        match *self {
            Self::Circle { centre, .. } => centre,
            Self::Box(rect) => rect.min,
        }
    }
}

/// One search of a local index.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    /// Where to look.
    pub shape: Shape,
    /// The most hits wanted; at least 1.
    pub k: u32,
    /// Confines the search to the part with this place in the index's [`census`].
    ///
    /// [`census`]: LocalIndex::census
    pub part: Option<u32>,
    /// Which of the caller's [`Hits`] receives the result.
    pub tray: u32,
    /// Whether the hits' positions are wanted.
    pub places: bool,
}

/// A run of keys and the objects in it: a strip, for instance.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Part {
    /// The least key. The run ends where the next part starts.
    pub low: Key,
    /// The objects in it.
    pub count: u64,
}

/// How often an index has reshaped itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Upkeep {
    /// Parts cut in two.
    pub splits: u64,
    /// Parts joined to a neighbour.
    pub merges: u64,
}

/// Buffers that the indexes of one worker share, so that neither a search nor a small index
/// allocates.
#[derive(Default)]
pub struct Scratch {
    /// The pairs of an outer point and an inner sub-block that Gorder joins have read.
    pub blocks_joined: u64,
    /// The pairs that they have pruned.
    pub blocks_pruned: u64,
    pub(crate) best: Best,
    pub(crate) candidates: Candidates,
    pub(crate) sorter: Sorter,
    pub(crate) order: Vec<u32>,
    pub(crate) majors: Vec<f64>,
    pub(crate) minors: Vec<f64>,
    pub(crate) names: Vec<Name>,
}

/// One worker's objects.
///
/// Changes take effect at [`settle`](Self::settle), which must come before any search. Between
/// two settles, an id is removed at most once and inserted at most once, and a removal names an
/// object as it stood at the first.
pub trait LocalIndex {
    /// Adds objects whose names belong to `text`.
    fn insert(&mut self, objects: &[Object], text: &Text);

    /// Takes out objects, each given with the position that it was inserted at.
    fn remove(&mut self, objects: &[Object], text: &Text);

    /// Takes out every object, but keeps the layout for those that follow. Must come first
    /// among the changes between two settles, as must [`retain`](Self::retain).
    fn clear(&mut self);

    /// Takes out the objects whose names `keep` refuses.
    fn retain(&mut self, keep: &dyn Fn(&Name, &Text) -> bool);

    /// Makes the changes take effect.
    fn settle(&mut self, scratch: &mut Scratch) -> Upkeep;

    /// The number of objects.
    fn len(&self) -> usize;

    /// Whether there are no objects.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The parts, in key order.
    fn census(&self) -> Vec<Part>;

    /// Runs the searches in the order that suits the index, and sets the span of each.
    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [Span],
    );
}
