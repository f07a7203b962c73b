//! The formats that answers and changes are written in.

use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;

use nearflow_model::{AnswerRef, Details, FieldValue, Neighbor, NeighborChange, change_word};

use super::decimal::put_decimal;
use super::details::{DetailColumns, put_json_member};
use super::error::WriteError;
use super::parquet::CellType;
use super::{csv, json, parquet};

const EVENT_COLUMNS: [&str; 4] = ["time", "fence", "change", "id"];

/// What the rows of an output are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputRows {
    /// There will be none, so a CSV file has no header.
    Nothing,
    /// The neighbours in answers.
    Answers,
    /// Those that enter and leave answers.
    Changes,
    /// Objects, as a file of updates has them.
    Objects,
    /// Those that enter and leave fences.
    Events,
    /// The fences' counts.
    Counts,
}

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
#[derive(Clone)]
pub struct Style {
    /// The format.
    pub format: Format,
    /// Whether CSV leaves alone text that a spreadsheet would run as a formula.
    pub raw_ids: bool,
    /// What follows each distance. Its space also decides where a GeoJSON line is cut.
    pub columns: Arc<DetailColumns>,
}

impl Style {
    /// For a file of changes: JSON Lines if its name says so, and otherwise CSV.
    pub fn for_changes(path: &Path) -> Self {
        let is_jsonl = matches!(Format::of_path(path), Ok(Format::Jsonl));
        let format = if is_jsonl { Format::Jsonl } else { Format::Csv };
        Self { format, raw_ids: false, columns: Arc::default() }
    }

    /// Whether it shows where the neighbours are.
    pub fn has_positions(&self) -> bool {
        self.format.has_geometry() || self.columns.details.has(Details::POSITION)
    }

    /// The columns of a table.
    pub(super) fn table(&self, rows: OutputRows) -> Vec<(String, CellType)> {
        use CellType::{Double, Geometry, Integer, Text, Value};
        let third = if rows == OutputRows::Changes { ("change", Text) } else { ("rank", Integer) };
        let first = match rows {
            OutputRows::Objects => {
                vec![("id", Text), ("time", Value), ("expires", Value), ("key_expires", Value)]
            }
            OutputRows::Events => EVENT_COLUMNS.map(|name| (name, Text)).into(),
            OutputRows::Counts => vec![("time", Text), ("fence", Text), ("count", Integer)],
            _ => vec![("time", Text), ("query", Text), third, ("id", Text), ("distance", Double)],
        };
        let mut all = Vec::from_iter(first.into_iter().map(|(name, own)| (name.to_owned(), own)));
        all.extend(self.columns.names().into_iter().map(|name| (name, Value)));
        all.extend(self.format.has_geometry().then(|| ("geometry".to_owned(), Geometry)));
        all
    }

    /// The first line of a CSV file of these rows.
    pub fn csv_header(&self, rows: OutputRows) -> Vec<u8> {
        let mut header = Vec::new();
        for (name, _) in self.table(rows) {
            csv::next_value(&mut header, name.as_str().into(), self.raw_ids);
        }
        header.push(b'\n');
        // Each value comes with a comma before it.
        header.split_off(1)
    }

    fn end_csv_row(&self, out: &mut Vec<u8>, neighbor: &Neighbor<'_>) {
        self.columns.cells(neighbor, |value| csv::next_value(out, value, self.raw_ids));
    }

    /// Appends one change.
    pub fn change(&self, out: &mut Vec<u8>, time: &str, change: NeighborChange<'_>) {
        match self.format {
            Format::Csv => {}
            Format::Parquet | Format::Geoparquet => {
                return parquet::change(out, time, change, &self.columns);
            }
            _ => return json::change(out, time, change, &self.columns),
        }
        for text in [time, change.query, change_word(change.entered), change.id] {
            csv::cell(out, text.as_bytes(), self.raw_ids);
            out.push(b',');
        }
        change.distance.inspect(|&distance| put_decimal(out, distance));
        if self.columns.details != Details::NONE {
            self.end_csv_row(out, &change.neighbor());
        }
        out.push(b'\n');
    }

    /// Appends an event: its time, which may be empty, its fence, its change and its object.
    pub fn event(&self, out: &mut Vec<u8>, texts: [&[u8]; 4]) {
        self.fence_row(out, &texts, None);
    }

    /// Appends a time and a fence, with its count.
    pub fn count(&self, out: &mut Vec<u8>, texts: [&[u8]; 2], count: usize) {
        self.fence_row(out, &texts, Some(count));
    }

    fn fence_row(&self, out: &mut Vec<u8>, texts: &[&[u8]], count: Option<usize>) {
        let mut digits = itoa::Buffer::new();
        match self.format {
            Format::Csv => {
                for text in
                    texts.iter().copied().chain(count.map(|count| digits.format(count).as_bytes()))
                {
                    csv::cell(out, text, self.raw_ids);
                    out.push(b',');
                }
                out.pop();
                out.push(b'\n');
            }
            Format::Parquet | Format::Geoparquet => parquet::fence_row(out, texts, count),
            Format::Jsonl | Format::Geojson => {
                json::fence_row(out, EVENT_COLUMNS.into_iter().zip(texts.iter().copied()), count)
            }
        }
    }

    /// Appends one query's answer. `time` is empty for an untimed query.
    #[inline]
    pub fn answer(&self, out: &mut Vec<u8>, time: &[u8], query: &[u8], answer: AnswerRef<'_>) {
        let (columns, labels) = (&*self.columns, [time, query]);
        match self.format {
            Format::Csv if columns.details == Details::NONE => {
                csv::answer(out, labels, answer, self.raw_ids, |_| {})
            }
            Format::Csv => {
                let mut neighbors = answer.iter();
                let end_row = |out: &mut Vec<u8>| {
                    neighbors.next().iter().for_each(|near| self.end_csv_row(out, near))
                };
                csv::answer(out, labels, answer, self.raw_ids, end_row)
            }
            Format::Jsonl => json::answer(out, time, query, answer, columns),
            Format::Geojson => json::features(out, time, query, answer, columns),
            Format::Parquet | Format::Geoparquet => {
                parquet::answer(out, labels, answer, columns, self.format.has_geometry())
            }
        }
    }

    /// Appends an object. Its `times` are those of its report, of its expiry, and of its Redis key's.
    pub fn object(&self, out: &mut Vec<u8>, object: &Neighbor<'_>, times: [Option<&str>; 3]) {
        let cells = times.map(|time| time.map_or(FieldValue::Null, FieldValue::Text));
        let members = |out: &mut Vec<u8>| {
            let named = ["time", "expires", "key_expires"].into_iter().zip(cells);
            named
                .filter(|own| own.1 != FieldValue::Null)
                .for_each(|(key, value)| put_json_member(out, key, value));
            self.columns.put_json(out, object);
        };
        match self.format {
            Format::Csv => {
                csv::cell(out, object.id.as_bytes(), self.raw_ids);
                cells.into_iter().for_each(|value| csv::next_value(out, value, self.raw_ids));
                self.end_csv_row(out, object);
                out.push(b'\n');
            }
            Format::Jsonl => {
                out.extend_from_slice(br#"{"id":"#);
                json::put(out, &object.id);
                members(out);
                out.extend_from_slice(b"}\n");
            }
            Format::Geojson => {
                out.extend_from_slice(b",\n");
                json::point_feature(out, object, members);
            }
            Format::Parquet | Format::Geoparquet => {
                parquet::object(out, object, cells, &self.columns, self.format.has_geometry())
            }
        }
    }
}
