//! Writing answers: formatted on the thread pool, and written in order.

mod csv;
pub mod json;
mod sink;

use std::fmt::Debug;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use clap::{Args, ValueEnum};
use nearflow_model::{AnswerChange, AnswerRef};
use nearflow_spatial::Space;
use nearflow_workloads::parallel::map_ahead;

use crate::failure::{Failure, Result};
pub(crate) use sink::Sink;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// One row a neighbour
    Csv,
    /// One JSON object a query
    Jsonl,
    /// A line from the query to each neighbour
    Geojson,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Writing")]
pub struct OutputArgs {
    /// The answers' format [default: by the extension of -o, or csv]
    #[arg(long)]
    format: Option<Format>,
    /// Write to this file, which appears only once it is whole
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// In CSV, do not put an apostrophe before an id that a spreadsheet would run as a formula
    #[arg(long)]
    raw_ids: bool,
}

impl OutputArgs {
    pub fn is_standard_output(&self) -> bool {
        self.output.as_ref().is_none_or(|path| path == Path::new("-"))
    }

    pub fn format(&self) -> Result<Format> {
        let extension = self
            .output
            .as_ref()
            .and_then(|path| path.extension()?.to_str())
            .map(str::to_ascii_lowercase);
        match (self.format, extension.as_deref()) {
            (Some(format), _) => Ok(format),
            (None, Some("jsonl" | "ndjson" | "json")) => Ok(Format::Jsonl),
            (None, Some("geojson")) => Ok(Format::Geojson),
            (
                None,
                Some(
                    other @ ("gz" | "zip" | "zst" | "tsv" | "xls" | "xlsx" | "parquet" | "shp"
                    | "gpkg" | "kml"),
                ),
            ) => Err(Failure::Usage(format!(
                "nearflow does not write .{other}; use .csv, .jsonl or .geojson, or give --format"
            ))),
            (None, _) => Ok(Format::Csv),
        }
    }

    /// Opens the output, which must be none of the `inputs`.
    pub fn open<'a>(&self, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Sink> {
        self.format()?;
        Sink::open(self.output.as_deref().unwrap_or(Path::new("-")), inputs)
    }

    pub fn style(&self, space: Space) -> Result<Style> {
        Ok(Style { format: self.format()?, raw_ids: self.raw_ids, space })
    }
}

/// Writes a line to standard output.
pub fn show(line: impl std::fmt::Display) -> Result<()> {
    writeln!(std::io::stdout(), "{line}")
        .map_err(|cause| Failure::writing("standard output", &cause))
}

/// How answers are spelled.
#[derive(Clone, Copy)]
pub struct Style {
    pub format: Format,
    raw_ids: bool,
    space: Space,
}

impl Style {
    /// For a file of changes: JSON Lines if its name says so, and otherwise CSV.
    pub fn for_changes(path: &Path) -> Self {
        let options = OutputArgs { format: None, output: Some(path.to_owned()), raw_ids: false };
        let format =
            options.format().ok().filter(|&format| format == Format::Jsonl).unwrap_or(Format::Csv);
        Self { format, raw_ids: false, space: Space::Plane }
    }

    /// Whether the format shows where the neighbours are.
    pub fn needs_positions(&self) -> bool {
        self.format == Format::Geojson
    }

    /// Appends one change.
    pub fn change(&self, out: &mut Vec<u8>, time: &str, change: &AnswerChange) {
        let (AnswerChange { query, id, distance, .. }, word) = (change, change.word());
        if self.format != Format::Csv {
            return json::change(out, time, query, word, id, *distance);
        }
        for text in [time, query, word, id] {
            csv::cell(out, text.as_bytes(), self.raw_ids);
            out.push(b',');
        }
        distance.inspect(|&distance| {
            out.extend_from_slice(zmij::Buffer::new().format_finite(distance).as_bytes())
        });
        out.push(b'\n');
    }

    /// Appends one query's answer. `time` is empty for an untimed query.
    #[inline]
    pub fn answer(&self, out: &mut Vec<u8>, time: &[u8], query: &[u8], answer: AnswerRef<'_>) {
        match self.format {
            Format::Csv => csv::answer(out, time, query, answer, self.raw_ids),
            Format::Jsonl => json::answer(out, time, query, answer),
            Format::Geojson => json::features(out, time, query, answer, self.space),
        }
    }
}

/// Formats a piece of the output.
pub type Page = Box<dyn FnOnce() -> Vec<u8> + Send>;
/// Waits for a batch of answers, and cuts it into pages.
pub type Job = Box<dyn FnOnce() -> Box<dyn Iterator<Item = Page> + Send> + Send>;

/// Writes the pages of jobs in the order given. A failure to write ends the process.
pub struct Printer {
    jobs: SyncSender<Job>,
    thread: JoinHandle<Sink>,
    format: Format,
}

impl Printer {
    pub const ANSWERS_HEADER: &str = "time,query,rank,id,distance\n";
    pub const CHANGES_HEADER: &str = "time,query,change,id,distance\n";

    /// Starts the output, with `header` if it is CSV. At most `ahead` jobs wait their turn.
    pub fn start(mut sink: Sink, format: Format, header: &'static str, ahead: usize) -> Self {
        let (jobs, queue) = sync_channel::<Job>(ahead);
        let thread = std::thread::spawn(move || {
            let opening = match format {
                Format::Csv => header,
                Format::Jsonl => "",
                Format::Geojson => json::OPENING,
            };
            let mut write = |bytes: &[u8]| {
                sink.write_all(bytes)
                    .and_then(|()| sink.flush())
                    .unwrap_or_else(|cause| sink.blame(&cause).exit());
            };
            write(opening.as_bytes());
            // Every feature starts with a comma, which the first must lose.
            let mut skipped = usize::from(format == Format::Geojson);
            let mut put = |page: Vec<u8>| {
                if !page.is_empty() {
                    write(&page[std::mem::take(&mut skipped)..]);
                }
            };
            for pages in queue.into_iter().map(|job| job()) {
                // Passing a lone page between threads would take longer than formatting it.
                if pages.size_hint().1.is_some_and(|count| count <= 1) {
                    pages.for_each(|page| put(page()));
                } else {
                    map_ahead(pages, |page| page()).for_each(&mut put);
                }
            }
            sink
        });
        Self { jobs, thread, format }
    }

    pub fn print(&self, job: Job) {
        self.jobs.send(job).expect("the printer runs until it is finished");
    }

    /// Writes all that was given. The output is whole only once the sink is committed.
    pub fn finish(self) -> Result<Sink> {
        drop(self.jobs);
        let mut sink = self.thread.join().expect("a panic ends the process");
        if self.format == Format::Geojson {
            sink.write_all(json::CLOSING.as_bytes()).map_err(|cause| sink.blame(&cause))?;
        }
        Ok(sink)
    }
}
