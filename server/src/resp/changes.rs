//! The commands that change keys, as one replica gives them to the others.
//!
//! What such a command does depends on the keys as they are at its turn, so its own words travel, and not its effect.
//! Each change is a tag, and then a *run*: a length (u32) and that many bytes.

use std::borrow::Cow;

use nearflow_model::{EventTime, Id};
use nearflow_spatial::Point;

use super::command::{MemberCommand, RedisCommand, RestoredMember};
use super::names::DATABASES;
use super::table::recognise;
use super::words::Arguments;

/// A tag below [`DATABASES`] is a database, and its run has a run for each word of a command.
/// This one's has the changes of a transaction.
const TRANSACTION: u8 = 0x80;
/// And this one's is a [`WrittenMember`], in JSON.
const RESTORED: u8 = 0x81;

/// The key, the name, the position, and the nanoseconds of its report, its expiry and its key's.
type WrittenMember = (Id, Id, [f64; 2], [Option<i128>; 3]);

pub fn put_run(out: &mut Vec<u8>, run: &[u8]) {
    out.extend_from_slice(&(run.len() as u32).to_le_bytes());
    out.extend_from_slice(run);
}

pub fn take_run<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?);
    bytes.split_off(..length as usize)
}

pub fn put_command(out: &mut Vec<u8>, database: u8, name: &str, words: Arguments<'_>) {
    let length = words.iter().fold(4 + name.len(), |length, word| length + 4 + word.len());
    out.push(database);
    out.extend_from_slice(&(length as u32).to_le_bytes());
    put_run(out, name.as_bytes());
    words.iter().for_each(|word| put_run(out, word));
}

pub fn put_transaction(out: &mut Vec<u8>, changes: &[u8]) {
    if !changes.is_empty() {
        out.push(TRANSACTION);
        put_run(out, changes);
    }
}

pub fn put_restored(out: &mut Vec<u8>, key: &str, member: &RestoredMember) {
    let times = [member.reported, member.expires, member.key_expires]
        .map(|time| time.map(EventTime::as_nanos));
    let written: WrittenMember =
        (key.into(), member.name.clone(), [member.at.x, member.at.y], times);
    out.push(RESTORED);
    put_run(out, &serde_json::to_vec(&written).expect("a member is plain data"));
}

/// None if they are malformed.
pub fn read_changes(mut bytes: &[u8]) -> Option<Vec<RedisCommand>> {
    let (mut commands, mut words) = (Vec::new(), Vec::new());
    while let Some(&tag) = bytes.split_off_first() {
        let mut run = take_run(&mut bytes)?;
        commands.push(match tag {
            TRANSACTION => RedisCommand::Transaction(read_changes(run)?),
            RESTORED => {
                let (key, name, [x, y], times): WrittenMember = serde_json::from_slice(run).ok()?;
                let [reported, expires, key_expires] =
                    times.map(|time| time.map(EventTime::from_nanos));
                let member =
                    RestoredMember { name, at: Point::new(x, y), reported, expires, key_expires };
                RedisCommand::OnMembers(key, MemberCommand::Restore(Box::new(member)))
            }
            database => {
                let name = take_run(&mut run).filter(|_| usize::from(database) < DATABASES)?;
                words.clear();
                while !run.is_empty() {
                    words.push(Cow::Borrowed(take_run(&mut run)?));
                }
                RedisCommand::parse(recognise(name, words.len()).ok()?, &words, database).ok()?
            }
        });
    }
    Some(commands)
}
