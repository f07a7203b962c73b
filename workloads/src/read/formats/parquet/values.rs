//! Decoding a batch of one Parquet leaf into text or numbers.

use std::io::Write;

use jiff::SignedDuration;
use jiff::civil::{self, DateTime};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};

use super::leaves::{Meaning, SchemaLeaf};
use super::strings::{StringPages, string_at};
use crate::read::syntax::{Chunk, ColumnValues};
use crate::read::values::{is_polygon, spell_float, wkb_point};

const DAY: i128 = 86_400_000_000_000;
/// The Julian day of 1970-01-01, from which the old 96-bit times are counted here.
const JULIAN_EPOCH: i128 = 2_440_588;
/// Only a polygon can be so long. Of another value, the rest need not be copied to have it refused.
const LONGEST_TEXT: usize = nearflow_model::MAX_FIELD_TEXT_BYTES + 1;
const CURVED_EDGES: &str = "the file says that its polygons have spherical edges, and nearflow's are straight in longitude and latitude; add vertices along them, and write them as planar";

pub(super) struct LeafReader {
    pub leaf: SchemaLeaf,
    pub reader: ColumnReader,
    /// If the reader gives the places of strings, their pages.
    pub strings: Option<StringPages>,
    /// The definition level of a value that is not null.
    pub defined: i16,
    /// Whether floats are wanted as numbers, and not spelled out.
    pub is_numeric: bool,
}

/// A batch of values, and the level of each row if some may be null.
struct Batch<T> {
    values: Vec<T>,
    levels: Vec<i16>,
    defined: i16,
}

impl<T> Batch<T> {
    fn read<D: DataType<T = T>>(
        reader: &mut ColumnReaderImpl<D>,
        rows: usize,
        defined: i16,
    ) -> Result<Self> {
        let (mut values, mut levels) = (Vec::with_capacity(rows), Vec::new());
        let (read, ..) = reader.read_records(rows, Some(&mut levels), None, &mut values)?;
        let present = if defined == 0 {
            rows
        } else {
            levels.iter().filter(|&&level| level == defined).count()
        };
        if read != rows || values.len() != present {
            return Err(ParquetError::General("a column has too few values".to_owned()));
        }
        Ok(Self { values, levels, defined })
    }

    /// Calls `convert` for each row.
    #[inline]
    fn map<'a, R>(&'a self, mut convert: impl FnMut(Option<&'a T>) -> R) -> Vec<R> {
        let mut values = self.values.iter();
        if self.levels.len() <= self.values.len() {
            return values.map(|value| convert(Some(value))).collect();
        }
        let value = |&level: &i16| (level == self.defined).then(|| values.next()).flatten();
        self.levels.iter().map(value).map(convert).collect()
    }

