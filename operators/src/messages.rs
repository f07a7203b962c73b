//! The flat batches that operators exchange.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_model::flat::Sparse;
use nearflow_model::{
    AnswerHeader, EventTime, QueryForm, QueryOrigin, QueryRow, UpdateRows, VersionTimes,
    flat_fields,
};
use nearflow_spatial::{
    FarCorner, HistogramBucket, HitSpan, Hits, InlineStr, Object, Point, RangeLoad, Reach,
    SearchScope, StringArena, Validity,
};

use crate::exchange::ExchangeBatch;
use crate::plan::{ReplyTo, Visit};

/// The updates of one input batch that belong to one Entrance.
#[derive(Default)]
pub struct AdmittedUpdates {
    pub updates: UpdateRows,
    /// Whether the input batch comes after version zero of its epoch.
    pub is_later: bool,
    /// If so, the first version that sees each report.
    pub versions: Vec<u16>,
    /// Where the input batch stands among those of its epoch.
    pub order: u64,
    /// The rows of the whole input batch.
    pub total: usize,
    /// The latest time in the whole input batch.
    pub latest: EventTime,
    /// No later query is earlier than this.
    pub clock: EventTime,
}

flat_fields!(AdmittedUpdates { updates, is_later, versions, order, total, latest, clock });

/// The ways by which queries enter a worker. Each has its own numbers, and its own answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum QueryStream {
    /// The caller's queries.
    Snapshot,
    /// The standing queries that a tick asks again.
    Standing,
}

/// How many kinds of [`QueryStream`] there are.
pub const QUERY_STREAMS: usize = 2;

/// A query on its way to one index.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct SearchRequest {
    /// The query, with the radius of this visit.
    pub query: QueryRow,
    pub origin: QueryOrigin,
    /// How many hits this visit should return.
    pub wanted: u32,
    /// With the next byte's tag and the spare half of a circle's extent, this packs a [`SearchScope`].
    pub(crate) part: u32,
    /// How many probes the query sent in this round.
    pub siblings: u16,
    /// The worker that it is for.
    pub target: u16,
    /// The worker whose Radius and Merge serve the query.
    pub coordinator: u16,
    /// The shelf, below the variant of the scope.
    pub(crate) family_and_scope: u8,
    pub reply: ReplyTo,
}

impl SearchRequest {
    #[inline]
    pub fn new(query: QueryRow, origin: QueryOrigin) -> Self {
        Self { query, origin, ..Self::zeroed() }
    }

    /// The probe for one of a round's `siblings` visits.
    #[inline]
    pub fn visiting(mut self, visit: &Visit, siblings: usize) -> Self {
        if let Some(radius) = visit.radius {
            self.query.extent.x = radius;
        }
        // A box has no spare number, and is only ever asked for all the cells that it touches.
        let scope = if self.query.form == QueryForm::BOX { SearchScope::All } else { visit.scope };
        let (tag, part, spare) = match scope {
            SearchScope::All => (0, 0, self.query.extent.y),
            SearchScope::Strip(part) => (1, part, 0.0),
            SearchScope::Cells(asked, wanted) => (2, asked.pack().to_bits(), wanted.pack().into()),
            SearchScope::Bucket { quad, least } => (3, quad, least),
        };
        self.query.extent.y = spare;
        let (siblings, target) = (siblings as u16, visit.worker as u16);
        Self {
            wanted: visit.wanted,
            part,
            siblings,
            target,
            family_and_scope: tag << 4 | visit.family,
            reply: visit.reply,
            ..self
        }
    }

    #[inline]
    pub fn family(&self) -> usize {
        usize::from(self.family_and_scope & 0xF)
    }

    #[inline]
    pub fn scope(&self) -> SearchScope {
        match self.family_and_scope >> 4 {
            0 => SearchScope::All,
            1 => SearchScope::Strip(self.part),
            2 => SearchScope::Cells(
                Reach::unpack(f32::from_bits(self.part)),
                Reach::unpack(self.query.extent.y as f32),
            ),
            _ => SearchScope::Bucket { quad: self.part, least: self.query.extent.y },
        }
    }

    /// The header of its reply, whose hits are at `span`.
    #[inline]
    pub fn header(&self, span: HitSpan) -> AnswerHeader {
        let QueryRow { at, k, form, .. } = self.query;
        let centre = if form == QueryForm::BOX { Point::NOWHERE } else { at };
        AnswerHeader { origin: self.origin, k, length: 0, start: 0, centre }.spanning(span)
    }
}

/// Probes for one worker.
#[derive(Default)]
pub struct SearchRequests {
    pub rows: Vec<SearchRequest>,
    pub arena: StringArena,
}

flat_fields!(SearchRequests { rows, arena });

impl SearchRequests {
    #[inline]
    pub fn push(&mut self, request: SearchRequest, from: &StringArena) {
        self.rows
            .push(SearchRequest { query: request.query.moved(from, &mut self.arena), ..request });
    }
}

