//! The file that `--history` appends the watches' changes to.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use nearflow_model::{AnswerChange, EventTime};
use nearflow_workloads::write::{Format, OutputRows, Style, WriteError, rfc3339};

use crate::error::Result;
use crate::throttle::ThrottledWarning;

/// The file that the watches' changes are appended to.
pub struct History {
    file: File,
    name: String,
    style: Style,
    warning: ThrottledWarning,
}

impl History {
    /// Opens the file, and gives it a header if it is new and CSV.
    pub fn open(path: &Path) -> Result<Self> {
        let (name, style) = (path.display().to_string(), Style::for_changes(path));
        let opened = File::options().append(true).create(true).open(path).and_then(|mut file| {
            let opening = match file.metadata()?.len() {
                0 if style.format == Format::Csv => style.csv_header(OutputRows::Changes),
                // A crash can have torn the last row, and the next must not join it.
                1.. if last_byte(path).is_ok_and(|byte| byte != b'\n') => b"\n".to_vec(),
                _ => Vec::new(),
            };
            append_whole(&mut file, &opening).map(|()| file)
        });
        let file = opened.map_err(|cause| WriteError::io(&name, cause))?;
        Ok(Self { file, name, style, warning: ThrottledWarning::default() })
    }

    /// A history that cannot be written is no reason to stop answering.
    pub(crate) fn append(&mut self, now: EventTime, changes: &[AnswerChange]) {
        let (time, mut lines) = (rfc3339(now).unwrap_or_default(), Vec::new());
        changes.iter().for_each(|change| self.style.change(&mut lines, &time, change.borrowed()));
        if let Err(cause) = append_whole(&mut self.file, &lines) {
            self.warning.warn(format_args!("changes are missing from {}: {cause}", self.name));
        }
    }
}

/// On a full disk, takes back what it has written.
fn append_whole(file: &mut File, bytes: &[u8]) -> io::Result<()> {
    let length = file.metadata()?.len();
    file.write_all(bytes).inspect_err(|_| drop(file.set_len(length)))
}

fn last_byte(path: &Path) -> io::Result<u8> {
    let (mut file, mut byte) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut byte).map(|()| byte[0])
}
