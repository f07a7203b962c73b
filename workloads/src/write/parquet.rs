//! Answers and changes as Parquet and GeoParquet.
//!
//! Pages are formatted on many threads, but a Parquet file has one encoder. So a page holds its rows
//! in a plain form of our own, which [`ParquetEncoder`] turns into columns.

use std::sync::Arc;

use nearflow_model::{AnswerRef, NeighborChange, change_word};
use nearflow_spatial::Space;
use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use super::geometry::Geometry;

/// A row group ends once its rows have taken this many bytes as pages.
const GROUP_BYTES: usize = 16 << 20;

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

/// The cells are those of the CSV, and then the geometry. An empty one is null.
fn put_row(
    out: &mut Vec<u8>,
    [time, query, third, id]: [&[u8]; 4],
    distance: Option<f64>,
    geometry: &[u8],
) {
    let distance = distance.map(f64::to_le_bytes);
    let cells = [time, query, third, id, distance.as_ref().map_or(&[], |bytes| bytes), geometry];
    cells.iter().for_each(|cell| put_bytes(out, cell));
}

/// With a geometry if a `space` is given.
pub(super) fn answer(
    out: &mut Vec<u8>,
    time: &[u8],
    query: &[u8],
    answer: AnswerRef<'_>,
    space: Option<Space>,
) {
    let mut geometry = Vec::new();
    for (rank, neighbor) in (1_i64..).zip(answer.iter()) {
        geometry.clear();
        if let Some((space, position)) = space.zip(neighbor.position) {
            Geometry::of_neighbor(answer.centre(), position.into(), space).put_wkb(&mut geometry);
        }
        put_row(
            out,
            [time, query, &rank.to_le_bytes(), neighbor.id.as_bytes()],
            neighbor.distance,
            &geometry,
        );
    }
}

pub(super) fn change(out: &mut Vec<u8>, time: &str, change: NeighborChange<'_>) {
    put_row(
        out,
        [time, change.query, change_word(change.entered), change.id].map(str::as_bytes),
        change.distance,
        &[],
    );
}

pub(super) struct ParquetEncoder {
    writer: SerializedFileWriter<Vec<u8>>,
    /// The pages of the next row group.
    rows: Vec<u8>,
    has_ranks: bool,
    has_geometry: bool,
}

impl ParquetEncoder {
    /// With a geometry if a `space` is given.
    pub fn new(has_ranks: bool, space: Option<Space>) -> Result<Self> {
        let third = if has_ranks { "int64 rank" } else { "binary change (STRING)" };
        let geometry = space.map_or("", |_| "optional binary geometry;");
        let schema = parse_message_type(&format!(
            "message nearflow {{ optional binary time (STRING); optional binary query (STRING); optional {third};
             optional binary id (STRING); optional double distance; {geometry} }}"
        ))?;
        let geo = space.map(|space| {
            let mut column = serde_json::json!({"encoding": "WKB", "geometry_types": []});
            // No `crs` means longitude and latitude, and a null one that it is not known.
            if space != Space::Sphere {
                column["crs"] = serde_json::Value::Null;
            }
            let geo = serde_json::json!({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}});
            vec![KeyValue::new("geo".to_owned(), geo.to_string())]
        });
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_key_value_metadata(geo);
        for unrepeated in ["distance", "geometry"] {
            properties = properties.set_column_dictionary_enabled(unrepeated.into(), false);
        }
        let writer =
            SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties.build()))?;
        Ok(Self { writer, rows: Vec::new(), has_ranks, has_geometry: space.is_some() })
    }

    /// Takes a page, and returns any bytes of the file that are ready.
    pub fn put(&mut self, mut page: &[u8]) -> Result<Vec<u8>> {
        // Groups end by the rows alone, so the file is the same however they were paged.
        while !page.is_empty() {
            let row = page;
            (0..6).for_each(|_| _ = take_cell(&mut page));
            self.rows.extend_from_slice(&row[..row.len() - page.len()]);
            if self.rows.len() >= GROUP_BYTES {
                self.write_group()?;
            }
        }
        Ok(std::mem::take(self.writer.inner_mut()))
    }

    /// The rest of the file.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        if !self.rows.is_empty() {
            self.write_group()?;
        }
        self.writer.into_inner()
    }

    fn write_group(&mut self) -> Result<()> {
        let rows = bytes::Bytes::from(std::mem::take(&mut self.rows));
        let (mut columns, mut rest) = ([const { Vec::new() }; 6], &rows[..]);
        while !rest.is_empty() {
            columns.iter_mut().for_each(|column| column.push(take_cell(&mut rest)));
        }
        let mut group = self.writer.next_row_group()?;
        let word = |cell: &[u8]| cell.try_into().unwrap_or([0; 8]);
        for (i, cells) in columns.iter().enumerate().take(5 + usize::from(self.has_geometry)) {
            match i {
                2 if self.has_ranks => write_column::<Int64Type>(&mut group, cells, |cell| {
                    i64::from_le_bytes(word(cell))
                }),
                4 => write_column::<DoubleType>(&mut group, cells, |cell| {
                    f64::from_le_bytes(word(cell))
                }),
                _ => write_column::<ByteArrayType>(&mut group, cells, |cell| {
                    ByteArray::from(rows.slice_ref(cell))
                }),
            }?;
        }
        group.close().map(drop)
    }
}

fn take_cell<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let (length, after) = rest.split_first_chunk().expect("pages hold whole rows");
    let cell;
    (cell, *rest) = after.split_at(u32::from_le_bytes(*length) as usize);
    cell
}

fn write_column<T: DataType>(
    group: &mut SerializedRowGroupWriter<'_, Vec<u8>>,
    cells: &[&[u8]],
    value: impl Fn(&[u8]) -> T::T,
) -> Result<()> {
    let mut column = group.next_column()?.expect("the schema has a column for each cell");
    for cells in cells.chunks(4096) {
        let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(!cell.is_empty())));
        let values =
            Vec::from_iter(cells.iter().filter(|cell| !cell.is_empty()).map(|cell| value(cell)));
        column.typed::<T>().write_batch(&values, Some(&levels), None)?;
    }
    column.close()
}
