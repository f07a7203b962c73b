//! `identity.json`: whose data a folder holds.

use std::io::{self, ErrorKind};

use nearflow_spatial::Space;
use serde::{Deserialize, Serialize};

use super::disk::Disk;
use super::files::{CHECKPOINT, FORMAT, IDENTITY, LOG, numbered, numbers, read, write_whole};
use super::log_file::HEADER_BYTES;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Identity {
    format: u8,
    pub sphere: bool,
    pub process: usize,
    pub processes: usize,
    /// Shared by the folders of one cluster.
    pub data_set: Option<u64>,
    /// Whether every process is known to have recorded the same `data_set`.
    pub is_confirmed: bool,
    pub last_log: u64,
}

impl Identity {
    pub fn new(space: Space, (process, processes): (usize, usize)) -> Self {
        let (format, sphere) = (FORMAT, space == Space::Sphere);
        Self {
            format,
            sphere,
            process,
            processes,
            data_set: None,
            is_confirmed: false,
            last_log: 0,
        }
    }

    /// None if the folder has never held an update.
    pub fn load(disk: &dyn Disk) -> io::Result<Option<Self>> {
        let names = disk.list()?;
        let (logs, checkpoints) = (numbers(&names, LOG), numbers(&names, CHECKPOINT));
        if !names.iter().any(|name| name == IDENTITY) {
            // A crash during a first start can have left an empty log.
            let is_empty = || Ok(read(disk, &numbered(LOG, 0), 100)?.len() <= HEADER_BYTES);
            let has_no_commit: io::Result<bool> =
                if logs == [0] { is_empty() } else { Ok(logs.is_empty()) };
            if has_no_commit? && checkpoints.is_empty() {
                return Ok(None);
            }
            return Err(io::Error::other(format!("there is data, but {IDENTITY} is missing")));
        }
        let text = read(disk, IDENTITY, 1 << 20)?;
        let damaged =
            |cause: serde_json::Error| io::Error::other(format!("{IDENTITY} is damaged: {cause}"));
        let format =
            serde_json::from_slice::<serde_json::Value>(&text).map_err(damaged)?["format"].as_u64();
        if let Some(format) = format.filter(|&format| format > FORMAT.into()) {
            return Err(io::Error::other(format!(
                "the data is in format {format}, and this nearflow reads formats up to {FORMAT}"
            )));
        }
        let stored: Self = serde_json::from_slice(&text).map_err(damaged)?;
        // A crash can come between starting a log and noting that it was started.
        let last_log = logs.into_iter().chain(checkpoints).fold(stored.last_log, u64::max);
        Ok(Some(Self { format: FORMAT, last_log, ..stored }))
    }

    /// Refuses a folder that was made for another space or process than `wanted`.
    pub fn check(&self, wanted: &Self) -> io::Result<()> {
        let refuse = |message: String| Err(io::Error::new(ErrorKind::InvalidInput, message));
        if self.sphere != wanted.sphere {
            return refuse(format!(
                "the data is on the {}",
                if self.sphere { "sphere; leave out --plane" } else { "plane; add --plane" }
            ));
        }
        let (Self { process: its, processes: of, .. }, Self { process, processes, .. }) =
            (self, wanted);
        if (its, of) != (process, processes) {
            return refuse(format!(
                "this is the data of process {its} of {of}, and not of process {process} of {processes}; every process's data is needed, and `nearflow restore` divides it anew"
            ));
        }
        Ok(())
    }

    pub fn save(&self, disk: &dyn Disk) -> io::Result<()> {
        write_whole(disk, IDENTITY, |put| put(&serde_json::to_vec_pretty(self)?)).map(drop)
    }
}
