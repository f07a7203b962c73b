//! Work that a service gives itself, as the demo does.

use std::sync::Arc;

use nearflow_model::{Queries, QueryRows, UpdateRows};

use crate::messages::RequestBatch;
use crate::state::ServerState;

/// Work that the service gives itself. It is called again once the last is done.
pub type LoadGenerator = Box<dyn FnMut() -> (UpdateRows, Queries) + Send>;

pub(super) async fn generate_load(mut generator: LoadGenerator, server: Arc<ServerState>) {
    loop {
        let (updates, queries) = tokio::task::block_in_place(&mut generator);
        let mut batch = RequestBatch::default();
        batch.has_fence_commands = updates.fence_rows(0..usize::MAX).next().is_some();
        batch.events.updates = updates;
        let queries = QueryRows::of(queries);
        batch.events.queries.arena = queries.arena;
        queries.rows.into_iter().for_each(|query| batch.ask(query));
        if server.call(batch).await.is_none() {
            return;
        }
    }
}
