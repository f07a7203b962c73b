//! The commands that touch keys, checked.

use std::borrow::Cow;
use std::time::Duration;

use nearflow_model::{EventTime, Id};
use nearflow_spatial::Point;

use super::expiry::{ExpiryUnit, NewExpiry};
use super::geo;
use super::info::InfoText;
use super::listing::{MemberRange, ScanStep};
use super::names::{check_lengths, key, member};
use super::pattern::Pattern;
use super::reply::RedisReply;
use super::search::GeoSearch;
use super::words::{Arguments, NOT_A_FLOAT, ONLY_GEO, SYNTAX, is, number, position};

/// Each key is as [`key`] makes it, and so is its members' kind.
pub enum RedisCommand {
    OnMembers(Id, MemberCommand),
    OnKeys(KeyCommand),
    Search(Box<GeoSearch>),
    Transaction(Vec<RedisCommand>),
    /// The reply is already known.
    Known(RedisReply),
}

/// One about the members of one key.
pub enum MemberCommand {
    Add(Vec<(Id, Point)>, AddOptions),
    Remove(Vec<Id>),
    Expire(Id, Duration),
    Restore(Box<RestoredMember>),
    Positions(Vec<Id>),
    Geohashes(Vec<Id>),
    Score(Id),
    Scores(Vec<Id>),
    /// With the metres in its unit.
    Distance(Box<[Id; 2]>, f64),
    Count,
    Range(Box<MemberRange>),
    Scan(Box<ScanStep>),
}

/// A member as an export has it. Its times are times of day.
pub struct RestoredMember {
    pub name: Id,
    pub at: Point,
    pub reported: Option<EventTime>,
    pub expires: Option<EventTime>,
    pub key_expires: Option<EventTime>,
}

#[derive(Clone, Copy)]
pub struct AddOptions {
    pub may_add: bool,
    pub may_move: bool,
    pub counts_moves: bool,
    /// Whether the positions came as scores. Then a member that has its score already stays.
    pub is_by_score: bool,
}

/// One about whole keys. A number is that of a database.
pub enum KeyCommand {
    Exists(Vec<Id>),
    Type(Id),
    Delete(Vec<Id>),
    /// One database, or all.
    Flush(Option<u8>),
    Rename {
        from: Id,
        to: Id,
        may_replace: bool,
    },
    Expire(Id, NewExpiry),
    Persist(Id),
    Expiry(Id, ExpiryUnit),
    /// For an export: the same as a time of day in RFC 3339, or nil.
    ExpiryDate(Id),
    Count(u8),
    Matching(u8, Pattern),
    Scan(u8, Box<ScanStep>),
    Info(InfoText),
}

impl RedisCommand {
    /// `name` has been [recognised](super::recognise), with this many arguments.
    pub fn parse(name: &str, words: Arguments<'_>, database: u8) -> Result<Self, String> {
        if let Some(command) = KeyCommand::parse(name, words, database)? {
            return Ok(Self::OnKeys(command));
        }
        let first = key(database, &words[0])?;
        if let Some(command) = MemberCommand::parse(name, words[0].len(), &words[1..])? {
            return Ok(Self::OnMembers(first, command));
        }
        if name != "geosearchstore" {
            return Ok(Self::Search(Box::new(GeoSearch::parse(name, first, &words[1..])?)));
        }
        let mut search = GeoSearch::parse(name, key(database, &words[1])?, &words[2..])?;
        search.store = Some(first);
        Ok(Self::Search(Box::new(search)))
    }

    /// Calls `visit` with it, or with each command of a transaction.
    pub fn each(&self, visit: &mut impl FnMut(&Self)) {
        match self {
            Self::Transaction(commands) => commands.iter().for_each(visit),
            _ => visit(self),
        }
    }

    /// Whether it may ask the engine.
    pub fn is_search(&self) -> bool {
        matches!(self, Self::Search(search) if search.store.is_none())
    }

