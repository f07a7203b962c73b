//! Records as queries.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_model::{
    EventTime, Filter, InputError, MAX_K, Query, QueryRow, checked_id, flat_fields,
};
use nearflow_spatial::{InlineStr, Point, StringArena};

use super::columns::Role;
use super::error::ReadError;
use super::fields::check_filter_names;
use super::options::Purpose;
use super::order::TimedRows;
use super::rows::{Parse, Record};
use super::syntax::same_cell;
use super::values::decode;

/// What an answer says about its query.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Label {
    /// The query's id.
    pub id: InlineStr,
    /// Its time as it was written.
    pub stamp: InlineStr,
    /// Its time. Without one, a snapshot query comes last and a standing query first.
    pub time: EventTime,
}

/// Queries from a file.
#[derive(Clone, Debug, Default)]
pub struct LabelledQueries {
    /// Each row's query. One with a k of zero ends the standing query of its id.
    pub queries: Vec<QueryRow>,
    /// Each row's label.
    pub labels: Vec<Label>,
    /// The long names of both.
    pub arena: StringArena,
}

flat_fields!(LabelledQueries { queries, labels, arena });

impl TimedRows for LabelledQueries {
    #[inline]
    fn len(&self) -> usize {
        self.labels.len()
    }

    #[inline]
    fn time(&self, row: usize) -> EventTime {
        self.labels[row].time
    }

    fn copy(&mut self, from: &Self, row: usize) {
        let Label { id, stamp, time } = from.labels[row];
        self.queries.push(from.queries[row].adopted(&from.arena, &mut self.arena));
        let (id, stamp) = (self.arena.adopt(id, &from.arena), self.arena.adopt(stamp, &from.arena));
        self.labels.push(Label { id, stamp, time });
    }
}

impl LabelledQueries {
    /// A time as it was written, which is mostly as the last one was.
    #[inline(always)]
    fn stamp(&mut self, written: &[u8]) -> InlineStr {
        match self.labels.last() {
            Some(last) if same_cell(self.arena.bytes(&last.stamp), written) => last.stamp,
            _ => self.arena.add(decode(written).as_bytes()),
        }
    }
}

impl Parse for LabelledQueries {
    #[inline]
    fn parse(&mut self, record: &mut Record<'_, '_>) -> Result<bool, ReadError> {
        let purpose = record.schema.options.purpose;
        let query = match record.deletes()? {
            true if purpose == Purpose::Watches => QueryRow::END,
            true => return Err(record.bad(Role::Op, "only a standing query can be deleted")),
            false => match query(record, &mut self.arena)? {
                query
                    if purpose == Purpose::Fences
                        && query.is_none_or(|own| !own.is_fixed_area()) =>
                {
                    return Err(record.bad_row(InputError::FenceForm));
                }
                Some(query) => query,
                None if purpose == Purpose::JoinLeft => {
                    record.warning_counts.unplaced += 1;
                    return Ok(false);
                }
                None => {
                    return Err(record
                        .bad(Role::X, "a query needs a position, an `of`, a box or a polygon"));
                }
            },
        };
        let mut label = Label {
            time: if purpose == Purpose::Watches { EventTime::START } else { EventTime::END },
            ..Label::zeroed()
        };
        if let Some(time) = record.time()? {
            (label.time, label.stamp) = (time, self.stamp(&record.last_time.text));
        }
        let id = record.text(Role::Id)?;
        if !id.is_empty() {
            label.id =
                checked_id(&id, &mut self.arena).map_err(|fault| record.bad(Role::Id, fault))?;
        }
        self.queries.push(query);
        self.labels.push(label);
        Ok(id.is_empty())
    }

    #[inline(always)]
    fn push_like_last(&mut self, id: &[u8], at: Point, time: Option<(EventTime, &[u8])>) {
        let last = self.len() - 1;
        let mut label = Label { id: self.arena.add(id), ..self.labels[last] };
        if let Some((time, written)) = time {
            (label.time, label.stamp) = (time, self.stamp(written));
        }
        self.queries.push(QueryRow { at, ..self.queries[last] });
        self.labels.push(label);
    }

    fn set_id(&mut self, row: usize, id: &[u8]) {
        self.labels[row].id = self.arena.add(id);
    }

    fn reserve(&mut self, rows: usize) {
        self.queries.reserve(rows);
        self.labels.reserve(rows);
    }
}

#[inline]
fn query(
    record: &mut Record<'_, '_>,
    arena: &mut StringArena,
) -> Result<Option<QueryRow>, ReadError> {
    let (of, kind, corners) = (record.text(Role::Of)?, record.kind()?, record.corners()?);
    let [of, kind] =
        [&of, &kind].map(|cell| if cell.is_empty() { "".into() } else { decode(cell) });
    let (position, polygon) = record.position_and_polygon()?;
    let radius = record.number(Role::Radius)?;
    // A table of zones often has their centres or their bounds too.
    let is_zone = record.schema.options.purpose == Purpose::Fences && polygon.is_some();
    let (position, corners) =
        (position.filter(|_| !is_zone || radius.is_some()), corners.filter(|_| !is_zone));
    let mut query = match (position, &*of, corners, &polygon) {
        (None, "", None, None) => return Ok(None),
        (None, "", None, Some(polygon)) => Query::inside_polygon(polygon),
        (Some(at), "", None, _) => polygon.iter().fold(Query::near(at.x, at.y), Query::within),
        (None, of, None, _) => polygon.iter().fold(Query::of(of), Query::within),
        (None, "", Some([min, max]), None) => Query::inside(min.x, min.y, max.x, max.y),
        (None, "", Some(_), Some(_)) => {
            return Err(record.bad_row("a query takes a box or a polygon, and not both"));
        }
        _ => return Err(record.bad_row("a query takes only one of a position, an `of` and a box")),
    };
    let whole = |k: f64| if k.fract() == 0.0 && k <= MAX_K as f64 { k as usize } else { 0 };
    if let Some(k) = record.number(Role::K)?.map(whole).or(record.schema.options.k) {
        query = query.k(k);
    }
    if let Some(radius) =
        radius.or(record.schema.options.radius.filter(|_| position.is_some() || !of.is_empty()))
    {
        query = query.radius(radius);
    }
    let has_filter = record.has(Role::Where) && read_filter(record)?;
    if let Some(filter) =
        if has_filter { &*record.last_filter } else { &record.schema.options.filter }
    {
        query = query.filter(filter);
    }
    let query = record.schema.options.details.asked_by(query.kind(&kind));
    QueryRow::checked(query, record.schema.space, arena).map(Some).map_err(|fault| match fault {
        InputError::Position(fault) => record.bad_position(fault, corners),
        InputError::Id => record.bad(Role::Of, fault),
        InputError::Kind => record.bad(Role::Kind, fault),
        InputError::K => record.bad(Role::K, fault),
        _ => record.bad(Role::Radius, fault),
    })
}

/// Makes the record's filter the `last_filter`. False if it has none.
fn read_filter(record: &mut Record<'_, '_>) -> Result<bool, ReadError> {
    let cell = record.text(Role::Where)?;
    let text = decode(&cell);
    if !text.is_empty() && record.last_filter.as_ref().is_none_or(|last| last.as_str() != text) {
        let filter: Filter = text.parse().map_err(|cause| record.bad(Role::Where, cause))?;
        let known = record.schema.known_fields.as_deref();
        known
            .map_or(Ok(()), |known| check_filter_names(&filter, known))
            .map_err(|cause| record.bad(Role::Where, cause))?;
        *record.last_filter = Some(filter);
    }
    Ok(!text.is_empty())
}
