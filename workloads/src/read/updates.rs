//! Records as position reports.

use nearflow_model::flat::Sparse;
use nearflow_model::{
    EventTime, InputError, UpdateRow, UpdateRows, checked_corner, checked_id, checked_kind,
};
use nearflow_spatial::{FarCorner, InlineStr, Point};

use super::columns::Role;
use super::error::ReadError;
use super::options::FieldChoice;
use super::order::TimedRows;
use super::rows::{Parse, Record};

impl TimedRows for UpdateRows {
    #[inline]
    fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn time(&self, row: usize) -> EventTime {
        self.rows[row].time
    }

    #[inline]
    fn copy(&mut self, from: &Self, row: usize) {
        UpdateRows::copy(self, from, row);
    }
}

impl Parse for UpdateRows {
    #[inline]
    fn parse(&mut self, record: &mut Record<'_, '_>) -> Result<bool, ReadError> {
        let (mut at, mut far, space) = (Point::NOWHERE, FarCorner::default(), record.schema.space);
        if !record.deletes()? {
            match (record.position()?, record.corners()?) {
                // A file may give the bounds of a shape beside its position.
                (Some(written), _) => {
                    at = Point::checked(space, written.x, written.y)
                        .map_err(|fault| record.bad_position(fault, None))?
                }
                (None, Some([min, max])) => {
                    let blame = |fault| match fault {
                        InputError::Position(fault) => record.bad_position(fault, Some([min, max])),
                        other => record.bad(Role::MinX, other),
                    };
                    at =
                        Point::checked(space, min.x, min.y).map_err(|fault| blame(fault.into()))?;
                    far = checked_corner(space, at, max).map_err(blame)?;
                }
                _ if !record.has(Role::X) && !record.has(Role::MinX) => {
                    return Err(record.bad_row(
                        "the row places an object, but the file has no columns for a position",
                    ));
                }
                _ => {
                    record.warning_counts.unplaced += 1;
                    return Ok(false);
                }
            }
        }
        let time = record.time()?;
        let (mut name, mut kind) = (InlineStr::NONE, InlineStr::NONE);
        if record.has(Role::Id) {
            name = checked_id(&record.text(Role::Id)?, &mut self.arena)
                .map_err(|fault| record.bad(Role::Id, fault))?;
        }
        if record.has(Role::Kind) || record.schema.options.groups_by_kind {
            kind = checked_kind(&record.kind()?, &mut self.arena)
                .map_err(|fault| record.bad(Role::Kind, fault))?;
        }
        if record.schema.options.fields != FieldChoice::None && at.exists() {
            record.read_fields(self)?;
        }
        record.warning_counts.untimed += u64::from(time.is_none() && record.has(Role::Time));
        self.corners.put(self.rows.len(), far);
        self.push(UpdateRow { id: name, time: time.unwrap_or(EventTime::START), at }, kind, 0);
        Ok(name.is_none())
    }

    #[inline(always)]
    fn push_like_last(&mut self, id: &[u8], at: Point, time: Option<(EventTime, &[u8])>) {
        let time = time.map_or_else(|| self.rows[self.rows.len() - 1].time, |(time, _)| time);
        self.rows.push(UpdateRow { id: self.arena.add(id), time, at });
    }

    fn set_id(&mut self, row: usize, id: &[u8]) {
        self.rows[row].id = self.arena.add(id);
    }

    fn reserve(&mut self, rows: usize) {
        self.rows.reserve(rows);
    }
}
