//! An opened Parquet file, and its rows as chunks.

use std::io;
use std::sync::Arc;

use nearflow_model::contain_panic;
use parquet::basic::{ConvertedType, Type};
use parquet::column::reader::get_column_reader;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader as _, SerializedFileReader};

use super::leaves::{
    Meaning, PrimaryGeometry, SchemaLeaf, geo_metadata, has_curved_edges, meaning, primary_geometry,
};
use super::pages::{CheckedPages, ParquetBytes};
use super::strings::StringPages;
use super::values::LeafReader;
use crate::read::bytes::FileReader;
use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::limits::MAX_COLUMNS;
use crate::read::syntax::{
    Chunk, Chunks, ColumnNames, ColumnValues, FileStart, LEAST_SAMPLE_ROWS, Syntax, chunks_of,
    sample_rows,
};

const BATCH_ROWS: usize = 16_384;

#[derive(Clone)]
pub(crate) struct ParquetFile {
    reader: Arc<SerializedFileReader<ParquetBytes>>,
    leaves: Vec<SchemaLeaf>,
}

/// Runs a step of the library, which panics at some kinds of damage.
fn guarded<T>(step: impl FnOnce() -> Result<T, ParquetError>) -> Result<T, ReadError> {
    let damaged = |cause: &str| {
        let cause = cause.trim_start_matches("Parquet error: ").escape_debug().to_string();
        ReadError::new(format_args!("the Parquet file is damaged, or cannot be read: {cause:.300}"))
    };
    match contain_panic("the Parquet file is damaged", step) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(ParquetError::External(cause)))
            if cause
                .downcast_ref::<io::Error>()
                .is_some_and(|cause| cause.raw_os_error().is_some()) =>
        {
            Err(ReadError::System(cause.to_string()))
        }
        Ok(Err(error)) => Err(damaged(&error.to_string())),
        Err(panic) => Err(damaged(&panic)),
    }
}

impl ParquetFile {
    pub fn open(bytes: FileReader) -> Result<Self, ReadError> {
        let reader = Arc::new(guarded(|| SerializedFileReader::new(ParquetBytes(bytes)))?);
        let mut file = Self { reader: Arc::clone(&reader), leaves: Vec::new() };
        let about = reader.metadata().file_metadata();
        if about.schema_descr().num_columns() > MAX_COLUMNS {
            return Err(ReadError::new(format_args!("there are more than {MAX_COLUMNS} columns")));
        }
        let rows = reader.metadata().row_groups().iter().map(|group| i128::from(group.num_rows()));
        if rows.clone().any(|rows| rows < 0) || rows.sum::<i128>() != about.num_rows().into() {
            return Err(ReadError::new("the Parquet file is damaged: its counts of rows disagree"));
        }
        let (primary, mut column) = (primary_geometry(about).map(|primary| primary.name), 0);
        let geo = geo_metadata(about);
        for (index, descriptor) in about.schema_descr().columns().iter().enumerate() {
            let Some(meaning) = meaning(descriptor) else { continue };
            let mut leaf = SchemaLeaf {
                index,
                column,
                name: descriptor.path().string(),
                meaning,
                has_curved_edges: has_curved_edges(descriptor, geo.as_ref()),
            };
            let is_binary = descriptor.physical_type() == Type::BYTE_ARRAY
                && descriptor.converted_type() == ConvertedType::NONE;
            if is_binary
                && (primary.as_ref() == Some(&leaf.name)
                    || guarded(|| file.starts_with_point(&leaf))?)
            {
                leaf.meaning = Meaning::Geometry;
            }
            column += leaf.column_names().len();
            file.leaves.push(leaf);
        }
        Ok(file)
    }

    /// Whether a binary leaf holds points, though nothing says so.
    fn starts_with_point(&self, leaf: &SchemaLeaf) -> Result<bool, ParquetError> {
        let Some(group) = self.first_group() else { return Ok(false) };
        let rows =
            (self.reader.metadata().row_group(group).num_rows() as usize).min(LEAST_SAMPLE_ROWS);
        let (geometry, mut chunk) =
            (SchemaLeaf { meaning: Meaning::Geometry, ..leaf.clone() }, Chunk::default());
        self.leaf_reader(group, &geometry, true)?.read(rows, &mut chunk)?;
        Ok(
            matches!(&chunk.decoded.columns[0].1, ColumnValues::Numbers(xs) if xs.iter().any(|x| !x.is_nan())),
        )
    }

