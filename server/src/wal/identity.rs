//! `identity.json`: whose data a folder holds.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use nearflow_spatial::Space;
use serde::{Deserialize, Serialize};

use super::files::{LOG, numbered, write_whole};
use super::frame::FILE_HEADER;

const FILE: &str = "identity.json";
const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
pub struct Identity {
    format: u64,
    sphere: bool,
    process: usize,
    pub processes: usize,
    /// Shared by the folders of one cluster.
    pub data_set: Option<u64>,
    /// Whether every process is known to have recorded the same `data_set`.
    pub is_confirmed: bool,
    pub(super) last_log: u64,
}

impl Identity {
    /// Reads and checks the identity, or starts one in a folder that has none.
    pub(super) fn load(
        folder: &Path,
        space: Space,
        (process, processes): (usize, usize),
        logs: &[u64],
    ) -> io::Result<Self> {
        let own = Self {
            format: FORMAT,
            sphere: space == Space::Sphere,
            process,
            processes,
            data_set: None,
            is_confirmed: false,
            last_log: 0,
        };
        let text = match std::fs::read(folder.join(FILE)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return own.start(folder, logs),
            text => text?,
        };
        let damaged =
            |cause: serde_json::Error| io::Error::other(format!("{FILE} is damaged: {cause}"));
        let format =
            serde_json::from_slice::<serde_json::Value>(&text).map_err(damaged)?["format"].as_u64();
        if let Some(format) = format.filter(|&format| format != FORMAT) {
            return Err(io::Error::other(format!(
                "the data is in format {format}, and this nearflow reads format {FORMAT}"
            )));
        }
        let stored: Self = serde_json::from_slice(&text).map_err(damaged)?;
        let refuse = |message: String| Err(io::Error::new(ErrorKind::InvalidInput, message));
        if stored.sphere != own.sphere {
            return refuse(format!(
                "the data is on the {}",
                if stored.sphere { "sphere; leave out --plane" } else { "plane; add --plane" }
            ));
        }
        if (stored.process, stored.processes) != (process, processes) {
            let Self { process: its, processes: of, .. } = stored;
            return refuse(format!(
                "this is the data of process {its} of {of}, and not of process {process} of {processes}; every process's data is needed"
            ));
        }
        Ok(stored)
    }

    fn start(self, folder: &Path, logs: &[u64]) -> io::Result<Self> {
        let first = numbered(folder, LOG, 0);
        // A crash during an earlier first start can have left an empty log.
        let is_unused = logs.is_empty()
            || logs == [0] && std::fs::metadata(&first)?.len() <= FILE_HEADER.len() as u64;
        if !is_unused {
            return Err(io::Error::other(format!("there are logs, but {FILE} is missing")));
        }
        write_whole(&first, |out| out.write_all(FILE_HEADER))?;
        self.save(folder).map(|()| self)
    }

    pub(super) fn save(&self, folder: &Path) -> io::Result<()> {
        write_whole(&folder.join(FILE), |out| Ok(serde_json::to_writer_pretty(out, self)?))
            .map(drop)
    }
}
