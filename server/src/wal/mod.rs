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
//! | `snapshot`, `restore` | Backups |

mod checkpoint;
mod commit;
mod contents;
mod disk;
mod exchange;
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
pub(crate) use commit::Stamp;
pub(crate) use disk::make_folder;
pub(crate) use exchange::{NoPeers, ShareExchange};
pub(crate) use log::Wal;
pub(crate) use log_file::AppendError;
pub use recovery::DataFolder;
pub(crate) use recovery::{Recovered, folder_error};
pub use restore::restore;
pub(crate) use restore::{check_unused, read_data_set, write_data_set};
pub(crate) use snapshot::{FolderSnapshot, is_data_file};
