//! The numbered files of a data folder, and writing a file whole or not at all.

use std::io;

use super::disk::{Disk, DiskFile};

pub(super) const LOG: &str = "log";
pub(super) const CHECKPOINT: &str = "checkpoint";
pub(super) const EVENTS: &str = "events";
pub(super) const DELIVERED: &str = "webhook.json";
pub(super) const IDENTITY: &str = "identity.json";
/// A folder that has this is a replica's. Its commits are synced only now and then, as that file has them too.
pub(crate) const REPLICA_FILE: &str = "replica.redb";
/// The ending of a file that is still being written.
const PARTIAL: &str = ".partial";

/// How logs and checkpoints start. One more byte gives the format.
const MAGIC: &[u8] = b"nearflow-log\0\0\0";
pub(super) const MAGIC_BYTES: usize = MAGIC.len() + 1;
pub(super) const FORMAT: u8 = 2;

/// Takes the next bytes of a file.
pub(super) type Put<'a> = &'a mut dyn FnMut(&[u8]) -> io::Result<()>;

pub(super) fn magic() -> Vec<u8> {
    [MAGIC, &[FORMAT]].concat()
}

/// The format of the file `name`, which starts with `bytes`.
pub(super) fn format_of(name: &str, bytes: &[u8]) -> io::Result<u8> {
    let format = bytes.strip_prefix(MAGIC).and_then(<[u8]>::first).copied();
    format.filter(|format| (1..=FORMAT).contains(format)).ok_or_else(|| {
        io::Error::other(format!("{name} has a damaged header, or is in a newer format"))
    })
}

pub(super) fn damaged(name: &str, offset: usize) -> io::Error {
    let advice = "restore the folder from a backup";
    io::Error::other(format!("{name} is damaged at byte {offset}; {advice}"))
}

/// [`Disk::read`], with the file's name in any error.
pub(super) fn read(disk: &dyn Disk, name: &str, most: u64) -> io::Result<Vec<u8>> {
    disk.read(name, most)
        .map_err(|cause| io::Error::other(format!("{name} cannot be read: {cause}")))
}

pub(super) fn numbered(kind: &str, number: u64) -> String {
    format!("{kind}-{number:08}")
}

pub(super) fn number_of(kind: &str, name: &str) -> Option<u64> {
    name.strip_prefix(kind)?.strip_prefix('-')?.parse().ok()
}

/// The numbers of the files of one kind, in order.
pub(super) fn numbers(names: &[String], kind: &str) -> Vec<u64> {
    let mut numbers: Vec<u64> = names.iter().filter_map(|name| number_of(kind, name)).collect();
    numbers.sort_unstable();
    numbers
}

/// Writes a file so that it is either absent or whole, whenever the power fails. Returns it with its
/// length.
pub(super) fn write_whole(
    disk: &dyn Disk,
    name: &str,
    fill: impl FnOnce(Put<'_>) -> io::Result<()>,
) -> io::Result<(Box<dyn DiskFile>, u64)> {
    let partial = format!("{name}{PARTIAL}");
    let written = (|| {
        let (mut file, mut length) = (disk.open(&partial, true)?, 0);
        fill(&mut |bytes| file.write_at(length, bytes).map(|()| length += bytes.len() as u64))?;
        file.sync()?;
        disk.rename(&partial, name)?;
        disk.sync().map(|()| (file, length))
    })();
    written.inspect_err(|_| drop(disk.remove(&partial)))
}

/// Removes what is not needed to start from checkpoint `first`: the logs before it, and the other
/// checkpoints.
pub(super) fn keep_only_from(disk: &dyn Disk, first: u64) -> io::Result<()> {
    let is_spare = |name: &&String| {
        number_of(LOG, name).is_some_and(|number| number < first)
            || number_of(CHECKPOINT, name).is_some_and(|number| number != first)
    };
    disk.list()?.iter().filter(is_spare).try_for_each(|name| disk.remove(name))
}

/// Removes the files that an earlier run left half written.
pub(super) fn remove_partial(disk: &dyn Disk) -> io::Result<()> {
    let is_ours = |name: &&String| {
        name.ends_with(PARTIAL)
            && [LOG, CHECKPOINT, EVENTS, DELIVERED, "identity"]
                .iter()
                .any(|own| name.starts_with(own))
    };
    disk.list()?.iter().filter(is_ours).try_for_each(|name| disk.remove(name))
}

pub(super) fn is_of_replica(disk: &dyn Disk) -> io::Result<bool> {
    Ok(disk.list()?.iter().any(|name| name == REPLICA_FILE))
}