/// The queries of one input batch that one Entrance routes. Every Entrance gets one, if only to
/// learn that a snapshot is due.
#[derive(Default)]
pub struct AdmittedQueries {
    pub requests: SearchRequests,
    /// As [`QueryRows::now`](nearflow_workloads::QueryRows::now).
    pub now: EventTime,
    /// As [`QueryRows::later`](nearflow_workloads::QueryRows::later). Where several workers admit
    /// one batch, only the first of them sends this.
    pub later: Vec<VersionTimes>,
    /// Whether any query of the whole input batch filters by kind.
    pub by_kind: bool,
    /// Whether these are standing queries, or their tick.
    pub is_standing: bool,
}

flat_fields!(AdmittedQueries { requests, now, later, by_kind, is_standing });

/// What only some objects have.
#[derive(Clone, Copy, Default)]
pub struct ObjectExtras {
    pub kind: InlineStr,
    pub corner: FarCorner,
}

/// Objects, and their kinds once a query has needed those.
#[derive(Default)]
pub struct ObjectColumns {
    pub rows: Vec<Object>,
    /// [`Sparse`].
    pub kinds: Vec<InlineStr>,
    /// [`Sparse`].
    pub corners: Vec<FarCorner>,
    pub arena: StringArena,
}

flat_fields!(ObjectColumns { rows, kinds, corners, arena });

impl ObjectColumns {
    #[inline]
    pub fn push(
        &mut self,
        object: Object,
        ObjectExtras { kind, corner }: ObjectExtras,
        from: &StringArena,
    ) {
        self.corners.put(self.rows.len(), corner);
        if !kind.is_none() {
            self.kinds.put(self.rows.len(), self.arena.adopt(kind, from));
        }
        self.rows.push(Object { id: self.arena.adopt(object.id, from), at: object.at });
    }
}

/// What one Entrance tells one shelf of one Index.
#[derive(Default)]
pub struct IndexChanges {
    pub entrance: usize,
    pub family: usize,
    /// Forget this Entrance's objects, on every shelf: all of them are being sent again.
    pub is_reset: bool,
    pub leaving: ObjectColumns,
    pub arriving: ObjectColumns,
    /// Each position of the objects that change during the epoch, and the versions that see it.
    pub versions: ObjectColumns,
    pub validities: Vec<Validity>,
}

flat_fields!(IndexChanges { entrance, family, is_reset, leaving, arriving, versions, validities });

/// What one Entrance tells Standing of the moves that it has passed on.
#[derive(Clone, Default)]
pub struct MoveNotice {
    /// Too much has moved to list.
    pub is_everything: bool,
    /// Where each object was, and where it is. Either may be nowhere, and an object whose kind
    /// has changed goes nowhere and comes back.
    pub paths: Vec<[Point; 2]>,
    /// The objects that were absent before.
    pub arrivals: Vec<InlineStr>,
    /// When every object is a query, those that came or (nowhere) went, in order. Only the same
    /// worker's Standing is told.
    pub presence_changes: Vec<Object>,
    pub arena: StringArena,
}

flat_fields!(MoveNotice { is_everything, paths, arrivals, presence_changes, arena });

/// Whole or partial answers.
#[derive(Clone, Debug, Default)]
pub struct SearchReplies {
    pub headers: Vec<AnswerHeader>,
    pub hits: Hits,
    /// On the way to Radius, the probe behind each head. Its names are in the hits' text.
    pub requests: Vec<SearchRequest>,
    /// On the way to Output, the desk that all heads belong to.
    pub query_stream: usize,
    /// From Admit to Output, how many queries the desk took.
    pub asked: usize,
}

flat_fields!(SearchReplies { headers, hits, requests, query_stream, asked });

/// One Index's parts on one shelf.
#[derive(Clone, Default)]
pub struct LoadReport {
    pub worker: usize,
    pub family: usize,
    /// The edition of the directory that its objects were placed by.
    pub revision: u64,
    pub parts: Vec<RangeLoad>,
}

flat_fields!(LoadReport { worker, family, revision, parts });

/// One Index's buckets, for every Radius.
#[derive(Clone, Default)]
pub struct BucketHistogram {
    pub worker: usize,
    pub buckets: Vec<HistogramBucket>,
}

flat_fields!(BucketHistogram { worker, buckets });

macro_rules! batches {
    ($($type:ty: |$batch:ident| $records:expr;)*) => {$(
        impl ExchangeBatch for $type {
            fn records(&self) -> usize {
                let $batch = self;
                $records
            }
        }
    )*};
}

batches! {
    AdmittedUpdates: |admitted| admitted.updates.rows.len();
    AdmittedQueries: |asked| asked.requests.rows.len();
    SearchRequests: |requests| requests.rows.len();
    IndexChanges: |changes| changes.leaving.rows.len() + changes.arriving.rows.len() + changes.validities.len();
    MoveNotice: |moved| moved.paths.len();
    SearchReplies: |found| found.headers.len();
    BucketHistogram: |histogram| histogram.buckets.len();
    LoadReport: |load_report| load_report.parts.len();
}