    fn is_text(&self, leaf: &SchemaLeaf) -> bool {
        let stored = self
            .reader
            .metadata()
            .file_metadata()
            .schema_descr()
            .column(leaf.index)
            .physical_type();
        leaf.meaning == Meaning::Plain
            && matches!(stored, Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY)
    }

    fn first_group(&self) -> Option<usize> {
        self.reader.metadata().row_groups().iter().position(|group| group.num_rows() > 0)
    }

    fn leaf_reader(
        &self,
        group: usize,
        leaf: &SchemaLeaf,
        is_numeric: bool,
    ) -> Result<LeafReader, ParquetError> {
        let descriptor = self.reader.metadata().file_metadata().schema_descr().column(leaf.index);
        let defined = descriptor.max_def_level();
        let pages = self.reader.get_row_group(group)?.get_column_page_reader(leaf.index)?;
        let strings = StringPages::suit(self.reader.metadata().row_group(group).column(leaf.index))
            .then(StringPages::new);
        let shown = if strings.is_some() {
            StringPages::leaf_of_places(&descriptor)?.into()
        } else {
            descriptor
        };
        let pages = CheckedPages { pages, has_levels: defined > 0, strings: strings.clone() };
        let reader = get_column_reader(shown, Box::new(pages));
        Ok(LeafReader { leaf: leaf.clone(), reader, strings, defined, is_numeric })
    }

    pub fn start(&self) -> Result<FileStart, ReadError> {
        let mut keys = ColumnNames::default();
        keys.names = self.leaves.iter().flat_map(SchemaLeaf::column_names).collect();
        keys.text_columns =
            self.leaves.iter().filter(|leaf| self.is_text(leaf)).map(|leaf| leaf.column).collect();
        let mut first = Chunk { line: 1, ..Chunk::default() };
        if let Some(group) = self.first_group() {
            let rows = self.reader.metadata().row_group(group).num_rows() as usize;
            first.decoded.len = rows.min(sample_rows(keys.names.len()));
            // One leaf at a time, as each holds a page and its dictionary.
            for leaf in &self.leaves {
                guarded(|| {
                    self.leaf_reader(group, leaf, false)?.read(first.decoded.len, &mut first)
                })?;
            }
            // A geometry that is not a point is a fault only if it is used.
            first.decoded.faults.clear();
        }
        let mut start = FileStart::new("Parquet", Syntax::Decoded("row"), keys, &first);
        let about = self.reader.metadata().file_metadata();
        let primary = primary_geometry(about).inspect(|_| start.format.insert_str(0, "Geo"));
        let unmarked = || {
            let mut points = self.leaves.iter().filter(|leaf| leaf.meaning == Meaning::Geometry);
            let name = points.next().filter(|_| points.next().is_none())?.name.clone();
            Some(PrimaryGeometry { name, space: None })
        };
        if let Some(PrimaryGeometry { name, space }) = primary.or_else(unmarked) {
            start.declared = vec![(Role::X, format!("{name}.x")), (Role::Y, format!("{name}.y"))];
            start.space = space;
        }
        Ok(start)
    }

    /// With only the `needed` columns.
    pub fn chunks(&self, needed: &[(Role, usize)]) -> Chunks {
        let wanted = Vec::from_iter(self.leaves.iter().filter_map(|leaf| {
            let columns = leaf.column..leaf.column + leaf.column_names().len();
            let roles = Vec::from_iter(needed.iter().filter(|need| columns.contains(&need.1)));
            let is_numeric = roles.iter().all(|need| need.0.is_number());
            (!roles.is_empty()).then(|| (leaf.clone(), is_numeric))
        }));
        let (file, mut groups) = (self.clone(), 0..self.reader.num_row_groups());
        let (mut readers, mut left, mut line) = (Vec::new(), 0, 1);
        chunks_of(move || {
            guarded(|| {
                while left == 0 {
                    let Some(group) = groups.next() else { return Ok(None) };
                    left = file.reader.metadata().row_group(group).num_rows() as usize;
                    let open = |(leaf, is_numeric): &(SchemaLeaf, bool)| {
                        file.leaf_reader(group, leaf, *is_numeric)
                    };
                    readers =
                        wanted.iter().filter(|_| left > 0).map(open).collect::<Result<_, _>>()?;
                }
                let (mut chunk, rows) = (Chunk { line, ..Chunk::default() }, left.min(BATCH_ROWS));
                readers.iter_mut().try_for_each(|reader| reader.read(rows, &mut chunk))?;
                (chunk.decoded.len, left, line) = (rows, left - rows, line + rows as u64);
                Ok(Some(chunk))
            })
        })
    }
}
