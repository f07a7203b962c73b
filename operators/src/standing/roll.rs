//! All the answers of one tick.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use nearflow_spatial::{InlineStr, StringArena};
use nearflow_workloads::flat_fields;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::ledger::AnswerCache;
use crate::answers::Answer;
use crate::moment::Moment;
use crate::post::{BatchInput, BatchStream, ExchangeBatch};

/// One worker's standing queries, in id order.
#[derive(Debug, Default)]
pub(super) struct SortedQueries {
    pub ids: Vec<InlineStr>,
    pub slots: Vec<u32>,
    pub text: StringArena,
}

flat_fields!(SortedQueries { ids, slots, text });

/// One worker's standing queries and their answers. It shares the worker's own copy of both.
#[derive(Clone, Debug)]
pub struct AnswerSet {
    pub(super) roster: Arc<SortedQueries>,
    pub(super) ledger: AnswerCache,
}

flat_fields!(AnswerSet { roster, ledger });

impl ExchangeBatch for AnswerSet {
    fn records(&self) -> usize {
        self.roster.ids.len()
    }
}

impl AnswerSet {
    /// The id and the answer of the query with this place.
    #[inline]
    pub fn get(&self, place: u32) -> (&[u8], Answer<'_>) {
        let SortedQueries { ids, slots, text } = &*self.roster;
        (text.bytes(&ids[place as usize]), self.ledger.get(slots[place as usize] as usize))
    }

    /// The roll and the place of every query of `rolls`, in id order.
    pub fn in_order(rolls: &[Self]) -> Vec<(u32, u32)> {
        let head = |roll: u32, place: u32| {
            let SortedQueries { ids, text, .. } = &*rolls[roll as usize].roster;
            Some(Reverse((text.bytes(ids.get(place as usize)?), roll, place)))
        };
        let mut heads: BinaryHeap<_> =
            (0..rolls.len() as u32).filter_map(|roll| head(roll, 0)).collect();
        let next = || {
            let Reverse((_, roll, place)) = heads.pop()?;
            heads.extend(head(roll, place + 1));
            Some((roll, place))
        };
        std::iter::from_fn(next).collect()
    }
}

/// Delivers the rolls to the worker that they are addressed to.
pub(super) fn gather<'s>(rolls: BatchStream<'s, AnswerSet>) -> StreamVec<'s, Moment, AnswerSet> {
    let mut builder = OperatorBuilder::new("Output".to_owned(), rolls.scope());
    let mut input = BatchInput::new(&mut builder, rolls);
    let (mut output, gathered) = builder.new_output();
    builder.build(move |_| {
        move |_| input.drain(|at, roll| output.activate().give(at, &mut vec![roll]))
    });
    gathered
}
