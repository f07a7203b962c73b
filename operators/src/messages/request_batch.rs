//! A batch of requests for one worker.

use bytemuck::Zeroable;
use nearflow_model::{LocalSink, QueryOrigin, QueryRow, flat_fields};
use nearflow_spatial::StringArena;

use super::alike::AlikeRequests;
use super::requests::SearchRequest;
use crate::exchange::ExchangeBatch;

/// Requests for one worker.
#[derive(Default)]
pub struct SearchRequests {
    pub rows: Vec<SearchRequest>,
    pub arena: StringArena,
    /// More of them, from Entrance.
    pub alike: AlikeRequests,
    /// For the snapshot queries that entered at the sender.
    pub sink: LocalSink,
}

flat_fields!(SearchRequests { rows, arena, alike, sink });

impl ExchangeBatch for SearchRequests {
    fn records(&self) -> usize {
        self.rows.len() + self.alike.len()
    }
}

/// Both methods return the new row, as changing it there is faster than changing a copy first.
impl SearchRequests {
    /// Adds a copy of a request whose long strings are in `from`.
    #[inline(always)]
    pub fn push(&mut self, request: &SearchRequest, from: &StringArena) -> &mut SearchRequest {
        self.rows.push(*request);
        self.adopt_last(from)
    }

    /// Adds a request for a query whose long strings are in `from`.
    #[inline(always)]
    pub fn add(
        &mut self,
        query: &QueryRow,
        origin: QueryOrigin,
        from: &StringArena,
    ) -> &mut SearchRequest {
        self.rows.push(SearchRequest { query: *query, origin, ..SearchRequest::zeroed() });
        self.adopt_last(from)
    }

    #[inline(always)]
    fn adopt_last(&mut self, from: &StringArena) -> &mut SearchRequest {
        let last = self.rows.last_mut().expect("a row has just been added");
        if !from.0.is_empty() {
            last.query = last.query.adopted(from, &mut self.arena);
        }
        last
    }
}