    /// Whether it may change a key. For a transaction, ask [each](Self::each) of its commands.
    pub fn is_change(&self) -> bool {
        use KeyCommand::{Delete, Flush, Persist, Rename};
        match self {
            Self::OnMembers(_, MemberCommand::Add(..) | MemberCommand::Remove(_))
            | Self::OnKeys(Delete(_) | Flush(_) | Rename { .. } | Persist(_)) => true,
            Self::Search(search) => search.store.is_some(),
            _ => self.sets_expiry(),
        }
    }

    /// The key in which it needs more than the members' names. For a transaction, ask each of its commands.
    pub fn reads_positions_of(&self) -> Option<&Id> {
        match self {
            Self::OnMembers(_, MemberCommand::Remove(_) | MemberCommand::Count) => None,
            Self::OnMembers(key, MemberCommand::Add(_, options)) => {
                (options.counts_moves || options.is_by_score).then_some(key)
            }
            Self::OnMembers(key, _) | Self::OnKeys(KeyCommand::Rename { from: key, .. }) => {
                Some(key)
            }
            Self::Search(search) => {
                (search.centre.is_none() || search.store.is_some() || search.needs_post_filter())
                    .then_some(&search.key)
            }
            _ => None,
        }
    }

    pub fn sets_expiry(&self) -> bool {
        matches!(
            self,
            Self::OnMembers(_, MemberCommand::Expire(..) | MemberCommand::Restore(_))
                | Self::OnKeys(KeyCommand::Expire(..))
        )
    }

    /// About how much memory it holds beyond its words: a pattern, or a reply that is known.
    pub fn extra_bytes(&self) -> usize {
        match self {
            Self::Known(RedisReply::Array(descriptions)) => 1024 * descriptions.len(),
            Self::Known(RedisReply::Bulk(Some(bytes))) => bytes.len(),
            Self::OnKeys(KeyCommand::Matching(_, pattern)) => pattern.bytes(),
            Self::OnMembers(_, MemberCommand::Scan(step))
            | Self::OnKeys(KeyCommand::Scan(_, step)) => {
                step.pattern.as_ref().map_or(0, Pattern::bytes)
            }
            _ => 0,
        }
    }

    /// The most keys or members that the keyspace will go through for it, beyond those that it names.
    pub fn most_listed(&self) -> usize {
        match self {
            Self::OnMembers(_, MemberCommand::Range(range)) => range.most().unwrap_or(usize::MAX),
            Self::OnMembers(_, MemberCommand::Scan(step))
            | Self::OnKeys(KeyCommand::Scan(_, step)) => step.most(),
            Self::OnKeys(KeyCommand::Matching(..) | KeyCommand::Rename { .. }) => usize::MAX,
            Self::Search(search) if search.store.is_some() => usize::MAX,
            _ => 0,
        }
    }
}

impl KeyCommand {
    fn parse(name: &str, words: Arguments<'_>, database: u8) -> Result<Option<Self>, String> {
        let key = |i: usize| key(database, &words[i]);
        let all = || (0..words.len()).map(key).collect::<Result<_, _>>();
        Ok(Some(match name {
            "del" | "unlink" => Self::Delete(all()?),
            "exists" => Self::Exists(all()?),
            "type" => Self::Type(key(0)?),
            "flushdb" | "flushall" => match words {
                [_, _, ..] => return Err(SYNTAX.to_owned()),
                [mode] if !is(mode, "sync") && !is(mode, "async") => return Err(SYNTAX.to_owned()),
                _ => Self::Flush((name == "flushdb").then_some(database)),
            },
            "rename" | "renamenx" => {
                Self::Rename { from: key(0)?, to: key(1)?, may_replace: name == "rename" }
            }
            "expire" | "pexpire" | "expireat" | "pexpireat" => {
                Self::Expire(key(0)?, NewExpiry::parse(name, &words[1..])?)
            }
            "persist" => Self::Persist(key(0)?),
            "ttl" | "pttl" | "expiretime" | "pexpiretime" => {
                Self::Expiry(key(0)?, ExpiryUnit::of(name))
            }
            "dbsize" => Self::Count(database),
            "keys" => Self::Matching(database, Pattern::parse(&words[0])),
            "scan" => Self::Scan(database, Box::new(ScanStep::parse(words, true)?)),
            _ => return Ok(None),
        }))
    }
}

