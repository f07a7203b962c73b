//! The two widths in which a block holds its ids.

use crate::strings::InlineStr;

/// An id as a slot holds it.
pub(crate) trait SlotId: Copy + 'static {
    /// That of a gap.
    const NONE: &'static Self;

    /// The id must fit.
    fn pack(id: InlineStr) -> Self;

    fn unpack(self) -> InlineStr;

    /// The id, if it is of the width that can point into an arena.
    fn as_wide(&mut self) -> Option<&mut InlineStr>;
}

impl SlotId for InlineStr {
    const NONE: &'static Self = &InlineStr::NONE;

    #[inline(always)]
    fn pack(id: InlineStr) -> Self {
        id
    }

    #[inline(always)]
    fn unpack(self) -> InlineStr {
        self
    }

    fn as_wide(&mut self) -> Option<&mut InlineStr> {
        Some(self)
    }
}

/// An id of up to eight bytes: the first of its [`halves`](InlineStr::halves).
#[derive(Clone, Copy)]
pub(crate) struct NarrowId(u64);

impl NarrowId {
    #[inline(always)]
    pub fn fits(id: &InlineStr) -> bool {
        id.halves()[1] == 0
    }
}

impl SlotId for NarrowId {
    const NONE: &'static Self = &Self(0);

    #[inline(always)]
    fn pack(id: InlineStr) -> Self {
        debug_assert!(Self::fits(&id));
        Self(id.halves()[0])
    }

    #[inline(always)]
    fn unpack(self) -> InlineStr {
        InlineStr::from_halves([self.0, 0])
    }

    fn as_wide(&mut self) -> Option<&mut InlineStr> {
        None
    }
}
