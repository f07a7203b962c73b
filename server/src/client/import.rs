//! Copying the GEO keys of a running Redis to the Redis port.

use std::collections::HashSet;

use redis_protocol::resp2::types::OwnedFrame;

use super::redis::{RedisClient, RedisEndpoint};
use crate::error::{Result, ServiceError};
use crate::resp::names::{DATABASES, check_lengths};
use crate::resp::{geo, number};

const KEYS_A_STEP: &[u8] = b"200";
const MEMBERS_A_STEP: usize = 1000;
/// Commands are sent once they are this long.
const SEND_BYTES: usize = 1 << 20;
/// Redis does not mark its GEO keys. Lower scores all lie in a corner of Antarctica, and are far more
/// likely to be counts, or times in seconds or milliseconds.
const LEAST_LIKELY_GEOHASH: u64 = 1 << 44;

/// What an import has done.
#[derive(Default)]
pub struct ImportCounts {
    /// The keys that it has copied.
    pub keys: usize,
    /// Their members.
    pub members: usize,
    /// The sorted sets whose scores are no geohashes.
    pub others: usize,
    /// The GEO keys that it could not copy. The log has a line for each.
    pub refused: usize,
}

type ScoredName = (Vec<u8>, u64);

/// A GEO key, as it was read.
struct ReadKey {
    name: Vec<u8>,
    members: Vec<ScoredName>,
    millis_left: Option<i64>,
}

struct RedisImport {
    from: RedisClient,
    to: RedisClient,
    may_replace: bool,
    counts: ImportCounts,
}

/// Copies the GEO keys whose names match `pattern`, in every database. A key that nearflow has already
/// is refused, unless it `may_replace`.
pub fn import_redis(
    from: &RedisEndpoint,
    to: &RedisEndpoint,
    pattern: &str,
    may_replace: bool,
) -> Result<ImportCounts> {
    let (mut from, mut to) =
        (RedisClient::connect("Redis", from)?, RedisClient::connect("nearflow", to)?);
    let (source, target) = (info(&mut from)?, info(&mut to)?);
    // With the addresses swapped, this would write to Redis.
    if !target.contains("nearflow_version:") {
        return Err(ServiceError::Refused(format!("{} is some other server; check --to", to.name)));
    } else if source.contains("nearflow_version:") {
        return Err(ServiceError::Refused(format!(
            "{} is nearflow; use `nearflow backup` to copy that",
            from.name
        )));
    }
    let mut import = RedisImport { from, to, may_replace, counts: ImportCounts::default() };
    for database in source
        .lines()
        .filter_map(|line| line.strip_prefix("db")?.split_once(":keys=")?.0.parse().ok())
    {
        import.copy_database(database, pattern)?;
    }
    Ok(import.counts)
}

