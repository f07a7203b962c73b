//! Answers in flat columns, as the indexes write them.

use std::fmt::{self, Debug};

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{Hit, HitSpan, Hits, InlineStr, Point, StringArena, prefetch_first};

use crate::fields::{FieldRecord, FieldValue, reserved};
use crate::flat_fields;
use crate::time::Time;

/// Who waits for an answer, and which of their queries it answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct QueryOrigin {
    /// The worker that the query entered at.
    pub worker: u16,
    /// Which of that worker's query streams it entered by.
    pub query_stream: u8,
    /// Whether the neighbours' positions are wanted.
    pub wants_positions: u8,
    /// Its number among that stream's queries of the epoch.
    pub number: u32,
}

/// Where one query's hits are in their batch.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct AnswerHeader {
    /// The query.
    pub origin: QueryOrigin,
    /// The most hits that its whole answer can have.
    pub k: u32,
    /// How many are here.
    pub length: u32,
    /// The row of the first.
    pub start: u64,
    /// The point that distances are from; nowhere for a box.
    pub centre: Point,
}

impl AnswerHeader {
    /// The same header, for hits at `span`.
    #[inline]
    pub fn spanning(self, span: HitSpan) -> Self {
        Self { length: span.len() as u32, start: span.start as u64, ..self }
    }

    /// The rows of its hits.
    #[inline]
    pub fn span(&self) -> HitSpan {
        self.start as usize..self.start as usize + self.length as usize
    }
}

/// The answers to some queries, in no order.
#[derive(Clone, Debug, Default)]
pub struct AnswerRows {
    /// One for each answer.
    pub headers: Vec<AnswerHeader>,
    /// The neighbours of them all.
    pub hits: Hits,
}

flat_fields!(AnswerRows { headers, hits });

impl AnswerRows {
    /// The answer that has the header with this number.
    #[inline]
    pub fn get(&self, header: usize) -> AnswerRef<'_> {
        AnswerRef(Some((&self.headers[header], &self.hits)))
    }
}

/// One query's neighbours, read where they lie. The default is an answer without any.
#[derive(Clone, Copy, Default)]
pub struct AnswerRef<'a>(Option<(&'a AnswerHeader, &'a Hits)>);

impl<'a> AnswerRef<'a> {
    /// The number of neighbours.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.map_or(0, |(header, _)| header.length as usize)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The neighbours.
    pub fn iter(&self) -> impl Iterator<Item = Neighbor<'a>> + use<'a> {
        self.0.into_iter().flat_map(|(header, hits)| {
            header.span().map(|row| Neighbor {
                id: hits.arena.str(&hits.rows[row].id),
                distance: header.centre.exists().then_some(hits.rows[row].distance),
                position: hits.position(row).map(|at| (at.x, at.y)),
                record: FieldRecord(hits.record(row)),
            })
        })
    }

    /// The point that distances are from. None for a box, and for an absent object.
    #[inline]
    pub fn centre(&self) -> Option<Point> {
        self.0.map(|(header, _)| header.centre).filter(|centre| centre.exists())
    }

    /// The neighbours as they are stored, and the arena of their long ids.
    #[inline]
    pub fn hits(&self) -> (&'a [Hit], &'a StringArena) {
        static EMPTY_ARENA: StringArena = StringArena(Vec::new());
        self.0
            .map_or((&[], &EMPTY_ARENA), |(header, hits)| (&hits.rows[header.span()], &hits.arena))
    }

    /// The record of each neighbour, in the arena of the [`hits`](Self::hits). It may stop short.
    #[inline]
    pub fn records(&self) -> &'a [InlineStr] {
        self.0.map_or(&[], |(header, hits)| hits.records_of(header.span()))
    }

    /// Starts to load what [`prefetch`](Self::prefetch) will read.
    #[inline]
    pub fn prefetch_header(&self) {
        self.0.inspect(|(header, _)| prefetch_first(std::slice::from_ref(*header), 1));
    }

    /// Starts to load the neighbours, which lie in the order searched and not the order asked.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_first(self.hits().0, 16);
    }

    /// Appends it to `rows`, and returns whether it has a header. The default has none.
    pub fn copy_to(&self, rows: &mut AnswerRows) -> bool {
        let copied =
            self.0.map(|(header, hits)| header.spanning(rows.hits.copy(hits, header.span())));
        rows.headers.extend(copied);
        copied.is_some()
    }
}

/// One object of an answer.
///
/// ```
/// use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
///
/// let mut engine = Engine::start(Config::new(Space::Plane))?;
/// let mut updates = Updates::new(Space::Plane);
/// updates.push(Update::place("van", 3.0, 4.0))?;
/// engine.update(updates)?;
///
/// let mut queries = Queries::new(Space::Plane);
/// queries.push(Query::near(0.0, 0.0))?;
/// queries.want_positions();
/// let answers = engine.ask(queries)?;
/// let van = answers.get(0).and_then(|answer| answer.iter().next()).unwrap();
/// assert_eq!((van.id, van.distance, van.position), ("van", Some(5.0), Some((3.0, 4.0))));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbor<'a> {
    /// Its id.
    pub id: &'a str,
    /// How far it is from the query: metres on the sphere. None in a box answer.
    pub distance: Option<f64>,
    /// Its x and y, if the batch asked for positions. A longitude is from -180 to 180.
    pub position: Option<(f64, f64)>,
    record: FieldRecord<'a>,
}

impl<'a> Neighbor<'a> {
    /// Its fields in the order of their names, if the query [asked](crate::Query::with_fields).
    pub fn fields(&self) -> impl Iterator<Item = (&'a str, FieldValue<'a>)> + use<'a> {
        self.record.fields()
    }

    /// One of those fields, which is null if it has none of that name.
    pub fn field(&self, name: &str) -> FieldValue<'a> {
        self.record.get(name.as_bytes())
    }

    /// Its kind, if it has one and the query [asked](crate::Query::with_kind).
    pub fn kind(&self) -> Option<&'a str> {
        self.record.kind()
    }

    /// The time of its last update, if that had one and the query [asked](crate::Query::with_reported).
    pub fn reported(&self) -> Option<Time> {
        self.record.time(reserved::REPORTED).map(|time| Time::from_nanos(time.as_nanos()))
    }
}

impl<'a> FieldRecord<'a> {
    /// The details that came with a neighbour.
    pub fn of(neighbor: &Neighbor<'a>) -> Self {
        neighbor.record
    }

    /// The neighbour that has these details.
    pub fn of_neighbor(self, id: &'a str, distance: Option<f64>) -> Neighbor<'a> {
        Neighbor { id, distance, position: self.pair(reserved::POSITION), record: self }
    }
}

impl fmt::Debug for AnswerRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
