//! The `backup` op: each request gets the next piece of this process's data folder.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use base64::prelude::{BASE64_STANDARD, Engine};
use nearflow_workloads::write::json::put;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;

use crate::state::ServerState;
use crate::wal::FolderSnapshot;

/// A backup under way.
pub(super) struct BackupSource {
    files: FolderSnapshot,
    /// The files have all that this process has taken, up to and including this stage.
    stage: u64,
    _permit: OwnedSemaphorePermit,
}

impl BackupSource {
    fn open(server: &ServerState) -> Result<Self, String> {
        let folder = server
            .data_folder
            .as_ref()
            .ok_or("this service runs without --data, so it has no folder to back up")?;
        let permit = Arc::clone(&server.backups).try_acquire_owned();
        let _permit =
            permit.map_err(|_| "other backups are under way; try again when one has ended")?;
        let stage = server.logged_stage.load(Ordering::Acquire);
        let files = FolderSnapshot::open(folder).map_err(unreadable)?;
        Ok(Self { files, stage, _permit })
    }
}

fn unreadable(cause: std::io::Error) -> String {
    format!("the data folder cannot be read: {cause}")
}

/// Starts a backup unless one is under way, and writes its next reply. The last has no file.
pub(super) fn write_piece(
    backup: &mut Option<BackupSource>,
    server: &ServerState,
    out: &mut Vec<u8>,
) -> Result<(), String> {
    let mut source = backup.take().map_or_else(|| BackupSource::open(server), Ok)?;
    let (file, bytes) = source.files.next_piece().map_err(unreadable)?.unzip();
    let bytes = bytes.map(|bytes| BASE64_STANDARD.encode(bytes));
    put(out, &json!({"ok": true, "stage": source.stage, "file": file, "bytes": bytes}));
    out.push(b'\n');
    *backup = file.map(|_| source);
    Ok(())
}