    /// Has `spell` append each value to `text`. A value that repeats the last shares its text.
    #[inline]
    fn spell<'a>(&'a self, text: &mut Vec<u8>, spell: impl Fn(&'a T, &mut Vec<u8>)) -> ColumnValues
    where
        T: PartialEq,
    {
        let (mut last, mut span) = (None, 0..0);
        ColumnValues::Text(self.map(|value| {
            if std::mem::replace(&mut last, value) != value {
                let start = text.len() as u32;
                value.into_iter().for_each(|value| spell(value, text));
                span = start..text.len() as u32;
            }
            span.clone()
        }))
    }
}

impl LeafReader {
    /// Adds the leaf's next `rows` values to the chunk.
    pub fn read(&mut self, rows: usize, chunk: &mut Chunk) -> Result<()> {
        use ColumnReader::*;
        let (leaf, defined, text) = (&self.leaf, self.defined, &mut chunk.text);
        let is_unsigned = leaf.meaning == Meaning::Unsigned;
        let whole = |value: i128, text: &mut Vec<u8>| integer(value, leaf.meaning, text);
        let values = match (&mut self.reader, &self.strings) {
            (Int64ColumnReader(reader), Some(pages)) => {
                let places = Batch::read(reader, rows, defined)?;
                return pages.with(|pages| {
                    add_strings(&places, |&place| string_at(pages, place), leaf, chunk)
                });
            }
            (ByteArrayColumnReader(reader), _) => {
                return add_strings(
                    &Batch::read(reader, rows, defined)?,
                    |value| value.data(),
                    leaf,
                    chunk,
                );
            }
            (FixedLenByteArrayColumnReader(reader), _) => {
                return add_strings(
                    &Batch::read(reader, rows, defined)?,
                    |value| value.data(),
                    leaf,
                    chunk,
                );
            }
            (BoolColumnReader(reader), _) => Batch::read(reader, rows, defined)?
                .spell(text, |value, text| text.extend(value.to_string().bytes())),
            (Int32ColumnReader(reader), _) => {
                Batch::read(reader, rows, defined)?.spell(text, |&value, text| {
                    whole(if is_unsigned { (value as u32).into() } else { value.into() }, text)
                })
            }
            (Int64ColumnReader(reader), None) => {
                Batch::read(reader, rows, defined)?.spell(text, |&value, text| {
                    whole(if is_unsigned { (value as u64).into() } else { value.into() }, text)
                })
            }
            (Int96ColumnReader(reader), _) => {
                Batch::read(reader, rows, defined)?.spell(text, |value, text| {
                    let [low, high, day] = [0, 1, 2].map(|word| i128::from(value.data()[word]));
                    whole((day - JULIAN_EPOCH) * DAY + (high << 32 | low), text)
                })
            }
            (FloatColumnReader(reader), _) => {
                floats(&Batch::read(reader, rows, defined)?, self.is_numeric, text)
            }
            (DoubleColumnReader(reader), _) => {
                floats(&Batch::read(reader, rows, defined)?, self.is_numeric, text)
            }
        };
        chunk.decoded.columns.push((leaf.column, values));
        Ok(())
    }
}

fn add_strings<'a, T: PartialEq>(
    batch: &'a Batch<T>,
    string: impl Fn(&'a T) -> &'a [u8],
    leaf: &SchemaLeaf,
    chunk: &mut Chunk,
) -> Result<()> {
    if leaf.meaning == Meaning::Geometry {
        add_geometries(&batch.map(|value| value.map(&string)), leaf, chunk);
    } else {
        let values =
            batch.spell(&mut chunk.text, |value, text| bytes(string(value), leaf.meaning, text));
        chunk.decoded.columns.push((leaf.column, values));
    }
    // Spans of the text are 32 bits wide.
    if chunk.text.len() > 1 << 30 {
        Err(ParquetError::General("its rows are too wide".to_owned()))
    } else {
        Ok(())
    }
}

fn floats<T: Copy + Into<f64> + PartialEq>(
    batch: &Batch<T>,
    is_numeric: bool,
    text: &mut Vec<u8>,
) -> ColumnValues {
    if is_numeric {
        return ColumnValues::Numbers(
            batch.map(|value| value.map_or(f64::NAN, |&value| value.into())),
        );
    }
    batch.spell(text, |&value, text| spell_float(value.into(), text))
}

/// A point makes two numbers. A polygon is whole in the text of the first.
fn add_geometries(geometries: &[Option<&[u8]>], leaf: &SchemaLeaf, chunk: &mut Chunk) {
    let (mut axes, mut polygons) =
        ([(); 2].map(|()| Vec::with_capacity(geometries.len())), Vec::new());
    for (row, wkb) in geometries.iter().enumerate() {
        let point = wkb.map(wkb_point).transpose().unwrap_or_else(|fault| {
            match wkb.filter(|wkb| is_polygon(wkb)) {
                None => chunk.decoded.faults.push((row, fault)),
                Some(_) if leaf.has_curved_edges => {
                    chunk.decoded.faults.push((row, CURVED_EDGES.to_owned()))
                }
                Some(wkb) => {
                    polygons.resize(geometries.len(), 0..0);
                    polygons[row] = chunk.text.len() as u32..(chunk.text.len() + wkb.len()) as u32;
                    chunk.text.extend_from_slice(wkb);
                }
            }
            None
        });
        let at = point.and_then(|point| point.at).unwrap_or([f64::NAN; 2]);
        axes.iter_mut().zip(at).for_each(|(axis, value)| axis.push(value));
    }
    chunk.decoded.faults.sort_by_key(|fault| fault.0);
    chunk.decoded.columns.extend((leaf.column..).zip(axes.map(ColumnValues::Numbers)));
    chunk
        .decoded
        .columns
        .extend((!polygons.is_empty()).then_some((leaf.column, ColumnValues::Text(polygons))));
}

#[inline]
fn integer(value: i128, meaning: Meaning, text: &mut Vec<u8>) {
    let after = |nanoseconds: i128| -> Option<DateTime> {
        let since = SignedDuration::new(
            (nanoseconds / 1_000_000_000).try_into().ok()?,
            (nanoseconds % 1_000_000_000) as i32,
        );
        civil::date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since).ok()
    };
    let written = match (meaning, i64::try_from(value)) {
        (Meaning::Plain | Meaning::Unsigned | Meaning::Decimal(0), Ok(value)) => {
            return text.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        }
        (Meaning::Decimal(scale @ 1..=38), _) => {
            let (size, unit, sign) =
                (value.unsigned_abs(), 10_u128.pow(scale as u32), if value < 0 { "-" } else { "" });
            Some(write!(text, "{sign}{}.{:02$}", size / unit, size % unit, scale as usize))
        }
        (Meaning::Date, _) => after(value * DAY).map(|time| write!(text, "{}", time.date())),
        (Meaning::TimeOfDay(unit), _) => {
            after(value * unit).map(|time| write!(text, "{}", time.time()))
        }
        (Meaning::Timestamp { unit, is_utc }, _) => {
            after(value * unit).map(|time| write!(text, "{time}{}", if is_utc { "Z" } else { "" }))
        }
        (Meaning::Plain | Meaning::Unsigned | Meaning::Decimal(0), _) => {
            Some(write!(text, "{value}"))
        }
        _ => None,
    };
    if written.is_none() {
        text.extend_from_slice(b"out of range");
    }
}

#[inline]
fn bytes(value: &[u8], meaning: Meaning, text: &mut Vec<u8>) {
    match meaning {
        Meaning::Decimal(_) => {
            // Big-endian, in two's complement.
            let sign = if value.first().is_some_and(|&first| first >= 0x80) { -1 } else { 0 };
            let number = value.iter().try_fold(sign, |number: i128, &byte| {
                number.checked_mul(256)?.checked_add(byte.into())
            });
            match number {
                Some(number) => integer(number, meaning, text),
                None => text.extend_from_slice(b"out of range"),
            }
        }
        Meaning::Uuid => {
            for (i, byte) in value.iter().enumerate().take(16) {
                let _ = write!(
                    text,
                    "{}{byte:02x}",
                    if matches!(i, 4 | 6 | 8 | 10) { "-" } else { "" }
                );
            }
        }
        _ if value.len() > LONGEST_TEXT && !is_polygon(value) => {
            text.extend_from_slice(&value[..LONGEST_TEXT])
        }
        _ => text.extend_from_slice(value),
    }
}
