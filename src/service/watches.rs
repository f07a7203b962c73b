//! One client's standing queries.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use hashbrown::HashMap;
use nearflow_operators::Id;
use nearflow_workloads::{InputError, MAX_ID_BYTES, Query, QueryRow};

use super::ServerState;
use super::bundle::RequestBatch;

pub struct ClientWatches {
    shared: Arc<ServerState>,
    /// Each watch's id in the dataflow, by the client's name for it.
    ids: HashMap<Id, Id>,
    has_started_any: bool,
}

impl ClientWatches {
    pub(super) fn new(shared: &Arc<ServerState>) -> Self {
        Self { shared: Arc::clone(shared), ids: HashMap::new(), has_started_any: false }
    }

    pub fn has_started_any(&self) -> bool {
        self.has_started_any
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &Id> {
        self.ids.keys()
    }

    /// Starts a watch, or replaces the one of that name.
    pub fn start(
        &mut self,
        name: &str,
        query: Query<'_>,
        bundle: &mut RequestBatch,
    ) -> Result<(), String> {
        let question = query
            .check(self.shared.space, &mut bundle.orders.text)
            .map_err(|cause| cause.to_string())?;
        let id = self.enrol(name, bundle)?;
        order(bundle, &id, question);
        Ok(())
    }

    fn enrol(&mut self, name: &str, bundle: &mut RequestBatch) -> Result<Id, String> {
        if !(1..=MAX_ID_BYTES).contains(&name.len()) {
            return Err(InputError::Id.to_string());
        }
        if let Some(id) = self.ids.get(name) {
            return Ok(id.clone());
        }
        let (ServerState { watches, watches_started, limits, process, .. }, order) =
            (&*self.shared, Ordering::Relaxed);
        watches
            .fetch_update(order, order, |count| (count < limits.watches).then_some(count + 1))
            .map_err(|_| format!("the limit of {} watches is reached", limits.watches))?;
        let id: Id = format!("{process}.{}", watches_started.fetch_add(1, order)).into();
        self.ids.insert(name.into(), id.clone());
        self.has_started_any = true;
        bundle.started.push((id.clone(), name.into()));
        Ok(id)
    }

    /// False if there is no such watch.
    pub fn end(&mut self, name: &str, bundle: &mut RequestBatch) -> bool {
        let Some(id) = self.ids.remove(name) else { return false };
        self.shared.watches.fetch_sub(1, Ordering::Relaxed);
        order(bundle, &id, QueryRow::END);
        bundle.ended.push(id);
        true
    }

    /// The bundle that ends them all.
    pub fn farewell(&mut self) -> RequestBatch {
        let mut bundle = RequestBatch::default();
        self.names()
            .cloned()
            .collect::<Vec<_>>()
            .iter()
            .for_each(|name| _ = self.end(name, &mut bundle));
        bundle
    }
}

fn order(bundle: &mut RequestBatch, id: &str, question: QueryRow) {
    bundle.orders.ids.push(bundle.orders.text.name(id.as_bytes()));
    bundle.orders.questions.push(question);
}
