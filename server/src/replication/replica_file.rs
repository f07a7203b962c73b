//! `replica.redb`: who this replica is, its vote, and its log. `docs/cluster.md` gives the format.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use nearflow_model::contain_panic;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::incoming;
use super::types::{EntryId, GroupState, RaftEntry, ReplicaId, changes_of, put_changes};
use crate::error::Result;
use crate::wal::{LockedFolder, REPLICA_FILE, folder_error, random_name, sync_folder};

const FORMAT: u32 = 1;
const RECORDS: TableDefinition<&str, &[u8]> = TableDefinition::new("records");
const ENTRIES: TableDefinition<u64, &[u8]> = TableDefinition::new("entries");
/// The newest entries are in memory anyway.
const CACHE_BYTES: usize = 8 << 20;

const FORMAT_KEY: &str = "format";
pub(super) const IDENTITY_KEY: &str = "identity";
pub(super) const VOTE_KEY: &str = "vote";
pub(super) const SNAPSHOT_KEY: &str = "snapshot";
pub(super) const PURGED_KEY: &str = "purged";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ReplicaIdentity {
    pub id: ReplicaId,
    /// The name of its group's data set, once it has one.
    pub group: Option<u64>,
    /// How often it has started, so that no two of its inputs have one number.
    pub starts: u64,
    /// On a group's first replica, until the others vote too: their addresses.
    pub founding: Option<Vec<String>>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct StoredSnapshot {
    pub state: GroupState,
    /// Whether its files have yet to take the place of the data folder's.
    pub is_incoming: bool,
}

pub(super) enum FileChange {
    Append(Vec<RaftEntry>),
    /// Removes the entries from this index on.
    Truncate(u64),
    /// Removes those up to and including this one.
    Purge(EntryId),
    Put(&'static str, Vec<u8>),
}

impl FileChange {
    pub fn put(key: &'static str, value: &impl Serialize) -> Self {
        Self::Put(key, encode(value, &[]))
    }
}

/// A replica's own file in its data folder, open and locked.
pub struct ReplicaFile {
    database: Database,
    pub(super) folder: PathBuf,
}

/// A checksum of the rest, a line of JSON, and `tail`.
fn encode(value: &impl Serialize, tail: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 4];
    serde_json::to_writer(&mut bytes, value).expect("a record is plain data");
    bytes.push(b'\n');
    bytes.extend_from_slice(tail);
    let sum = crc32fast::hash(&bytes[4..]);
    bytes[..4].copy_from_slice(&sum.to_le_bytes());
    bytes
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<(T, &[u8])> {
    let decoded = || {
        let (sum, rest) = bytes.split_first_chunk()?;
        let end =
            memchr::memchr(b'\n', rest).filter(|_| crc32fast::hash(rest).to_le_bytes() == *sum)?;
        Some((serde_json::from_slice(&rest[..end]).ok()?, &rest[end + 1..]))
    };
    decoded().ok_or_else(|| damaged("a checksum fails"))
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "{REPLICA_FILE} is damaged: {cause}; start this replica on an empty folder, and the others will fill it"
    ))
}

/// Runs some work on the database, which may panic at a damaged page.
fn guarded<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> io::Result<T> {
    match contain_panic("the replica's file is damaged; start it on an empty folder", work)
        .map_err(damaged)?
    {
        Err(redb::Error::Corrupted(cause)) => Err(damaged(cause)),
        done => done.map_err(|cause| io::Error::other(format!("{REPLICA_FILE}: {cause}"))),
    }
}

impl ReplicaFile {
    /// Makes the file if it is absent, and puts in place any data that another replica has sent. So it must come
    /// before [`DataFolder::open`](crate::DataFolder::open).
    pub fn open(folder: &Path) -> Result<Self> {
        Self::open_in(folder).map_err(|cause| folder_error(folder, &cause))
    }

    fn open_in(folder: &Path) -> io::Result<Self> {
        let (_lock, path) = (LockedFolder::for_writing(folder)?, folder.join(REPLICA_FILE));
        let open = |path: &Path| {
            let database =
                guarded(|| Ok(Database::builder().set_cache_size(CACHE_BYTES).create(path)?))?;
            io::Result::Ok(Self { database, folder: folder.to_owned() })
        };
        if !path.exists() {
            // Only a whole file gets the name, so one without an identity is damaged, and not new.
            let partial = path.with_extension("partial");
            let _ = std::fs::remove_file(&partial);
            let identity =
                ReplicaIdentity { id: random_name(), group: None, starts: 0, founding: None };
            open(&partial)?.write([
                &FileChange::put(FORMAT_KEY, &FORMAT),
                &FileChange::put(IDENTITY_KEY, &identity),
            ])?;
            std::fs::rename(&partial, &path).and_then(|()| sync_folder(folder))?;
        } else if path.metadata()?.len() == 0 {
            return Err(damaged("it is empty"));
        }
        let file = open(&path)?;
        match file.record::<u32>(FORMAT_KEY)?.ok_or_else(|| damaged("it has no format"))? {
            FORMAT => {}
            other => {
                return Err(io::Error::other(format!(
                    "{REPLICA_FILE} is in format {other}, and this nearflow reads formats up to {FORMAT}"
                )));
            }
        }
        let (identity, snapshot) = (file.identity()?, file.snapshot()?);
        if snapshot.is_incoming {
            incoming::put_in_place(folder)?;
        }
        file.write([
            &FileChange::put(
                IDENTITY_KEY,
                &ReplicaIdentity { starts: identity.starts + 1, ..identity },
            ),
            &FileChange::put(SNAPSHOT_KEY, &StoredSnapshot { is_incoming: false, ..snapshot }),
        ])?;
        incoming::discard(folder).map(|()| file)
    }

