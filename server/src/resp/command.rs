//! The commands that touch keys, checked.

use std::borrow::Cow;
use std::time::Duration;

use nearflow_model::{Id, MAX_ID_BYTES};
use nearflow_spatial::Point;

use super::geo;
use super::reply::RedisReply;
use super::search::GeoSearch;
use super::words::{Arguments, SYNTAX, is, key, member, number, position};

/// Each key is followed by [`KEY_END`](super::KEY_END), and so is its members' kind.
pub enum RedisCommand {
    Add {
        key: Id,
        members: Vec<(Id, Point)>,
        may_add: bool,
        may_move: bool,
        counts_moves: bool,
    },
    Remove(Id, Vec<Id>),
    Expire(Id, Id, Duration),
    Positions(Id, Vec<Id>),
    Geohashes(Id, Vec<Id>),
    /// With the metres in its unit.
    Distance(Id, Box<[Id; 2]>, f64),
    Count(Id),
    Exists(Vec<Id>),
    /// These keys, or all.
    Delete(Option<Vec<Id>>),
    Search(Box<GeoSearch>),
    Transaction(Vec<RedisCommand>),
    /// The reply is already known.
    Known(RedisReply),
}

/// The least and most arguments of each.
pub const ARITIES: &[(&str, usize, usize)] = &[
    ("geoadd", 4, usize::MAX),
    ("geosearch", 6, usize::MAX),
    ("geopos", 1, usize::MAX),
    ("geodist", 3, usize::MAX),
    ("geohash", 1, usize::MAX),
    ("georadius", 5, usize::MAX),
    ("georadius_ro", 5, usize::MAX),
    ("georadiusbymember", 4, usize::MAX),
    ("georadiusbymember_ro", 4, usize::MAX),
    ("zrem", 2, usize::MAX),
    ("zcard", 1, 1),
    ("del", 1, usize::MAX),
    ("exists", 1, usize::MAX),
    ("flushdb", 0, usize::MAX),
    ("flushall", 0, usize::MAX),
    ("nf.nearest", 3, usize::MAX),
    ("nf.expire", 3, 3),
];

fn all(words: Arguments<'_>, read: fn(&[u8]) -> Result<Id, String>) -> Result<Vec<Id>, String> {
    words.iter().map(|word| read(word)).collect()
}

impl RedisCommand {
    /// `name` is among the [`ARITIES`], and the arguments are as many as it says.
    pub fn parse(name: &str, words: Arguments<'_>) -> Result<Self, String> {
        match (name, words) {
            ("del", _) => return Ok(Self::Delete(Some(all(words, key)?))),
            ("exists", _) => return Ok(Self::Exists(all(words, key)?)),
            (_, []) => return Ok(Self::Delete(None)),
            ("flushdb" | "flushall", [mode]) if is(mode, "sync") || is(mode, "async") => {
                return Ok(Self::Delete(None));
            }
            ("flushdb" | "flushall", _) => return Err(SYNTAX.to_owned()),
            _ => {}
        }
        let (key, rest) = (key(&words[0])?, &words[1..]);
        Ok(match (name, rest) {
            ("geoadd", _) => Self::add(key, rest)?,
            ("zrem", _) => Self::Remove(key, all(rest, member)?),
            ("zcard", _) => Self::Count(key),
            ("geopos", _) => Self::Positions(key, all(rest, member)?),
            ("geohash", _) => Self::Geohashes(key, all(rest, member)?),
            ("geodist", [a, b]) => Self::Distance(key, Box::new([member(a)?, member(b)?]), 1.0),
            ("geodist", [a, b, unit]) => {
                Self::Distance(key, Box::new([member(a)?, member(b)?]), geo::unit(unit)?)
            }
            ("geodist", _) => return Err(SYNTAX.to_owned()),
            ("nf.expire", [name, seconds]) => {
                let ttl =
                    number(seconds).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
                Self::Expire(
                    key,
                    member(name)?,
                    ttl.ok_or("ERR the time must be a number of seconds that is not negative")?,
                )
            }
            _ => Self::Search(Box::new(GeoSearch::parse(name, key, rest)?)),
        })
    }

    fn add(key: Id, words: Arguments<'_>) -> Result<Self, String> {
        let is_flag = |word: &&Cow<'_, [u8]>| ["nx", "xx", "ch"].iter().any(|flag| is(word, flag));
        let (flags, rest) = words.split_at(words.iter().take_while(is_flag).count());
        let [nx, xx, ch] = ["nx", "xx", "ch"].map(|flag| flags.iter().any(|word| is(word, flag)));
        let (triples @ [_, ..], [], false) =
            (rest.as_chunks().0, rest.as_chunks::<3>().1, nx && xx)
        else {
            return Err(SYNTAX.to_owned());
        };
        let placed = |[lon, lat, name]: &[Cow<'_, [u8]>; 3]| {
            if key.len() + name.len() > MAX_ID_BYTES {
                return Err(format!(
                    "ERR a key and a member must have fewer than {MAX_ID_BYTES} bytes together"
                ));
            }
            Ok((member(name)?, position(lon, lat)?))
        };
        let members = triples.iter().map(placed).collect::<Result<_, _>>()?;
        Ok(Self::Add { key, members, may_add: !xx, may_move: !nx, counts_moves: ch })
    }

    /// Calls `visit` with it, or with each command of a transaction.
    pub fn each(&self, visit: &mut impl FnMut(&Self)) {
        match self {
            Self::Transaction(commands) => commands.iter().for_each(visit),
            _ => visit(self),
        }
    }

    pub fn is_search(&self) -> bool {
        matches!(self, Self::Search(_))
    }
}
