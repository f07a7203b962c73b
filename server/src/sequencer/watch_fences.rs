//! Giving each watch on a fixed area a fence, which is not logged.

use hashbrown::HashSet;
use nearflow_model::{FenceDefinition, Id, UpdateRows, WatchCommands};

/// The watches that have one, by their ids in the dataflow.
#[derive(Default)]
pub(super) struct WatchFences(HashSet<Id>);

impl WatchFences {
    /// Appends the commands for fences that a stage's commands for watches call for.
    pub fn follow(
        &mut self,
        WatchCommands { ids, queries, arena, .. }: &WatchCommands,
        updates: &mut UpdateRows,
    ) {
        for (id, query) in ids.iter().map(|id| arena.str(id)).zip(queries) {
            if query.is_fixed_area() {
                let mut fence = FenceDefinition::default();
                fence.push(query, arena);
                updates.push_watch_fence(id.as_bytes(), Some(&fence));
                self.0.insert(id.into());
            } else if self.0.remove(id) {
                updates.push_watch_fence(id.as_bytes(), None);
            }
        }
    }
}