fn info(client: &mut RedisClient) -> Result<String> {
    let OwnedFrame::BulkString(text) = client.call(&[b"INFO"])? else {
        return Err(client.misread());
    };
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// The next cursor and the words of a reply to `SCAN` or `ZSCAN`.
fn scanned(reply: OwnedFrame) -> Option<(Vec<u8>, Vec<Vec<u8>>)> {
    let bytes = |frame: OwnedFrame| {
        if let OwnedFrame::BulkString(bytes) = frame { Some(bytes) } else { None }
    };
    let OwnedFrame::Array(parts) = reply else { return None };
    let Ok([cursor, OwnedFrame::Array(words)]) = <[OwnedFrame; 2]>::try_from(parts) else {
        return None;
    };
    Some((bytes(cursor)?, words.into_iter().map(bytes).collect::<Option<_>>()?))
}

impl RedisImport {
    fn copy_database(&mut self, database: usize, pattern: &str) -> Result<()> {
        let select: [&[u8]; 2] = [b"SELECT", &database.to_string().into_bytes()];
        self.from.call(&select)?;
        if database < DATABASES {
            self.to.call(&select)?;
        }
        let (mut cursor, mut seen) = (b"0".to_vec(), HashSet::new());
        loop {
            let scan = [
                b"SCAN",
                &*cursor,
                b"MATCH",
                pattern.as_bytes(),
                b"COUNT",
                KEYS_A_STEP,
                b"TYPE",
                b"zset",
            ];
            let reply = self.from.call(&scan)?;
            let (next, mut names) = scanned(reply).ok_or_else(|| self.from.misread())?;
            // A scan may give a key twice.
            names.retain(|name| seen.insert(name.clone()));
            let keys = self.read_keys(names)?;
            self.write_keys(database, keys)?;
            if next == b"0" {
                return Ok(());
            }
            cursor = next;
        }
    }

    fn ask_for_members(&mut self, key: &[u8], cursor: &[u8]) {
        self.from.send(&[b"ZSCAN", key, cursor, b"COUNT", MEMBERS_A_STEP.to_string().as_bytes()]);
    }

    /// The GEO keys among these. Most are small, so the first steps of all are asked for together.
    fn read_keys(&mut self, names: Vec<Vec<u8>>) -> Result<Vec<ReadKey>> {
        for name in &names {
            self.ask_for_members(name, b"0");
            self.from.send(&[b"PTTL", name]);
        }
        let (mut replies, mut keys) = (self.from.replies()?.into_iter(), Vec::new());
        for name in names {
            let (Some(first), Some(OwnedFrame::Integer(millis))) = (replies.next(), replies.next())
            else {
                return Err(self.from.misread());
            };
            match self.read_members(&name, first)? {
                // It has gone since the scan.
                Some(members) if members.is_empty() || millis == -2 => {}
                Some(members) if members.iter().any(|member| member.1 >= LEAST_LIKELY_GEOHASH) => {
                    keys.push(ReadKey {
                        name,
                        members,
                        millis_left: (millis >= 0).then_some(millis),
                    })
                }
                _ => self.counts.others += 1,
            }
        }
        Ok(keys)
    }

    /// Goes on from the `reply` to a key's first step. None if a score is no geohash.
    fn read_members(
        &mut self,
        key: &[u8],
        mut reply: OwnedFrame,
    ) -> Result<Option<Vec<ScoredName>>> {
        let mut members = Vec::new();
        loop {
            let (cursor, words) = scanned(reply).ok_or_else(|| self.from.misread())?;
            let mut words = words.into_iter();
            while let Some((name, score)) = words.next().zip(words.next()) {
                let Some(score) = number(&score).and_then(geo::as_score) else { return Ok(None) };
                members.push((name, score));
            }
            if cursor == b"0" {
                return Ok(Some(members));
            }
            self.ask_for_members(key, &cursor);
            reply = self.from.replies()?.remove(0);
        }
    }

    fn write_keys(&mut self, database: usize, mut keys: Vec<ReadKey>) -> Result<()> {
        let mut refuse = |key: &ReadKey, reason: &str| {
            let name = key.name[..key.name.len().min(128)].escape_ascii();
            tracing::warn!("the key \"{name}\" of database {database} is not copied: {reason}");
            self.counts.refused += 1;
        };
        keys.retain(|key| {
            let longest = key.members.iter().map(|member| member.0.len()).max().unwrap_or(0);
            let fits = match database < DATABASES {
                true => check_lengths(key.name.len(), longest),
                false => Err(format!("nearflow has {DATABASES} databases")),
            };
            fits.inspect_err(|reason| refuse(key, reason.trim_start_matches("ERR "))).is_ok()
        });
        keys.iter().for_each(|key| self.to.send(&[b"EXISTS", &key.name]));
        for (key, exists) in keys.iter().zip(self.to.replies()?) {
            if exists != OwnedFrame::Integer(0) && !self.may_replace {
                refuse(key, "nearflow has it already; add --replace");
                continue;
            }
            write_key(&mut self.to, key)?;
            self.counts.keys += 1;
            self.counts.members += key.members.len();
        }
        self.to.replies().map(drop)
    }
}

fn write_key(to: &mut RedisClient, ReadKey { name, members, millis_left }: &ReadKey) -> Result<()> {
    to.send(&[b"DEL", name]);
    for members in members.chunks(MEMBERS_A_STEP) {
        let scores = Vec::from_iter(members.iter().map(|member| member.1.to_string()));
        let pairs =
            scores.iter().zip(members).flat_map(|(score, member)| [score.as_bytes(), &member.0]);
        to.send(&Vec::from_iter([b"ZADD", &name[..]].into_iter().chain(pairs)));
        if to.unsent_bytes() > SEND_BYTES {
            to.replies()?;
        }
    }
    millis_left.inspect(|millis| to.send(&[b"PEXPIRE", name, millis.to_string().as_bytes()]));
    Ok(())
}
