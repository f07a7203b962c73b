//! Reading bytes as a file of updates, into rows that are easy to compare.

use nearflow_model::{EventTime, UpdateRows};
use nearflow_spatial::Space;
use nearflow_workloads::read::{InputFile, Purpose, ReadError, ReadOptions, reconcile};

/// 2026-05-04T08:00:00Z.
pub const EIGHT: i64 = 1_777_881_600;
pub const TIMED_QUERY: &str = "id,time,lon,lat\nq,2026-05-04T09:00:00,10,50\n";

#[derive(Debug)]
pub struct Reading {
    pub updates: UpdateRows,
    pub space: Space,
    pub warnings: String,
}

impl Reading {
    /// Each as `id@seconds x y`, with the seconds counted from [`EIGHT`].
    pub fn rows(&self) -> String {
        let rows = self.updates.rows.iter().map(|row| {
            let seconds = (row.time.as_nanos() - i128::from(EIGHT) * 1_000_000_000) as f64 / 1e9;
            let time = if row.time.is_given() { format!("@{seconds}") } else { String::new() };
            format!("{}{time} {} {}", self.updates.arena.str(&row.id), row.at.x, row.at.y)
        });
        Vec::from_iter(rows).join("; ")
    }
}

pub fn open(bytes: &[u8], options: ReadOptions) -> Result<InputFile, ReadError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in"), bytes).unwrap();
    InputFile::open(&folder.path().join("in"), options)
}

pub fn read_with(
    bytes: impl AsRef<[u8]>,
    options: ReadOptions,
    queries: Option<&str>,
) -> Result<Reading, ReadError> {
    let for_queries = ReadOptions { purpose: Purpose::Queries, ..ReadOptions::default() };
    let mut queries = queries.map(|text| open(text.as_bytes(), for_queries).unwrap());
    let mut file = open(bytes.as_ref(), options)?;
    let space = reconcile(&mut Vec::from_iter([&mut file].into_iter().chain(&mut queries)), None)?;
    let (space, status) = (space.unwrap_or_default(), file.status());
    assert!(!file.roles(space).contains('\n'));
    let mut warnings = Vec::from_iter(file.suspicions());
    let (mut cursor, mut updates) = (InputFile::updates(vec![file], space)?, UpdateRows::default());
    while let Some((batch, rows)) = cursor.take_until(EventTime::END)? {
        rows.for_each(|row| updates.copy(&batch, row));
    }
    warnings.extend(status.warnings());
    Ok(Reading { updates, space, warnings: warnings.join("\n") })
}

pub fn columns(text: &str) -> ReadOptions {
    ReadOptions { columns: text.parse().unwrap(), ..ReadOptions::default() }
}

/// The rows of a file that is read without options and without a warning.
#[track_caller]
pub fn rows(bytes: impl AsRef<[u8]>) -> String {
    let reading = read_with(bytes, ReadOptions::default(), None).unwrap();
    assert_eq!(reading.warnings, "");
    reading.rows()
}

/// The rows of a file that is read with a warning that says `part`.
#[track_caller]
pub fn warned(bytes: impl AsRef<[u8]>, part: &str) -> String {
    let reading = read_with(bytes, ReadOptions::default(), None).unwrap();
    assert!(reading.warnings.contains(part), "{part:?} is not in {:?}", reading.warnings);
    reading.rows()
}

/// The message for a file that is refused, which says `part`.
#[track_caller]
pub fn refused(bytes: impl AsRef<[u8]>, part: &str) -> String {
    match read_with(bytes, ReadOptions::default(), None) {
        Err(ReadError::Input(message)) if message.contains(part) => message,
        other => panic!("{part:?} is not in {:?}", other.map(|reading| reading.rows())),
    }
}
