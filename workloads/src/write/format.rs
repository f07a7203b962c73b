//! The formats that answers and changes are written in.

use std::fmt::Debug;
use std::path::Path;

use nearflow_model::{AnswerRef, NeighborChange, change_word};
use nearflow_spatial::Space;

use super::error::WriteError;
use super::{csv, json, parquet};

/// The CSV header of answers.
pub const ANSWERS_HEADER: &str = "time,query,rank,id,distance\n";
/// The CSV header of changes.
pub const CHANGES_HEADER: &str = "time,query,change,id,distance\n";

/// An output format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// One row a neighbour.
    Csv,
    /// One JSON object a query.
    Jsonl,
    /// A feature for each neighbour.
    Geojson,
    /// The columns of the CSV.
    Parquet,
    /// Those, and the geometry of the GeoJSON.
    Geoparquet,
}

impl Format {
    /// The format that a file's name suggests. A name that promises another format is refused.
    pub fn of_path(path: &Path) -> Result<Self, WriteError> {
        const NOT_WRITTEN: [&str; 9] =
            ["gz", "zip", "zst", "tsv", "xls", "xlsx", "shp", "gpkg", "kml"];
        let extension = path.extension().and_then(|extension| extension.to_str());
        match extension.unwrap_or_default().to_ascii_lowercase().as_str() {
            "jsonl" | "ndjson" | "json" => Ok(Self::Jsonl),
            "geojson" => Ok(Self::Geojson),
            "parquet" | "pq" => Ok(Self::Parquet),
            "geoparquet" => Ok(Self::Geoparquet),
            other if NOT_WRITTEN.contains(&other) => Err(WriteError::Refused(format!(
                "nearflow does not write .{other}; use .csv, .jsonl, .geojson or .parquet, or give --format"
            ))),
            _ => Ok(Self::Csv),
        }
    }

    /// Whether it shows where the neighbours are.
    pub fn has_geometry(self) -> bool {
        matches!(self, Self::Geojson | Self::Geoparquet)
    }
}

/// How answers are spelled.
#[derive(Clone, Copy)]
pub struct Style {
    /// The format.
    pub format: Format,
    /// Whether CSV leaves alone an id that a spreadsheet would run as a formula.
    pub raw_ids: bool,
    /// The space, which decides where a GeoJSON line is cut.
    pub space: Space,
}

impl Style {
    /// For a file of changes: JSON Lines if its name says so, and otherwise CSV.
    pub fn for_changes(path: &Path) -> Self {
        let is_jsonl = matches!(Format::of_path(path), Ok(Format::Jsonl));
        let format = if is_jsonl { Format::Jsonl } else { Format::Csv };
        Self { format, raw_ids: false, space: Space::Plane }
    }

    /// Appends one change.
    pub fn change(&self, out: &mut Vec<u8>, time: &str, change: NeighborChange<'_>) {
        let (NeighborChange { query, id, distance, .. }, word) =
            (change, change_word(change.entered));
        match self.format {
            Format::Csv => {}
            Format::Parquet | Format::Geoparquet => return parquet::change(out, time, change),
            _ => return json::change(out, time, query, word, id, distance),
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
            Format::Parquet => parquet::answer(out, time, query, answer, None),
            Format::Geoparquet => parquet::answer(out, time, query, answer, Some(self.space)),
        }
    }
}
