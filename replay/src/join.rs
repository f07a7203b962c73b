//! `join`: the nearest objects of each row of another file, or of each other.

use hashbrown::HashSet;
use nearflow_model::{EventTime, Id, Query, QueryRow};
use nearflow_spatial::{InlineStr, Space};
use nearflow_workloads::read::{Cursor, InputFile, Label, LabelledQueries};

use crate::error::Result;
use crate::feed::Replay;
use crate::printer::Printer;

impl Replay {
    /// Answers each row of `left` from the final state.
    pub fn join(&mut self, left: InputFile, printer: &Printer) -> Result<()> {
        let is_live = left.is_live();
        self.answer_at_end(left.queries(self.space())?, is_live, printer)
    }

    /// Gives each object its `k` nearest others, in the order of the objects' first updates.
    pub fn self_join(&mut self, k: usize, printer: &Printer) -> Result<()> {
        let (mut seen, mut rows) = (HashSet::<Id>::new(), LabelledQueries::default());
        self.feed_showing(EventTime::END, &mut |updates, row| {
            let id = updates.arena.str(&updates.rows[row].id);
            if seen.insert(id.into()) {
                let query = QueryRow::checked(Query::of(id).k(k), Space::Plane, &mut rows.arena);
                let query = query.expect("the id and k were checked");
                rows.labels.push(Label {
                    id: query.of,
                    stamp: InlineStr::NONE,
                    time: EventTime::END,
                });
                rows.queries.push(query);
            }
        })?;
        drop(seen);
        self.answer_at_end(Cursor::of(vec![rows]), false, printer)
    }
}
