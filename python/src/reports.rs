//! Columns from Python as the engine's rows of updates.

use std::ops::Range;

use nearflow_model::{
    AlikeUpdates, BatchSlice, EventTime, FieldValue, Time, Update, UpdateRow, UpdateRows,
};
use nearflow_spatial::{NarrowObject, Object, Point, Rect, Space, StringArena};
use pyo3::PyResult;
use pyo3::exceptions::PyTypeError;

use crate::cells::CellColumn;
use crate::errors::bad_row;
use crate::ids::{IdSlice, id_of};

/// The arguments of an `update` or a `delete`.
pub struct ReportColumns<'a> {
    pub ids: IdSlice<'a>,
    /// None for deletes.
    pub positions: Option<&'a [[f64; 2]]>,
    /// In nanoseconds: none, one for all rows, or one for each.
    pub times: &'a [i64],
    pub kinds: Option<CellColumn>,
    pub fields: Vec<(String, CellColumn)>,
}

pub fn check_positions(positions: &[[f64; 2]], space: Space) -> PyResult<()> {
    // One pass without a branch clears nearly all input.
    let Rect { max, .. } = Rect::whole(space);
    if positions.iter().fold(true, |all, [x, y]| all & (x.abs() <= max.x) & (y.abs() <= max.y)) {
        return Ok(());
    }
    let fault =
        |(row, &[x, y]): (usize, &[f64; 2])| Some((row, x, y, Point::checked(space, x, y).err()?));
    let Some((row, x, y, cause)) = positions.iter().enumerate().find_map(fault) else {
        return Ok(());
    };
    let is_swapped = space == Space::Sphere && Point::checked(space, y, x).is_ok();
    let advice =
        if is_swapped { "; longitude comes first, so the columns may be swapped" } else { "" };
    Err(bad_row(row, format_args!("({x}, {y}): {cause}{advice}")))
}

impl ReportColumns<'_> {
    /// Whether only a position can be at fault.
    pub fn is_plain(&self) -> bool {
        matches!(self.ids, IdSlice::Integers(_)) && self.kinds.is_none() && self.fields.is_empty()
    }

    #[inline(always)]
    fn time(&self, row: usize, now: EventTime) -> EventTime {
        self.times
            .get(row)
            .or(self.times.first())
            .map_or(now, |&time| EventTime::from_nanos(time.into()))
    }

    /// These rows, if they are plain and valid, and have one time and narrow ids.
    fn alike(&self, rows: Range<usize>, space: Space, now: EventTime) -> Option<AlikeUpdates> {
        let IdSlice::Integers(ids) = self.ids else { return None };
        let positions = self.positions.filter(|_| self.is_plain() && self.times.len() <= 1)?;
        let (mut objects, mut arena) = (Vec::with_capacity(rows.len()), StringArena::default());
        for (&id, &[x, y]) in ids[rows.clone()].iter().zip(&positions[rows]) {
            let (id, at) = (id_of(id, &mut arena), Point::checked(space, x, y).ok()?);
            objects.push(NarrowObject::of(Object { id, at })?);
        }
        Some(AlikeUpdates { time: self.time(0, now), objects })
    }

    /// The rows at these places of `order`, which is empty for the order given. Those without a time are dated `now`.
    pub fn rows(
        &self,
        places: Range<usize>,
        order: &[usize],
        space: Space,
        now: EventTime,
    ) -> PyResult<BatchSlice<UpdateRows>> {
        if let Some(alike) = self.alike(places.clone(), space, now) {
            return Ok(alike.into());
        }
        let mut out =
            UpdateRows { rows: Vec::with_capacity(places.len()), ..UpdateRows::default() };
        let (mut digits, mut fields) = (itoa::Buffer::new(), Vec::new());
        let rows = places.map(|place| order.get(place).copied().unwrap_or(place));
        if let (IdSlice::Integers(ids), Some(positions)) = (self.ids, self.positions)
            && self.is_plain()
        {
            for row in rows {
                let (id, [x, y]) = (id_of(ids[row], &mut out.arena), positions[row]);
                let at = Point::checked(space, x, y).map_err(|cause| bad_row(row, cause))?;
                out.rows.push(UpdateRow { id, time: self.time(row, now), at });
            }
            return Ok(out.into());
        }
        for row in rows {
            fields.clear();
            fields
                .extend(self.fields.iter().map(|(name, column)| (name.as_str(), column.get(row))));
            let kind = match self.kinds.as_ref().map(|kinds| kinds.get(row)) {
                None | Some(FieldValue::Null) => "",
                Some(FieldValue::Text(kind)) => kind,
                Some(_) => {
                    return Err(PyTypeError::new_err(format!(
                        "row {row}: a kind must be text or None"
                    )));
                }
            };
            let (id, time) = (self.ids.get(row, &mut digits), self.time(row, now));
            let place = |[x, y]: [f64; 2]| Update::place(id, x, y).kind(kind).fields(&fields);
            let update =
                self.positions.map_or(Update::delete(id), |positions| place(positions[row]));
            let update = if time.is_given() {
                update.time(Time::from_nanos(time.as_nanos()))
            } else {
                update
            };
            out.push_checked(update, space).map_err(|cause| bad_row(row, cause))?;
        }
        Ok(out.into())
    }
}
