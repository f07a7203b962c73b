//! Defining and removing fences by rows among the updates. So a command has its place in the order of the
//! reports, and is logged as they are.

use std::fmt::Debug;
use std::ops::Range;

use nearflow_spatial::{InlineStr, Point};

use super::definition::FenceDefinition;
use crate::event_time::EventTime;
use crate::fields::FieldMode;
use crate::update_rows::{UpdateRow, UpdateRows};

/// Starts the id of a fence's row. It is not UTF-8, so no object has such an id.
pub const FENCE_MARK: &[u8] = b"\xFFfence\xFF";
const WATCH_MARK: &[u8] = b"\xFFwatch\xFF";

/// A row that defines a fence, replaces it or removes it.
#[derive(Clone, Copy, Debug)]
pub struct FenceCommand<'a> {
    /// The row's id: a mark, and then the name.
    pub id: &'a [u8],
    /// The bytes of a [`FenceDefinition`], or none for a removal.
    pub definition: &'a [u8],
}

impl<'a> FenceCommand<'a> {
    /// The fence's own id.
    pub fn name(&self) -> &'a [u8] {
        &self.id[FENCE_MARK.len()..]
    }

    /// Whether the fence serves the standing query of that name, and so makes no events.
    pub fn is_for_watch(&self) -> bool {
        self.id.starts_with(WATCH_MARK)
    }
}

impl UpdateRows {
    /// Adds a command for the fence of this name, which has been checked.
    pub fn push_fence(&mut self, name: &[u8], definition: Option<&FenceDefinition>) {
        self.push_command([FENCE_MARK, name], definition);
    }

    /// The same, for the fence that serves a standing query.
    pub fn push_watch_fence(&mut self, name: &[u8], definition: Option<&FenceDefinition>) {
        self.push_command([WATCH_MARK, name], definition);
    }

    fn push_command(&mut self, id: [&[u8]; 2], definition: Option<&FenceDefinition>) {
        self.set_fields(self.rows.len(), FieldMode::Fence, |out| {
            definition.iter().for_each(|own| own.write(out))
        });
        // A removal is a delete, which a data folder forgets in time.
        let at = definition.map_or(Point::NOWHERE, |_| Point::default());
        let row = UpdateRow { id: self.arena.add(&id.concat()), time: EventTime::START, at };
        self.push(row, InlineStr::NONE, 0);
    }

    /// The command in a row, if it has one.
    #[inline]
    pub fn fence_command(&self, row: usize) -> Option<FenceCommand<'_>> {
        let definition =
            self.arena.bytes(self.fields.get(row)?).strip_prefix(&[FieldMode::Fence as u8])?;
        Some(FenceCommand { id: self.arena.bytes(&self.rows[row].id), definition })
    }

    /// Those of these rows that have commands.
    pub fn fence_rows(&self, rows: Range<usize>) -> impl Iterator<Item = usize> {
        (rows.start..rows.end.min(self.fields.len()))
            .filter(|&row| self.fence_command(row).is_some())
    }
}
