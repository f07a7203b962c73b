//! An epoch's answers on their way, and as pages for the printer.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nearflow_engine::PendingAnswers;
use nearflow_model::AnswerTable;
use nearflow_workloads::read::LabelledQueries;
use nearflow_workloads::write::{AnswerPage, Style};

use crate::error::Result;
use crate::printer::{Page, Printer};

/// A page of this many rows stays in cache until it is written.
const PAGE_HITS: usize = 8192;

/// The queries of a batch in order, as runs of a file's rows.
pub(crate) type Labels = Vec<(Arc<LabelledQueries>, Range<usize>)>;

/// The answers to a batch of a file's queries.
pub struct PendingBatch {
    pub(crate) answers: PendingAnswers,
    pub(crate) labels: Labels,
    /// The longest answer so far, or `usize::MAX` before the first.
    pub(crate) longest: Arc<AtomicUsize>,
}

impl PendingBatch {
    /// Waits for them. They come with their queries, and with the length of the longest.
    pub fn wait(self) -> Result<(AnswerTable, Labels, usize)> {
        let answers = self.answers.wait()?;
        let most = answers.longest();
        let before = self.longest.load(Ordering::Relaxed);
        self.longest.store(
            if before == usize::MAX { most } else { before.max(most) }.max(8),
            Ordering::Relaxed,
        );
        Ok((answers, self.labels, most))
    }

    pub(crate) fn print(self, printer: &Printer) -> Result<()> {
        let style = printer.style.clone();
        printer.print(Box::new(move || {
            let (answers, labels, most) = self.wait()?;
            let (answers, per_page, mut pages, mut first) =
                (Arc::new(answers), (PAGE_HITS / most.max(1)).max(1), Vec::new(), 0);
            for (rows, taken) in labels {
                for start in taken.clone().step_by(per_page) {
                    let (rows, answers, span) = (
                        Arc::clone(&rows),
                        Arc::clone(&answers),
                        start..taken.end.min(start + per_page),
                    );
                    let (number, style) = (first + start - taken.start, style.clone());
                    pages
                        .push(Box::new(move || page(&style, &rows, span, &answers, number, most))
                            as Page);
                }
                first += taken.len();
            }
            Ok(Box::new(pages.into_iter()))
        }))
    }
}

/// The text of the queries in `span`, whose answers start at number `first`.
fn page(
    style: &Style,
    rows: &LabelledQueries,
    span: Range<usize>,
    answers: &AnswerTable,
    first: usize,
    most: usize,
) -> Vec<u8> {
    let mut page = AnswerPage::new(style, span.len() * most);
    let mut labels = rows.labels[span].iter();
    answers.for_each_in(first..first + labels.len(), |answer| {
        let label = labels.next().expect("every answer has a query");
        page.push(rows.arena.bytes(&label.stamp), rows.arena.bytes(&label.id), answer);
    });
    assert_eq!(labels.len(), 0, "every query has an answer");
    page.finish()
}
