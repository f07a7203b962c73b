//! Tables as Parquet and GeoParquet.
//!
//! Pages are formatted on many threads, but a Parquet file has one encoder. So a page holds its rows
//! in a plain form of our own, which [`ParquetEncoder`] turns into columns.

use std::sync::Arc;

use nearflow_model::{
    AnswerRef, FieldRecord, FieldValue, Neighbor, NeighborChange, change_word, put_field,
};
use nearflow_spatial::Space;
use parquet::basic::{Compression, LogicalType, Repetition, Type as PhysicalType};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::types::Type;

use super::details::{DetailColumns, put_json_value};
use super::geometry::Geometry;

/// A row group ends once its rows have taken this many bytes as pages.
const GROUP_BYTES: usize = 16 << 20;

/// What a column holds. A cell with no bytes is null.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CellType {
    Text,
    Integer,
    Double,
    Geometry,
    /// Each cell is a record of one field. The column gets the type that all have in the first row group,
    /// or else that of text.
    Value,
}

fn put_cell(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

fn put_value(out: &mut Vec<u8>, value: FieldValue<'_>) {
    let start = out.len() + 4;
    put_cell(out, &[]);
    if value != FieldValue::Null {
        put_field(out, b"", value);
        let length = (out.len() - start) as u32;
        out[start - 4..start].copy_from_slice(&length.to_le_bytes());
    }
}

/// The cells that answers and changes start with.
fn put_start(out: &mut Vec<u8>, texts: [&[u8]; 4], distance: Option<f64>) {
    texts.iter().for_each(|cell| put_cell(out, cell));
    put_cell(out, distance.map(f64::to_le_bytes).as_ref().map_or(&[], |bytes| bytes));
}

/// The cells are those of the CSV, and then any geometry.
pub(super) fn answer(
    out: &mut Vec<u8>,
    [time, query]: [&[u8]; 2],
    answer: AnswerRef<'_>,
    columns: &DetailColumns,
    has_geometry: bool,
) {
    let mut geometry = Vec::new();
    for (rank, near) in (1_i64..).zip(answer.iter()) {
        put_start(out, [time, query, &rank.to_le_bytes(), near.id.as_bytes()], near.distance);
        columns.cells(&near, |value| put_value(out, value));
        if has_geometry {
            geometry.clear();
            let shape = near
                .position
                .map(|at| Geometry::of_neighbor(answer.centre(), at.into(), columns.space));
            shape.inspect(|shape| shape.put_wkb(&mut geometry));
            put_cell(out, &geometry);
        }
    }
}

pub(super) fn change(
    out: &mut Vec<u8>,
    time: &str,
    change: NeighborChange<'_>,
    columns: &DetailColumns,
) {
    put_start(
        out,
        [time, change.query, change_word(change.entered), change.id].map(str::as_bytes),
        change.distance,
    );
    columns.cells(&change.neighbor(), |value| put_value(out, value));
}

pub(super) fn fence_row(out: &mut Vec<u8>, texts: &[&[u8]], count: Option<usize>) {
    texts.iter().for_each(|cell| put_cell(out, cell));
    count.inspect(|&count| put_cell(out, &(count as i64).to_le_bytes()));
}

pub(super) fn object(
    out: &mut Vec<u8>,
    object: &Neighbor<'_>,
    times: [FieldValue<'_>; 3],
    columns: &DetailColumns,
    has_geometry: bool,
) {
    put_cell(out, object.id.as_bytes());
    times.into_iter().for_each(|time| put_value(out, time));
    columns.cells(object, |value| put_value(out, value));
    if has_geometry {
        let mut geometry = Vec::new();
        object.position.inspect(|&at| {
            Geometry::of_neighbor(None, at.into(), columns.space).put_wkb(&mut geometry)
        });
        put_cell(out, &geometry);
    }
}

pub(super) struct ParquetEncoder {
    columns: Vec<(String, CellType)>,
    space: Space,
    /// From the first row group on, with the type of each column.
    writer: Option<(SerializedFileWriter<Vec<u8>>, Vec<PhysicalType>)>,
    /// The pages of the next row group.
    rows: Vec<u8>,
}

fn value_of(cell: &[u8]) -> FieldValue<'_> {
    FieldRecord(cell).get(b"")
}

fn type_of(cell: &[u8]) -> PhysicalType {
    match value_of(cell) {
        FieldValue::Number(_) => PhysicalType::DOUBLE,
        FieldValue::Bool(_) => PhysicalType::BOOLEAN,
        _ => PhysicalType::BYTE_ARRAY,
    }
}

fn stored_type(own: CellType, cells: &[&[u8]]) -> PhysicalType {
    let mut types = cells.iter().filter(|cell| !cell.is_empty()).map(|cell| type_of(cell));
    match own {
        CellType::Text | CellType::Geometry => PhysicalType::BYTE_ARRAY,
        CellType::Integer => PhysicalType::INT64,
        CellType::Double => PhysicalType::DOUBLE,
        CellType::Value => types
            .next()
            .filter(|&first| types.all(|other| other == first))
            .unwrap_or(PhysicalType::BYTE_ARRAY),
    }
}

impl ParquetEncoder {
    pub fn new(columns: Vec<(String, CellType)>, space: Space) -> Self {
        Self { columns, space, writer: None, rows: Vec::new() }
    }

    fn start(&self, types: &[PhysicalType]) -> Result<SerializedFileWriter<Vec<u8>>> {
        let column = |((name, own), &stored): (&(String, CellType), &PhysicalType)| {
            let is_text = stored == PhysicalType::BYTE_ARRAY && *own != CellType::Geometry;
            let column =
                Type::primitive_type_builder(name, stored).with_repetition(Repetition::OPTIONAL);
            column.with_logical_type(is_text.then_some(LogicalType::String)).build().map(Arc::new)
        };
        let columns = self.columns.iter().zip(types).map(column).collect::<Result<_>>()?;
        let schema = Type::group_type_builder("nearflow").with_fields(columns).build()?;
        let space =
            self.columns.iter().any(|column| column.1 == CellType::Geometry).then_some(self.space);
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
        SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties.build()))
    }

    /// Takes a page, and returns any bytes of the file that are ready.
    pub fn put(&mut self, mut page: &[u8]) -> Result<Vec<u8>> {
        // Groups end by the rows alone, so the file is the same however they were paged.
        while !page.is_empty() {
            let row = page;
            self.columns.iter().for_each(|_| _ = take_cell(&mut page));
            self.rows.extend_from_slice(&row[..row.len() - page.len()]);
            if self.rows.len() >= GROUP_BYTES {
                self.write_group()?;
            }
        }
        Ok(self
            .writer
            .as_mut()
            .map(|(writer, _)| std::mem::take(writer.inner_mut()))
            .unwrap_or_default())
    }

    /// The rest of the file.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.write_group()?;
        self.writer.map_or(Ok(Vec::new()), |(writer, _)| writer.into_inner())
    }

    fn write_group(&mut self) -> Result<()> {
        let rows = bytes::Bytes::from(std::mem::take(&mut self.rows));
        let (mut columns, mut rest) = (vec![Vec::new(); self.columns.len()], &rows[..]);
        while !rest.is_empty() {
            columns.iter_mut().for_each(|column| column.push(take_cell(&mut rest)));
        }
        if self.writer.is_none() {
            let types = Vec::from_iter(
                self.columns.iter().zip(&columns).map(|(own, cells)| stored_type(own.1, cells)),
            );
            self.writer = Some((self.start(&types)?, types));
        }
        let Some((writer, types)) = self.writer.as_mut().filter(|_| !rows.is_empty()) else {
            return Ok(());
        };
        let mut group = writer.next_row_group()?;
        let word = |cell: &[u8]| cell.last_chunk().copied().unwrap_or([0; 8]);
        for (((name, own), &stored), cells) in self.columns.iter().zip(&*types).zip(&columns) {
            let is_misfit = |cell: &&[u8]| !cell.is_empty() && type_of(cell) != stored;
            if *own == CellType::Value
                && stored != PhysicalType::BYTE_ARRAY
                && cells.iter().any(is_misfit)
            {
                return Err(ParquetError::General(format!(
                    "the field {name:?} has another type than in its first rows, which a column cannot; write CSV or JSON Lines"
                )));
            }
            match stored {
                PhysicalType::INT64 => write_column::<Int64Type>(&mut group, cells, |cell| {
                    i64::from_le_bytes(word(cell))
                }),
                PhysicalType::DOUBLE => write_column::<DoubleType>(&mut group, cells, |cell| {
                    f64::from_le_bytes(word(cell))
                }),
                PhysicalType::BOOLEAN => write_column::<BoolType>(&mut group, cells, |cell| {
                    value_of(cell) == true.into()
                }),
                _ if *own == CellType::Value => {
                    write_column::<ByteArrayType>(&mut group, cells, |cell| as_text(value_of(cell)))
                }
                _ => write_column::<ByteArrayType>(&mut group, cells, |cell| {
                    ByteArray::from(rows.slice_ref(cell))
                }),
            }?;
        }
        group.close().map(drop)
    }
}

fn as_text(value: FieldValue<'_>) -> ByteArray {
    let mut text = Vec::new();
    match value {
        FieldValue::Text(own) => text.extend_from_slice(own.as_bytes()),
        _ => put_json_value(&mut text, value),
    }
    text.into()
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
