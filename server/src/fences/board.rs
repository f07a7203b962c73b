//! Each fence's definition and count, for listings and for the map.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;
use nearflow_model::{FenceDefinition, Id};
use nearflow_spatial::{Rect, Space};
use serde::{Deserialize, Serialize};

/// What one stage has changed.
#[derive(Serialize, Deserialize)]
pub(crate) struct BoardNews {
    pub stage: u64,
    /// Each with the bytes of its definition, or with none if it is gone.
    pub commands: Vec<(Id, Vec<u8>)>,
    pub counts: Vec<(Id, usize)>,
}

pub(crate) struct BoardEntry {
    pub id: Id,
    pub definition: Arc<FenceDefinition>,
    pub count: usize,
}

#[derive(Default)]
struct BoardState {
    fences: BTreeMap<Id, (Rect, Arc<FenceDefinition>)>,
    /// Apart, as a fence that is removed and defined again may keep its count.
    counts: HashMap<Id, usize>,
}

#[derive(Default)]
pub(crate) struct FenceBoard {
    state: Mutex<BoardState>,
    fences: AtomicUsize,
    /// It has the news of every stage before this.
    next_stage: AtomicU64,
}

impl FenceBoard {
    fn state(&self) -> MutexGuard<'_, BoardState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn apply(&self, BoardNews { stage, commands, counts }: BoardNews, space: Space) {
        let mut state = self.state();
        for (id, definition) in commands {
            match FenceDefinition::read(&definition) {
                Some(fence) => state.fences.insert(id, (fence.bounds(space), Arc::new(fence))),
                None => state.fences.remove(&id),
            };
        }
        for (id, count) in counts {
            match count {
                0 => state.counts.remove(&id),
                _ => state.counts.insert(id, count),
            };
        }
        self.fences.store(state.fences.len(), Ordering::Relaxed);
        self.next_stage.store(stage + 1, Ordering::Release);
    }

    /// How many fences there are.
    pub fn len(&self) -> usize {
        self.fences.load(Ordering::Relaxed)
    }

    /// Whether there may be fences, given the last stage in which this process had a command for one.
    pub fn may_have_fences(&self, last_command: Option<u64>) -> bool {
        last_command >= Some(self.next_stage.load(Ordering::Acquire)) || self.len() > 0
    }

    /// In the order of their ids, the first `most` after an id that touch `view`.
    pub fn list(&self, after: &str, view: Rect, most: usize) -> Vec<BoardEntry> {
        let state = self.state();
        let later = state.fences.range::<str, _>((Bound::Excluded(after), Bound::Unbounded));
        let entry = |(id, (_, definition)): (&Id, &(Rect, Arc<FenceDefinition>))| BoardEntry {
            id: id.clone(),
            definition: Arc::clone(definition),
            count: state.counts.get(id).copied().unwrap_or(0),
        };
        later.filter(|(_, (bounds, _))| view.touches(bounds)).take(most).map(entry).collect()
    }
}
