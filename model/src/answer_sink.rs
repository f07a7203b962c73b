//! Taking answers on the worker that has found them, while they are still in its cache.

use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;

use crate::answer_rows::AnswerRows;
use crate::flat::{Codec, Damaged, Flat};

/// A place that several workers write answers to at once.
pub trait AnswerSink: Send + Sync {
    /// Each answer belongs in the row that is `first_row` plus the number of its origin.
    fn take(&self, first_row: usize, answers: &AnswerRows);
}

/// The sink of some queries, if they have one.
///
/// An answer that it has taken is empty in the table of their answers. It gets only those that are whole
/// after one visit, and that visit must be in the process that asked: a sink is not sent to another.
#[derive(Clone, Default)]
pub struct LocalSink {
    /// The sink.
    pub sink: Option<Arc<dyn AnswerSink>>,
    /// The row of the first query.
    pub first_row: usize,
    /// Once they are in the dataflow, the worker that they entered at.
    pub worker: usize,
}

impl fmt::Debug for LocalSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalSink").field("first_row", &self.first_row).finish_non_exhaustive()
    }
}

impl Flat for LocalSink {
    fn size(&self) -> usize {
        0
    }

    fn write<C: Codec>(&self, _: &mut impl Write) -> io::Result<()> {
        Ok(())
    }

    fn read<C: Codec>(_: &mut &[u8]) -> Result<Self, Damaged> {
        Ok(Self::default())
    }
}
