//! A whole output in one format: its opening, its pages and its closing.

use parquet::errors::ParquetError;

use super::error::WriteError;
use super::format::{Format, OutputRows, Style};
use super::json;
use super::parquet::ParquetEncoder;
use super::sink::Sink;

/// Takes the pages that a [`Style`] has formatted, in order.
pub struct PageWriter {
    sink: Sink,
    format: Format,
    is_empty: bool,
    parquet: Option<ParquetEncoder>,
}

fn failure(error: ParquetError) -> WriteError {
    WriteError::io("Parquet", std::io::Error::other(error))
}

impl PageWriter {
    /// Starts an output of these rows.
    pub fn start(mut sink: Sink, style: &Style, rows: OutputRows) -> Result<Self, WriteError> {
        let mut parquet = None;
        match style.format {
            Format::Csv if rows == OutputRows::Nothing => {}
            Format::Csv => sink.put(&style.csv_header(rows))?,
            Format::Jsonl => {}
            Format::Geojson => sink.put(json::OPENING.as_bytes())?,
            Format::Parquet | Format::Geoparquet => {
                parquet = Some(ParquetEncoder::new(style.table(rows), style.columns.space));
            }
        }
        Ok(Self { sink, format: style.format, is_empty: true, parquet })
    }

    /// Writes a page. In a format of text, a reader of a stream sees it at once.
    pub fn put(&mut self, page: &[u8]) -> Result<(), WriteError> {
        if page.is_empty() {
            return Ok(());
        }
        // Every feature starts with a comma, which the first must lose.
        let skipped = std::mem::take(&mut self.is_empty) && self.format == Format::Geojson;
        match &mut self.parquet {
            Some(encoder) => self.sink.put(&encoder.put(page).map_err(failure)?),
            None => self.sink.put(&page[usize::from(skipped)..]),
        }
    }

    /// Writes the end. The output is whole only once the sink is committed.
    pub fn finish(mut self) -> Result<Sink, WriteError> {
        match self.parquet {
            Some(encoder) => self.sink.put(&encoder.finish().map_err(failure)?)?,
            None if self.format == Format::Geojson => self.sink.put(json::CLOSING.as_bytes())?,
            None => {}
        }
        Ok(self.sink)
    }
}
