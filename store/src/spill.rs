//! Many runs of records in one temporary file, for sorting through disk.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use nearflow_spatial::Rect;

use crate::error::Result;
use crate::tables::StoredUpdate;

const CHUNK_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub(crate) struct SpillRun {
    pub count: u64,
    pub bytes: u64,
    pub bounds: Rect,
    /// The offset and length of each.
    chunks: Vec<(u64, usize)>,
    tail: Vec<u8>,
}

pub(crate) struct Spill {
    file: File,
    length: u64,
    pub runs: Vec<SpillRun>,
}

impl Spill {
    /// The file is in the store's folder, as the system's temporary one may be in memory.
    pub fn new(folder: &Path, runs: usize) -> Result<Self> {
        let empty = SpillRun {
            count: 0,
            bytes: 0,
            bounds: Rect::EMPTY,
            chunks: Vec::new(),
            tail: Vec::new(),
        };
        Ok(Self { file: tempfile::tempfile_in(folder)?, length: 0, runs: vec![empty; runs] })
    }

    /// All pushes come before any reading.
    pub fn push(&mut self, run: usize, record: StoredUpdate<'_>) -> Result<()> {
        let run = &mut self.runs[run];
        let start = run.tail.len();
        record.write(&mut run.tail);
        run.count += 1;
        run.bytes += (run.tail.len() - start) as u64;
        if record.at.exists() {
            run.bounds = run.bounds.union(Rect::at(record.at));
        }
        if run.tail.len() >= CHUNK_BYTES {
            self.file.write_all(&run.tail)?;
            run.chunks.push((self.length, run.tail.len()));
            self.length += run.tail.len() as u64;
            run.tail.clear();
        }
        Ok(())
    }

    pub fn each_chunk(&self, run: usize, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (mut file, mut chunk) = (&self.file, Vec::new());
        for &(offset, length) in &self.runs[run].chunks {
            chunk.resize(length, 0);
            file.seek(SeekFrom::Start(offset))?;
            file.read_exact(&mut chunk)?;
            each(&chunk)?;
        }
        each(&self.runs[run].tail)
    }

    pub fn each(
        &self,
        run: usize,
        mut each: impl FnMut(StoredUpdate<'_>) -> Result<()>,
    ) -> Result<()> {
        self.each_chunk(run, |chunk| StoredUpdate::all(chunk).try_for_each(&mut each))
    }
}
