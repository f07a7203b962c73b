//! One client's standing queries.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use hashbrown::HashMap;
use nearflow_model::{Details, Id, InputError, MAX_ID_BYTES, Query, QueryRow, Selector};

use crate::messages::{HitCount, RequestBatch};
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;

pub struct ClientWatches {
    server: Arc<ServerState>,
    /// Each watch's id in the dataflow, by the client's name for it.
    ids: HashMap<Id, Id>,
    /// By the same names, for those that want any.
    details: HashMap<Id, Details>,
    awaits_stage_ends: bool,
}

impl ClientWatches {
    pub(super) fn new(server: &Arc<ServerState>) -> Self {
        Self {
            server: Arc::clone(server),
            ids: HashMap::new(),
            details: HashMap::new(),
            awaits_stage_ends: false,
        }
    }

    /// Whether the client's replies wait for the end of their stage.
    pub fn awaits_stage_ends(&self) -> bool {
        self.awaits_stage_ends
    }

    /// Has them do so from now on. Otherwise a later one could pass an earlier.
    pub fn await_stage_ends(&mut self) {
        self.awaits_stage_ends = true;
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &Id> {
        self.ids.keys()
    }

    /// What the watch of this name wants of each neighbour.
    pub fn details(&self, name: &str) -> Details {
        self.details.get(name).copied().unwrap_or_default()
    }

    /// Starts a watch, or replaces the one of that name.
    pub fn start(
        &mut self,
        name: &str,
        query: Query<'_>,
        batch: &mut RequestBatch,
    ) -> Result<(), String> {
        let query = QueryRow::checked(query, self.server.space, &mut batch.watch_commands.arena)
            .map_err(|cause| cause.to_string())?;
        let id = self.register(name, batch)?;
        match Selector::read(batch.watch_commands.arena.bytes(&query.selector)).details {
            Details::NONE => self.details.remove(name),
            details => self.details.insert(name.into(), details),
        };
        push_command(batch, &id, query);
        Ok(())
    }

    fn register(&mut self, name: &str, batch: &mut RequestBatch) -> Result<Id, String> {
        if !(1..=MAX_ID_BYTES).contains(&name.len()) {
            return Err(InputError::Id.to_string());
        }
        if let Some(id) = self.ids.get(name) {
            return Ok(id.clone());
        }
        let (ServerState { watches, watches_started, limits, process, .. }, ordering) =
            (&*self.server, Ordering::Relaxed);
        watches
            .fetch_update(ordering, ordering, |count| (count < limits.watches).then_some(count + 1))
            .map_err(|_| {
                format!("the limit of {} watches is reached (--max-watches)", limits.watches)
            })
            .inspect_err(|reason| self.server.metrics.refuse(RefusalReason::Watches, 1, reason))?;
        let id: Id = format!("{process}.{}", watches_started.fetch_add(1, ordering)).into();
        self.ids.insert(name.into(), id.clone());
        self.awaits_stage_ends = true;
        batch.started.push((id.clone(), name.into()));
        Ok(id)
    }

    /// False if there is no such watch.
    pub fn end(&mut self, name: &str, batch: &mut RequestBatch) -> bool {
        let Some(id) = self.ids.remove(name) else { return false };
        self.details.remove(name);
        self.server.watches.fetch_sub(1, Ordering::Relaxed);
        push_command(batch, &id, QueryRow::END);
        batch.ended.push(id);
        true
    }

    /// Whether the watch of this `name` is still the one with this `id` in the dataflow.
    pub fn has(&self, name: &str, id: &Id) -> bool {
        self.ids.get(name) == Some(id)
    }

    /// The request batches that end them all.
    pub fn end_all(&mut self) -> Vec<RequestBatch> {
        let mut batches: Vec<RequestBatch> = Vec::new();
        for name in Vec::from_iter(self.names().cloned()) {
            let mut batch = batches.pop_if(|batch| !batch.is_full()).unwrap_or_default();
            self.end(&name, &mut batch);
            batches.push(batch);
        }
        batches
    }
}

fn push_command(batch: &mut RequestBatch, id: &str, query: QueryRow) {
    batch.watch_commands.ids.push(batch.watch_commands.arena.add(id.as_bytes()));
    batch.watch_commands.queries.push(query);
    let polygon = Selector::read(batch.watch_commands.arena.bytes(&query.selector)).polygon;
    batch.hits += HitCount::WATCH_COMMAND + HitCount::of_polygon(polygon.len());
    batch.starts_fixed_watch |= query.is_fixed_area();
}
