//! `join`: the nearest objects of each row of another file, or of each other.

use hashbrown::HashMap;
use nearflow_model::flat::Sparse;
use nearflow_model::{Details, EventTime, Filter, Id, Query, QueryRow, Selector};
use nearflow_spatial::{InlineStr, Space};
use nearflow_workloads::read::{Cursor, InputFile, Label, LabelledQueries};

use crate::error::Result;
use crate::feed::Replay;
use crate::printer::Printer;

/// What each object of a file asks of the others.
#[derive(Clone, Copy)]
pub struct SelfJoin<'a> {
    /// How many neighbours, if not the default.
    pub k: Option<usize>,
    /// How far they may be.
    pub radius: Option<f64>,
    /// Whether they must have its kind.
    pub is_by_kind: bool,
    /// What they must pass.
    pub filter: Option<&'a Filter>,
    /// What is wanted of each.
    pub details: Details,
}

impl Replay {
    /// Answers each row of `left` from the final state.
    pub fn join(&mut self, left: InputFile, printer: &Printer) -> Result<()> {
        let is_live = left.is_live();
        self.answer_at_end(left.queries(self.space())?, is_live, printer)
    }

    /// Gives each object its nearest others, in the order of the objects' first updates.
    pub fn self_join(&mut self, join: SelfJoin<'_>, printer: &Printer) -> Result<()> {
        let (mut numbers, mut rows) = (HashMap::<Id, u32>::new(), LabelledQueries::default());
        self.feed_showing(EventTime::END, &mut |updates, row| {
            let (id, kind) = (updates.arena.str(&updates.rows[row].id), updates.kinds.at(row));
            let kind = if join.is_by_kind { updates.arena.str(&kind) } else { "" };
            let number = *numbers.entry(id.into()).or_insert(rows.queries.len() as u32) as usize;
            // An object's group is that of its last report.
            if rows.queries.get(number).is_some_and(|query| {
                Selector::read(rows.arena.bytes(&query.selector)).kind == kind.as_bytes()
            }) {
                return;
            }
            let query = join.k.into_iter().fold(Query::of(id).kind(kind), Query::k);
            let query = join.radius.into_iter().fold(query, Query::radius);
            let query = join.details.asked_by(join.filter.into_iter().fold(query, Query::filter));
            let query = QueryRow::checked(query, Space::Plane, &mut rows.arena)
                .expect("all its parts were checked");
            if number == rows.queries.len() {
                rows.labels.push(Label {
                    id: query.of,
                    stamp: InlineStr::NONE,
                    time: EventTime::END,
                });
                rows.queries.push(query);
            } else {
                rows.queries[number] = query;
            }
        })?;
        drop(numbers);
        self.answer_at_end(Cursor::of(vec![rows]), false, printer)
    }
}
