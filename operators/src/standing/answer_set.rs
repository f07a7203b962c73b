//! All the answers of one tick.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt::Debug;
use std::sync::Arc;

use nearflow_model::{AnswerRef, flat_fields};
use nearflow_spatial::{InlineStr, StringArena};

use super::answer_cache::AnswerCache;
use crate::exchange::ExchangeBatch;

/// One worker's standing queries, in id order.
#[derive(Debug, Default)]
pub(super) struct SortedQueries {
    pub ids: Vec<InlineStr>,
    pub slots: Vec<u32>,
    pub arena: StringArena,
}

flat_fields!(SortedQueries { ids, slots, arena });

/// One worker's standing queries and their answers. It shares the worker's own copy of both.
#[derive(Clone, Debug)]
pub struct AnswerSet {
    pub(super) sorted_queries: Arc<SortedQueries>,
    pub(super) cache: AnswerCache,
}

flat_fields!(AnswerSet { sorted_queries, cache });

impl ExchangeBatch for AnswerSet {
    fn records(&self) -> usize {
        self.sorted_queries.ids.len()
    }
}

impl AnswerSet {
    /// The id and the answer of the query with this number.
    #[inline]
    pub fn get(&self, i: u32) -> (&[u8], AnswerRef<'_>) {
        let SortedQueries { ids, slots, arena } = &*self.sorted_queries;
        (arena.bytes(&ids[i as usize]), self.cache.get(slots[i as usize] as usize))
    }

    /// Every query of `answer_sets` in id order, as the number of its set and its number in that.
    pub fn in_order(answer_sets: &[Self]) -> Vec<(u32, u32)> {
        let header = |answer_set: u32, i: u32| {
            let SortedQueries { ids, arena, .. } =
                &*answer_sets[answer_set as usize].sorted_queries;
            Some(Reverse((arena.bytes(ids.get(i as usize)?), answer_set, i)))
        };
        let mut headers: BinaryHeap<_> =
            (0..answer_sets.len() as u32).filter_map(|answer_set| header(answer_set, 0)).collect();
        let next = || {
            let Reverse((_, answer_set, i)) = headers.pop()?;
            headers.extend(header(answer_set, i + 1));
            Some((answer_set, i))
        };
        std::iter::from_fn(next).collect()
    }
}
