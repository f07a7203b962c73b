//! Backing up a running service: fetching each process's files, and replaying them into one folder.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::json::JsonReply;
use super::pipeline::{ReplyReader, ServiceClient};
use crate::error::{Result, ServiceError};
use crate::wal::{
    check_unused, folder_error, is_data_file, make_folder, read_data_set, write_data_set,
};

/// The processes open their files a moment apart. If a checkpoint ends in between, the copies do not
/// fit together, and are fetched again.
const ATTEMPTS: usize = 10;

/// One process's files, on their way into `folder`.
struct Download {
    client: ServiceClient<()>,
    replies: ReplyReader<()>,
    folder: PathBuf,
    /// They have all that the process had taken, up to and including this stage.
    stage: u64,
    is_done: bool,
}

impl Download {
    fn ask_for_piece(&mut self) {
        self.client.send((), |line| line.extend(br#"{"op":"backup"}"#));
        self.client.flush();
    }

    fn save_piece(&mut self) -> Result<()> {
        let mut save = |reply: Option<((), JsonReply<'_>)>| {
            let Some(((), JsonReply { stage, file, bytes, .. })) = reply else { return Ok(()) };
            (self.stage, self.is_done) = (stage.unwrap_or(0), file.is_none());
            let appended =
                file.map_or(Ok(()), |name| append(&self.folder, &name, &bytes.unwrap_or_default()));
            appended.map_err(|cause| folder_error(&self.folder, &cause))
        };
        self.replies.next_run(&mut save).map(drop)
    }
}

fn append(folder: &Path, name: &str, base64: &str) -> io::Result<()> {
    if !is_data_file(name) {
        return Err(io::Error::other(format!(
            "the service sent {name:.80?}, which is no file of a data folder"
        )));
    }
    let bytes = BASE64_STANDARD.decode(base64).map_err(io::Error::other)?;
    fs::create_dir_all(folder)?;
    File::options().append(true).create(true).open(folder.join(name))?.write_all(&bytes)
}

/// Writes the whole data set, as it is at one moment of this call, to `target`, as the data folder of
/// a single process. `addresses` are the JSON ports of all processes. Returns the number of objects.
pub fn back_up(
    addresses: &[String],
    authorities: Option<&Path>,
    secret: Option<&str>,
    target: &Path,
) -> Result<usize> {
    check_unused(target)?;
    let mut attempts = 1..ATTEMPTS;
    loop {
        let connect = |address: &String| {
            ServiceClient::connect(address, authorities, secret.map(str::to_owned))
        };
        let connections = addresses.iter().map(connect).collect::<Result<Vec<_>>>()?;
        let scratch = make_folder(target)
            .and_then(|()| tempfile::Builder::new().prefix("unfinished-").tempdir_in(target))
            .map_err(|cause| folder_error(target, &cause))?;
        let (folders, until) = download_all(connections, scratch.path())?;
        match read_data_set(&folders, until) {
            Err(ServiceError::Failed(_)) if attempts.next().is_some() => {}
            data_set => return write_data_set(data_set?, &[target.to_owned()]),
        }
    }
}

/// Returns a folder for each process, and the last stage that all of them have.
fn download_all(
    connections: Vec<(ServiceClient<()>, ReplyReader<()>)>,
    scratch: &Path,
) -> Result<(Vec<PathBuf>, u64)> {
    let start = |(number, (client, replies))| {
        let folder = scratch.join(format!("address-{number}"));
        Download { client, replies, folder, stage: 0, is_done: false }
    };
    let mut downloads: Vec<Download> = (1..).zip(connections).map(start).collect();
    let is_open = |download: &&mut Download| !download.is_done;
    while downloads.iter().any(|download| !download.is_done) {
        // All are asked first, so that they open their files at about the same moment.
        downloads.iter_mut().filter(is_open).for_each(Download::ask_for_piece);
        downloads.iter_mut().filter(is_open).try_for_each(Download::save_piece)?;
    }
    let until = downloads.iter().map(|download| download.stage).min().unwrap_or(0);
    Ok((downloads.into_iter().map(|download| download.folder).collect(), until))
}
