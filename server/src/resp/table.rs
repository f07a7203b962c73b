//! Every command's name and shape, for checking a call and for `COMMAND`.

use super::reply::RedisReply;
use super::words::{Arguments, ONLY_GEO, is, shown};

const MANY: usize = usize::MAX;
/// A description is far larger than the name that asks for it.
const MOST_DESCRIBED: usize = 1000;

/// What a command does to which keys.
#[derive(Clone, Copy)]
enum KeyUse {
    Neither,
    /// With the number of its arguments that are keys, or -1 for all.
    Reads(i64),
    Writes(i64),
}

use KeyUse::{Neither, Reads, Writes};

/// A name, the least and the most arguments, and the use of keys.
type CommandShape = (&'static str, usize, usize, KeyUse);

/// The most used come first.
const COMMANDS: &[CommandShape] = &[
    ("geoadd", 4, MANY, Writes(1)),
    ("geosearch", 6, MANY, Reads(1)),
    ("nf.nearest", 3, MANY, Reads(1)),
    ("georadius", 5, MANY, Writes(1)),
    ("georadius_ro", 5, MANY, Reads(1)),
    ("georadiusbymember", 4, MANY, Writes(1)),
    ("georadiusbymember_ro", 4, MANY, Reads(1)),
    ("geopos", 1, MANY, Reads(1)),
    ("geodist", 3, MANY, Reads(1)),
    ("geohash", 1, MANY, Reads(1)),
    ("geosearchstore", 7, MANY, Writes(2)),
    ("nf.expire", 3, 3, Writes(1)),
    ("zadd", 3, MANY, Writes(1)),
    ("zrem", 2, MANY, Writes(1)),
    ("zcard", 1, 1, Reads(1)),
    ("zscore", 2, 2, Reads(1)),
    ("zmscore", 2, MANY, Reads(1)),
    ("zrange", 3, MANY, Reads(1)),
    ("zrevrange", 3, MANY, Reads(1)),
    ("zrangebyscore", 3, MANY, Reads(1)),
    ("zscan", 2, MANY, Reads(1)),
    ("del", 1, MANY, Writes(-1)),
    ("unlink", 1, MANY, Writes(-1)),
    ("exists", 1, MANY, Reads(-1)),
    ("type", 1, 1, Reads(1)),
    ("rename", 2, 2, Writes(2)),
    ("renamenx", 2, 2, Writes(2)),
    ("expire", 2, MANY, Writes(1)),
    ("pexpire", 2, MANY, Writes(1)),
    ("expireat", 2, MANY, Writes(1)),
    ("pexpireat", 2, MANY, Writes(1)),
    ("persist", 1, 1, Writes(1)),
    ("ttl", 1, 1, Reads(1)),
    ("pttl", 1, 1, Reads(1)),
    ("expiretime", 1, 1, Reads(1)),
    ("pexpiretime", 1, 1, Reads(1)),
    ("scan", 1, MANY, Reads(0)),
    ("keys", 1, 1, Reads(0)),
    ("dbsize", 0, 0, Reads(0)),
    ("flushdb", 0, MANY, Writes(0)),
    ("flushall", 0, MANY, Writes(0)),
    ("multi", 0, 0, Neither),
    ("exec", 0, 0, Neither),
    ("discard", 0, 0, Neither),
    ("ping", 0, 1, Neither),
    ("echo", 1, 1, Neither),
    ("select", 1, 1, Neither),
    ("info", 0, MANY, Neither),
    ("command", 0, MANY, Neither),
    ("client", 1, MANY, Neither),
    ("auth", 1, 2, Neither),
    ("hello", 0, MANY, Neither),
    ("reset", 0, 0, Neither),
    ("quit", 0, MANY, Neither),
    ("subscribe", 1, MANY, Neither),
    ("unsubscribe", 0, MANY, Neither),
    ("punsubscribe", 0, MANY, Neither),
];

fn find(word: &[u8]) -> Option<&'static CommandShape> {
    COMMANDS.iter().find(|command| is(word, command.0))
}

/// The command's own name, if it is known and has the right number of arguments.
pub fn recognise(word: &[u8], arguments: usize) -> Result<&'static str, String> {
    match find(word) {
        Some(&(name, least, most, _)) if (least..=most).contains(&arguments) => Ok(name),
        Some((name, ..)) => Err(format!("ERR wrong number of arguments for '{name}' command")),
        None => Err(format!("ERR unknown command '{}'; {ONLY_GEO}", shown(word))),
    }
}

fn description(&(name, least, most, key_use): &CommandShape) -> RedisReply {
    let (flag, last_key) = match key_use {
        Neither => (None, 0),
        Reads(keys) => (Some("readonly"), keys),
        Writes(keys) => (Some("write"), keys),
    };
    let (words, first_key) = (least as i64 + 1, i64::from(last_key != 0));
    let mut parts = vec![
        RedisReply::text(name),
        RedisReply::Integer(if least == most { words } else { -words }),
        RedisReply::Set(Vec::from_iter(flag.map(RedisReply::Status))),
    ];
    parts.extend([first_key, last_key, first_key].map(RedisReply::Integer));
    // Its categories, tips, key specifications and subcommands.
    parts.extend([(); 4].map(|()| RedisReply::Set(Vec::new())));
    RedisReply::Array(parts)
}

/// The reply to `COMMAND`.
pub fn describe(words: Arguments<'_>) -> RedisReply {
    let all = |each: fn(&CommandShape) -> RedisReply| {
        RedisReply::Array(COMMANDS.iter().map(each).collect())
    };
    match words {
        [] => all(description),
        [what] if is(what, "info") => all(description),
        [what] if is(what, "count") => RedisReply::Integer(COMMANDS.len() as i64),
        [what] if is(what, "list") => all(|command| RedisReply::text(command.0)),
        [what, names @ ..] if is(what, "info") && names.len() > MOST_DESCRIBED => {
            RedisReply::Error(format!("ERR COMMAND INFO takes at most {MOST_DESCRIBED} names"))
        }
        [what, names @ ..] if is(what, "info") => {
            let described = |name: &[u8]| find(name).map_or(RedisReply::Bulk(None), description);
            RedisReply::Array(names.iter().map(|name| described(name)).collect())
        }
        [what, ..] if is(what, "docs") => RedisReply::Map(Vec::new()),
        _ => RedisReply::Array(Vec::new()),
    }
}
