//! Objects, as indexes hold them and as they travel to indexes.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

use crate::geometry::Point;
use crate::strings::{InlineStr, StringArena};

/// An object as an index holds it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Object {
    /// Its id.
    pub id: InlineStr,
    /// Its position.
    pub at: Point,
}

impl Object {
    /// The same object, with a long id copied from one arena to another.
    #[inline]
    pub fn adopted(&self, from: &StringArena, to: &mut StringArena) -> Self {
        Self { id: to.adopt(self.id, from), at: self.at }
    }
}

/// An object whose id fits in eight bytes. It takes 24, where an [`Object`] takes 32.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct NarrowObject {
    /// The first of its id's [`halves`](InlineStr::halves). The second is zero.
    pub id: u64,
    /// Its position.
    pub at: Point,
}

impl NarrowObject {
    /// None if the id does not fit.
    #[inline(always)]
    pub fn of(Object { id, at }: Object) -> Option<Self> {
        let [id, tail] = id.halves();
        (tail == 0).then_some(Self { id, at })
    }

    /// The same object in the usual form.
    #[inline(always)]
    pub fn widened(&self) -> Object {
        Object { id: InlineStr::from_halves([self.id, 0]), at: self.at }
    }
}

/// A point's move from one position in an index to another.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Relocation {
    /// The object, where it was.
    pub object: Object,
    /// Where it is now.
    pub to: Point,
}

impl Relocation {
    /// The object, where it is now.
    #[inline]
    pub fn moved(&self) -> Object {
        Object { id: self.object.id, at: self.to }
    }
}

/// The greatest corner of a rectangle, whose least is its object's position.
///
/// The bits are stored inverted, so that all zeros means a point. A batch without rectangles can
/// then leave the column empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct FarCorner([u64; 2]);

impl FarCorner {
    /// The corner at a point.
    pub fn new(far: Point) -> Self {
        Self([!far.x.to_bits(), !far.y.to_bits()])
    }

    /// The corner in a row of a column; nowhere for a point.
    #[inline]
    pub fn at(column: &[Self], row: usize) -> Point {
        let corner = column.get(row).filter(|corner| **corner != Self::default());
        corner.map_or(Point::NOWHERE, |Self([x, y])| {
            Point::new(f64::from_bits(!x), f64::from_bits(!y))
        })
    }
}
