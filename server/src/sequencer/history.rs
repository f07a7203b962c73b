//! The file that `--history` appends the watches' changes to.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use nearflow_model::{AnswerChange, EventTime};
use nearflow_workloads::write::{CHANGES_HEADER, Format, Style, WriteError, rfc3339};

use crate::error::Result;

/// The file that the watches' changes are appended to.
pub struct History {
    file: File,
    name: String,
    style: Style,
    has_failed: bool,
}

impl History {
    /// Opens the file, and gives it a header if it is new and CSV.
    pub fn open(path: &Path) -> Result<Self> {
        let (name, style) = (path.display().to_string(), Style::for_changes(path));
        let opened = File::options().append(true).create(true).open(path).and_then(|mut file| {
            let needs_header = style.format == Format::Csv && file.metadata()?.len() == 0;
            file.write_all(if needs_header { CHANGES_HEADER.as_bytes() } else { b"" })
                .map(|()| file)
        });
        Ok(Self {
            file: opened.map_err(|cause| WriteError::io(&name, cause))?,
            name,
            style,
            has_failed: false,
        })
    }

    /// A history that cannot be written is no reason to stop answering.
    pub(crate) fn append(&mut self, now: EventTime, changes: &[AnswerChange]) {
        let (time, mut lines) = (rfc3339(now).unwrap_or_default(), Vec::new());
        changes.iter().for_each(|change| self.style.change(&mut lines, &time, change));
        let outcome = self.file.write_all(&lines);
        if let (Err(cause), false) = (&outcome, self.has_failed) {
            tracing::warn!("changes are missing from {}: {cause}", self.name);
        }
        self.has_failed = outcome.is_err();
    }
}
