//! Updates that differ only in their ids and positions, as those of one tick do.

use std::ops::Range;

use nearflow_spatial::{NarrowObject, Object};

use crate::event_time::EventTime;
use crate::update_rows::{UpdateRow, UpdateRows};

/// Each takes 24 bytes, where an [`UpdateRow`] takes 48.
#[derive(Clone, Debug, Default)]
pub struct AlikeUpdates {
    /// The time of them all.
    pub time: EventTime,
    /// A delete is nowhere.
    pub objects: Vec<NarrowObject>,
}

impl AlikeUpdates {
    /// Adds an update if it is like the others, and returns whether it was.
    #[inline]
    pub fn try_push(&mut self, UpdateRow { id, time, at }: UpdateRow) -> bool {
        if self.objects.is_empty() {
            self.time = time;
        }
        let object = NarrowObject::of(Object { id, at }).filter(|_| time == self.time);
        object.map(|object| self.objects.push(object)).is_some()
    }

    /// A way to make the whole row of any of the `objects`.
    #[inline(always)]
    pub fn reader(&self) -> impl Fn(&NarrowObject) -> UpdateRow + Copy {
        let time = self.time;
        #[inline(always)]
        move |object| UpdateRow { id: object.widened().id, time, at: object.at }
    }

    /// Some of them as whole rows.
    pub fn rows(&self, rows: Range<usize>) -> UpdateRows {
        let rows = self.objects[rows].iter().map(self.reader()).collect();
        UpdateRows { rows, ..UpdateRows::default() }
    }
}