impl MemberCommand {
    /// The words are those after a key of `key_bytes`.
    fn parse(name: &str, key_bytes: usize, words: Arguments<'_>) -> Result<Option<Self>, String> {
        let all = || words.iter().map(|word| member(word)).collect();
        Ok(Some(match (name, words) {
            ("geoadd" | "zadd", _) => Self::add(key_bytes, words, name == "zadd")?,
            ("zrem", _) => Self::Remove(all()),
            ("zcard", _) => Self::Count,
            ("geopos", _) => Self::Positions(all()),
            ("geohash", _) => Self::Geohashes(all()),
            ("zscore", [name]) => Self::Score(member(name)),
            ("zmscore", _) => Self::Scores(all()),
            ("geodist", [a, b]) => Self::Distance(Box::new([member(a), member(b)]), 1.0),
            ("geodist", [a, b, unit]) => {
                Self::Distance(Box::new([member(a), member(b)]), geo::unit(unit)?)
            }
            ("geodist", _) => return Err(SYNTAX.to_owned()),
            ("zrange" | "zrevrange" | "zrangebyscore", _) => {
                Self::Range(Box::new(MemberRange::parse(name, words)?))
            }
            ("zscan", _) => Self::Scan(Box::new(ScanStep::parse(words, false)?)),
            ("nf.expire", [name, seconds]) => {
                let ttl =
                    number(seconds).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
                Self::Expire(
                    member(name),
                    ttl.ok_or("ERR the time must be a number of seconds that is not negative")?,
                )
            }
            _ => return Ok(None),
        }))
    }

    fn add(key_bytes: usize, words: Arguments<'_>, is_by_score: bool) -> Result<Self, String> {
        let is_flag = |word: &&Cow<'_, [u8]>| ["nx", "xx", "ch"].iter().any(|flag| is(word, flag));
        let (flags, rest) = words.split_at(words.iter().take_while(is_flag).count());
        let [nx, xx, ch] = ["nx", "xx", "ch"].map(|flag| flags.iter().any(|word| is(word, flag)));
        let is_arithmetic =
            |word: &Cow<'_, [u8]>| ["gt", "lt", "incr"].iter().any(|flag| is(word, flag));
        let width = if is_by_score { 2 } else { 3 };
        if is_by_score && rest.first().is_some_and(is_arithmetic) {
            return Err(format!("ERR GT, LT and INCR are not supported; {ONLY_GEO}"));
        } else if rest.is_empty() || rest.len() % width > 0 || nx && xx && !is_by_score {
            return Err(SYNTAX.to_owned());
        } else if nx && xx {
            return Err("ERR XX and NX options at the same time are not compatible".to_owned());
        }
        let placed = |words: Arguments<'_>| {
            let name = &words[width - 1];
            check_lengths(key_bytes, name.len())?;
            Ok((
                member(name),
                if is_by_score {
                    scored_position(&words[0])?
                } else {
                    position(&words[0], &words[1])?
                },
            ))
        };
        let members = rest.chunks(width).map(placed).collect::<Result<_, String>>()?;
        Ok(Self::Add(
            members,
            AddOptions { may_add: !xx, may_move: !nx, counts_moves: ch, is_by_score },
        ))
    }
}

fn scored_position(word: &[u8]) -> Result<Point, String> {
    let score = geo::as_score(number(word).ok_or(NOT_A_FLOAT)?);
    score.map(geo::middle).ok_or_else(|| {
        format!("ERR a score must be a geohash: a whole number of 52 bits; {ONLY_GEO}")
    })
}
