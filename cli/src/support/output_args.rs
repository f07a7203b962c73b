//! The options for the answers' format and file, and the opening of output.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use nearflow_workloads::write::{DetailColumns, Format, Sink, Style, WriteError};

use super::failure::{Failure, Result, on_early_stop};

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    /// One row a neighbour
    Csv,
    /// One JSON object a query
    Jsonl,
    /// A line from the query to each neighbour
    Geojson,
    /// The columns of the CSV
    Parquet,
    /// Those, and the lines of the GeoJSON
    Geoparquet,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Writing")]
pub struct OutputArgs {
    /// The answers' format [default: by the extension of -o, or csv]
    #[arg(long)]
    format: Option<FormatName>,
    /// Write to this file, which appears only once it is whole
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// In CSV, do not put an apostrophe before an id or a field that a spreadsheet would run as a formula
    #[arg(long)]
    raw_ids: bool,
}

impl OutputArgs {
    fn path(&self) -> &Path {
        self.output.as_deref().unwrap_or(Path::new("-"))
    }

    pub fn is_standard_output(&self) -> bool {
        self.path() == Path::new("-")
    }

    /// Makes JSON Lines the format, unless the options name one.
    pub fn default_to_jsonl(&mut self) {
        let is_csv =
            self.path().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
        if self.format.is_none() && !is_csv && matches!(self.format(), Ok(Format::Csv)) {
            self.format = Some(FormatName::Jsonl);
        }
    }

    pub fn format(&self) -> Result<Format> {
        Ok(match self.format {
            Some(FormatName::Csv) => Format::Csv,
            Some(FormatName::Jsonl) => Format::Jsonl,
            Some(FormatName::Geojson) => Format::Geojson,
            Some(FormatName::Parquet) => Format::Parquet,
            Some(FormatName::Geoparquet) => Format::Geoparquet,
            None => Format::of_path(self.path())?,
        })
    }

    /// Opens the output, which must be none of the `inputs`.
    pub fn open<'a>(&self, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Sink> {
        let is_binary = matches!(self.format()?, Format::Parquet | Format::Geoparquet);
        if is_binary && self.is_standard_output() && std::io::stdout().is_terminal() {
            return Err(Failure::Usage("Parquet is not for a terminal; add -o FILE".to_owned()));
        }
        open_sink(self.path(), inputs)
    }

    pub fn style(&self, columns: DetailColumns) -> Result<Style> {
        Ok(Style { format: self.format()?, raw_ids: self.raw_ids, columns: columns.into() })
    }
}

/// [`Sink::open`], with the half-written file removed if the command stops early.
pub fn open_sink<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Sink> {
    let sink = Sink::open(path, inputs)?;
    if let Some(partial) = sink.partial_path().map(Path::to_owned) {
        on_early_stop(move |_| drop(std::fs::remove_file(partial)));
    }
    Ok(sink)
}

/// Writes a line to standard output.
pub fn show(line: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")
        .map_err(|cause| WriteError::io("standard output", cause))?)
}