    pub(super) fn record<T: DeserializeOwned>(&self, key: &str) -> io::Result<Option<T>> {
        let bytes = guarded(|| {
            Ok(self
                .database
                .begin_read()?
                .open_table(RECORDS)?
                .get(key)?
                .map(|own| own.value().to_vec()))
        })?;
        bytes.map(|bytes| Ok(decode(&bytes)?.0)).transpose()
    }

    pub(super) fn identity(&self) -> io::Result<ReplicaIdentity> {
        self.record(IDENTITY_KEY)?.ok_or_else(|| damaged("it has no identity"))
    }

    pub(super) fn snapshot(&self) -> io::Result<StoredSnapshot> {
        self.record(SNAPSHOT_KEY).map(Option::unwrap_or_default)
    }

    /// Gives `take` the entries with these indexes, as long as it returns true.
    pub(super) fn read(
        &self,
        indexes: Range<u64>,
        mut take: impl FnMut(RaftEntry) -> bool,
    ) -> io::Result<()> {
        guarded(|| {
            let table = self.database.begin_read()?.open_table(ENTRIES)?;
            for stored in table.range(indexes)? {
                let stored = stored?.1;
                let (mut entry, changes) = match decode(stored.value()) {
                    Ok(decoded) => decoded,
                    Err(cause) => return Ok(Err(cause)),
                };
                put_changes(&mut entry, Bytes::copy_from_slice(changes));
                if !take(entry) {
                    break;
                }
            }
            Ok(Ok(()))
        })?
    }

    /// Puts all the changes on disk, or none.
    pub(super) fn write<'a>(
        &self,
        changes: impl IntoIterator<Item = &'a FileChange>,
    ) -> io::Result<()> {
        guarded(|| {
            let transaction = self.database.begin_write()?;
            let (mut records, mut entries) =
                (transaction.open_table(RECORDS)?, transaction.open_table(ENTRIES)?);
            for change in changes {
                match change {
                    FileChange::Append(more) => {
                        for entry in more {
                            entries
                                .insert(entry.log_id.index, &*encode(entry, &changes_of(entry)))?;
                        }
                    }
                    FileChange::Truncate(first) => entries.retain_in(*first.., |_, _| false)?,
                    FileChange::Purge(last) => {
                        entries.retain_in(..=last.index, |_, _| false)?;
                        records.insert(PURGED_KEY, &*encode(last, &[]))?;
                    }
                    FileChange::Put(key, value) => drop(records.insert(*key, &**value)?),
                }
            }
            drop((records, entries));
            Ok(transaction.commit()?)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replication::types::RaftVote;

    /// These are openraft's own forms, so this is what notices if another version of it has others.
    #[test]
    fn format_one_keeps_its_records() {
        fn keeps<T: Serialize + DeserializeOwned>(text: &str) {
            let bytes = encode(&serde_json::from_str::<T>(text).unwrap(), b"tail");
            assert_eq!(String::from_utf8_lossy(&bytes[4..]), format!("{text}\ntail"));
            assert_eq!(decode::<T>(&bytes).unwrap().1, b"tail");
            assert!(decode::<T>(&bytes[..bytes.len() - 1]).is_err());
        }
        let (id, members) = (
            r#"{"leader_id":{"term":1,"node_id":2},"index":3}"#,
            r#"{"configs":[[2]],"nodes":{"2":{"addr":"a:1"}}}"#,
        );
        let input = r#"{"origin":[2,5],"now":6,"time_of_day":7,"is_timed":true,"delivered":8,"keys":{"ttl":{"secs":1,"nanos":2},"transaction_hits":9}}"#;
        keeps::<RaftVote>(r#"{"leader_id":{"term":1,"node_id":2},"committed":true}"#);
        keeps::<ReplicaIdentity>(r#"{"id":1,"group":2,"starts":3,"founding":["a:1"]}"#);
        for payload in [
            r#""Blank""#.to_owned(),
            format!(r#"{{"Normal":{input}}}"#),
            format!(r#"{{"Membership":{members}}}"#),
        ] {
            keeps::<RaftEntry>(&format!(r#"{{"log_id":{id},"payload":{payload}}}"#));
        }
        keeps::<StoredSnapshot>(&format!(
            r#"{{"state":{{"applied":{{"last_log_id":{id},"last_membership":{{"log_id":{id},"membership":{members}}},"snapshot_id":""}},"last_input":3,"numbers":{{"2":5}},"is_timed":true,"delivered":8}},"is_incoming":false}}"#
        ));
    }
}
