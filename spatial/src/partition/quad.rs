//! Square groups of grid cells, as the nodes of a quadtree would have them.

use std::fmt::Debug;

pub(super) const MOST_ORDER: u32 = 12;

/// A column and a row.
pub type GridCell = [u32; 2];

/// An aligned square of 2^`level` cells a side. It is one run of the Hilbert curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Quad {
    /// Zero for a single cell.
    pub level: u32,
    /// Its column and row among the quads of its level.
    pub at: GridCell,
}

impl Quad {
    /// The quad of this level that holds `cell`.
    #[inline]
    pub fn around([x, y]: GridCell, level: u32) -> Self {
        Self { level, at: [x >> level, y >> level] }
    }

    /// Its least and greatest cell.
    #[inline]
    pub fn corners(self) -> [GridCell; 2] {
        [
            self.at.map(|value| value << self.level),
            self.at.map(|value| ((value + 1) << self.level) - 1),
        ]
    }

    /// The four quads that make it up.
    #[inline]
    pub fn quarters(self) -> [Self; 4] {
        [[0, 0], [1, 0], [0, 1], [1, 1]].map(|[x, y]| Self {
            level: self.level - 1,
            at: [2 * self.at[0] + x, 2 * self.at[1] + y],
        })
    }

    /// A number that no other quad has.
    #[inline]
    pub fn number(self) -> u32 {
        self.level << 24 | self.at[0] << MOST_ORDER | self.at[1]
    }

    /// The inverse of [`number`](Self::number).
    pub fn numbered(number: u32) -> Self {
        Self {
            level: number >> 24,
            at: [number >> MOST_ORDER, number].map(|value| value % (1 << MOST_ORDER)),
        }
    }
}
