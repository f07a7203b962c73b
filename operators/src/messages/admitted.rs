//! What Admit sends to Entrance.

use std::io::{self, Write};

use nearflow_model::flat::{Codec, Damaged, Flat};
use nearflow_model::{
    BatchSlice, EventTime, LocalSink, QueryOrigin, QueryRow, QueryRows, UpdateRows, VersionTimes,
    flat_fields,
};
use nearflow_spatial::StringArena;

use super::request_batch::SearchRequests;
use crate::exchange::ExchangeBatch;
use crate::fields::QueryNeeds;

/// The updates of one input batch that belong to one Entrance.
#[derive(Default)]
pub struct AdmittedUpdates {
    /// A copy of them, unless they are `shared`.
    pub updates: UpdateRows,
    pub shared: SharedUpdates,
    /// Whether the input batch comes after version zero of its epoch.
    pub is_later: bool,
    /// If so, the first version that sees each update.
    pub versions: Vec<u16>,
    /// Where they are shared, or there can be fences: each update's place in the input batch.
    pub places: Vec<u32>,
    /// All the input batch's commands for fences, and their places.
    pub commands: UpdateRows,
    pub command_places: Vec<u32>,
    /// Where the input batch stands among those of its epoch.
    pub order: u64,
    /// The rows of the whole input batch.
    pub total: usize,
    /// This Entrance's share of all that come in one go with them.
    pub expected: usize,
    /// The latest time in the whole input batch.
    pub latest: EventTime,
    /// No later query is earlier than this.
    pub clock: EventTime,
}

flat_fields!(AdmittedUpdates {
    updates,
    shared,
    is_later,
    versions,
    places,
    commands,
    command_places,
    order,
    total,
    expected,
    latest,
    clock
});

impl ExchangeBatch for AdmittedUpdates {
    fn records(&self) -> usize {
        self.updates.rows.len().max(self.places.len())
    }
}

/// The input batch, if its updates are read where they lie.
#[derive(Default)]
pub struct SharedUpdates(pub Option<BatchSlice<UpdateRows>>);

impl Flat for SharedUpdates {
    fn size(&self) -> usize {
        0
    }

    fn write<C: Codec>(&self, _: &mut impl Write) -> io::Result<()> {
        assert!(self.0.is_none(), "only a process that is on its own shares updates");
        Ok(())
    }

    fn read<C: Codec>(_: &mut &[u8]) -> Result<Self, Damaged> {
        Ok(Self(None))
    }
}

/// The queries of an input batch that follow no object. They never leave their worker.
#[derive(Default)]
pub struct SharedQueries {
    /// The batch, and the origin of its first row.
    pub slice: Option<(BatchSlice<QueryRows>, QueryOrigin)>,
    pub count: usize,
    /// As [`alike`](Self::alike) has it.
    pub are_alike: bool,
}

impl SharedQueries {
    /// About how many bytes their long strings have.
    pub fn text_bytes(&self) -> usize {
        self.slice
            .as_ref()
            .map_or(0, |(slice, _)| slice.batch.arena.0.len() * self.count / slice.batch.count())
    }

    /// Their batch's sink, if it has one, with the row of the first of them.
    pub fn sink(&self) -> Option<LocalSink> {
        let (BatchSlice { batch, rows, .. }, first) = self.slice.as_ref()?;
        let (first_row, worker) = (batch.sink.first_row + rows.start, first.worker.into());
        batch.sink.sink.clone().map(|sink| LocalSink { sink: Some(sink), first_row, worker })
    }

    /// The queries and the origin of the first, if they are all of their batch and differ only in their centres.
    /// They are then circles around points, with no selector.
    pub fn alike(&self) -> Option<&(BatchSlice<QueryRows>, QueryOrigin)> {
        self.slice.as_ref().filter(|_| self.are_alike)
    }

    /// Calls `each` with every query, its origin, and the arena of its long strings.
    #[inline]
    pub fn for_each(&self, mut each: impl FnMut(&QueryRow, QueryOrigin, &StringArena)) {
        let Some((BatchSlice { batch, rows, .. }, first)) = &self.slice else { return };
        for (number, row) in (first.number..).zip(rows.clone()) {
            let query = &batch.get(row);
            if query.of.is_none() & query.form.has_shape() {
                each(query, QueryOrigin { number, ..*first }, &batch.arena);
            }
        }
    }
}

/// [`SharedQueries`] as bytes, for a timely that serialises even what a worker sends itself.
#[derive(Default)]
struct CopiedQueries {
    batch: QueryRows,
    /// One, unless there is no batch.
    first: Vec<QueryOrigin>,
    count: usize,
    are_alike: bool,
}

flat_fields!(CopiedQueries { batch, first, count, are_alike });

impl CopiedQueries {
    fn of(shared: &SharedQueries) -> Self {
        let Some((BatchSlice { batch, rows, .. }, first)) = &shared.slice else {
            return Self::default();
        };
        let (rows, arena) = (rows.clone().map(|row| batch.get(row)).collect(), batch.arena.clone());
        let batch = QueryRows { rows, arena, ..QueryRows::default() };
        Self { batch, first: vec![*first], count: shared.count, are_alike: shared.are_alike }
    }
}

impl Flat for SharedQueries {
    fn size(&self) -> usize {
        CopiedQueries::of(self).size()
    }

    fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()> {
        CopiedQueries::of(self).write::<C>(out)
    }

    fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged> {
        let CopiedQueries { batch, first, count, are_alike } = CopiedQueries::read::<C>(bytes)?;
        Ok(Self { slice: first.first().map(|&first| (batch.into(), first)), count, are_alike })
    }
}

/// The queries of one input batch that one Entrance routes. Every Entrance gets one, if only to
/// learn that a snapshot is due.
#[derive(Default)]
pub struct AdmittedQueries {
    /// The queries that follow an object.
    pub followers: SearchRequests,
    /// Those that are about no one place.
    pub shapeless: SearchRequests,
    /// For the worker that admitted it: the input batch, whose other queries are read where they lie.
    pub shared: SharedQueries,
    /// As [`QueryRows::now`](nearflow_model::QueryRows::now).
    pub now: EventTime,
    /// As [`QueryRows::later`](nearflow_model::QueryRows::later). Where several workers admit
    /// one batch, only the first of them sends this.
    pub later: Vec<VersionTimes>,
    /// Those of the whole input batch.
    pub needs: QueryNeeds,
    /// Whether these are standing queries, or their tick.
    pub is_standing: bool,
}

flat_fields!(AdmittedQueries { followers, shapeless, shared, now, later, needs, is_standing });

impl ExchangeBatch for AdmittedQueries {
    fn records(&self) -> usize {
        self.followers.rows.len() + self.shapeless.rows.len() + self.shared.count
    }
}
