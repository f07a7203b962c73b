//! The data folder: a log of the updates that this process has acknowledged, and a checkpoint.
//!
//! Each process logs what its own clients send, with the number of the stage. Replaying all logs in
//! that order gives the engine's state, whatever the workers or the topology. `docs/cluster.md`
//! gives the format.
//!
//! | Files | Job |
//! |---|---|
//! | `disk`, `files`, `identity` | The file system, and what a folder's files are |
//! | `frame`, `commit`, `log_file`, `format_1` | Their bytes |
//! | `contents`, `logged_state` | Reading them, and replaying what they hold |
//! | `recovery`, `log`, `checkpoint` | A folder's life: starting, appending, and staying short |
//! | `event_log`, `event_files`, `fence_recovery` | The fences' events, and going on from the last |
//! | `snapshot`, `restore`, `event_copy` | Backups |

mod checkpoint;
mod commit;
mod contents;
mod disk;
mod event_copy;
mod event_files;
mod event_log;
mod exchange;
mod fence_recovery;
mod files;
mod format_1;
mod frame;
mod identity;
mod log;
mod log_file;
mod logged_state;
mod recovery;
mod restore;
#[cfg(test)]
mod simulation;
mod snapshot;

pub(crate) use checkpoint::Checkpoint;
pub(crate) use commit::{Stamp, decode_undated, encode_undated};
pub(crate) use disk::{LockedFolder, make_folder, sync_folder};
pub(crate) use event_files::EventFiles;
pub(crate) use event_log::EventLog;
pub(crate) use exchange::{NoPeers, ShareExchange};
pub(crate) use fence_recovery::FenceRecovery;
pub(crate) use files::REPLICA_FILE;
pub(crate) use log::Wal;
pub(crate) use log_file::AppendError;
pub use recovery::DataFolder;
pub(crate) use recovery::{Recovered, folder_error, random_name};
pub use restore::restore;
pub(crate) use restore::{check_unused, read_data_set, write_data_set};
pub(crate) use snapshot::{FolderSnapshot, data_bytes, is_data_file, sync_last_log};
