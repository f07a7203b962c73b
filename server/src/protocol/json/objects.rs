//! `get`, `list` and `restore`: objects out of the service, and back into one.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use nearflow_model::EventTime;
use nearflow_model::{
    AnswerRef, Details, FieldRecord, FieldValue, InputError, MAX_ID_BYTES, Neighbor, QueryRow,
    reserved,
};
use nearflow_spatial::Point;
use nearflow_workloads::write::json::put;
use nearflow_workloads::write::{DetailColumns, TimeSpelling, put_json_member};

use super::request::JsonRequest;
use crate::messages::{PendingReply, RequestBatch};
use crate::resp::changes::put_restored;
use crate::resp::names::are_key_and_member;
use crate::resp::{KEY_END, KeyCommand, MemberCommand, RedisCommand, RestoredMember, geo};
use crate::state::ServerState;

pub(crate) const STALE_CURSOR: &str =
    "this cursor is not from this process since it started; begin the listing again";

pub(super) fn get(
    request: &JsonRequest<'_>,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    let id = request.id()?;
    // With its escapes, the id of a Redis member can be longer than any other.
    if id.is_empty() || id.len() > MAX_ID_BYTES && !id.contains(KEY_END) {
        return Err(InputError::Id.to_string());
    }
    let id = batch.events.queries.arena.add(id.as_bytes());
    batch.ask(QueryRow::get(id));
    Ok(PendingReply::Object { with_expiry: request.expiry == Some(true) })
}

pub(super) fn list(
    request: &JsonRequest<'_>,
    server: &ServerState,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    let limit = request.page_limit(server.limits.k)?;
    let after =
        request.cursor.as_ref().map(|cursor| read_cursor(&cursor.0, server.run)).transpose()?;
    let after = after.map(|(key, id)| (key, batch.events.queries.arena.add(&id)));
    // One more than the limit shows whether this page is the last.
    batch.ask(QueryRow::list(after, limit as u32 + 1));
    Ok(PendingReply::Page { limit, with_expiry: request.expiry == Some(true) })
}

/// A cursor is the run of the service, and then the distance and the id of the last object listed.
fn cursor_after(last: &Neighbor<'_>, run: u64) -> String {
    let key = last.distance.unwrap_or_default();
    BASE64_URL_SAFE_NO_PAD
        .encode([&run.to_le_bytes()[..], &key.to_le_bytes(), last.id.as_bytes()].concat())
}

fn read_cursor(cursor: &str, run: u64) -> Result<(f64, Vec<u8>), String> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(cursor).unwrap_or_default();
    match bytes.strip_prefix(&run.to_le_bytes()).and_then(<[u8]>::split_first_chunk) {
        Some((key, id)) if !id.is_empty() => Ok((f64::from_le_bytes(*key), id.into())),
        _ => Err(STALE_CURSOR.to_owned()),
    }
}

/// Writes objects as `get` and `list` give them.
pub(super) struct ObjectWriter<'a> {
    pub server: &'a ServerState,
    /// If expiries are wanted: the time of day less the steady time.
    pub clock_offset_ns: Option<i128>,
}

impl ObjectWriter<'_> {
    fn object(&self, out: &mut Vec<u8>, object: &Neighbor<'_>) {
        out.extend_from_slice(br#"{"id":"#);
        put(out, &object.id);
        DetailColumns::of(Details::ALL, self.server.space).put_json(out, object);
        if let Some(offset) = self.clock_offset_ns {
            let deadline = FieldRecord::of(object).time(reserved::DEADLINE);
            let expires =
                deadline.map(|deadline| TimeSpelling::default().spell(deadline.plus(offset)));
            put_json_member(
                out,
                "expires",
                expires.as_deref().map_or(FieldValue::Null, FieldValue::Text),
            );
        }
        out.push(b'}');
    }

    pub fn write_one(&self, out: &mut Vec<u8>, answer: AnswerRef<'_>) {
        out.extend_from_slice(br#"{"ok":true,"object":"#);
        match answer.iter().next() {
            Some(object) => self.object(out, &object),
            None => out.extend_from_slice(b"null"),
        }
        out.extend_from_slice(b"}\n");
    }

    pub fn write_page(&self, out: &mut Vec<u8>, answer: AnswerRef<'_>, limit: usize) {
        out.extend_from_slice(br#"{"ok":true,"objects":["#);
        let mut last = None;
        for object in answer.iter().take(limit) {
            out.extend(last.replace(object).map(|_| b','));
            self.object(out, &object);
        }
        out.extend_from_slice(br#"],"cursor":"#);
        put(
            out,
            &last.filter(|_| answer.len() > limit).map(|last| cursor_after(&last, self.server.run)),
        );
        out.extend_from_slice(b"}\n");
    }
}

/// Has the keyspace answer for the Redis key and the member that these stand for.
fn ask_keyspace(
    (kind, name): (&str, &str),
    command: RedisCommand,
    server: &ServerState,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    server
        .why_no_keys()
        .map_or(Ok(()), |reason| Err(format!("this is about a Redis key, but {reason}")))?;
    if !are_key_and_member(kind, name) {
        return Err("this is not a Redis key or member as a listing gives it".to_owned());
    }
    if let RedisCommand::OnMembers(key, MemberCommand::Restore(member)) = &command
        && server.replica().is_some()
    {
        put_restored(&mut batch.redis_changes, key, member);
    }
    batch.commands.push((batch.pending_replies.len(), command));
    Ok(PendingReply::Done)
}

pub(super) fn key_expiry(
    request: &JsonRequest<'_>,
    server: &ServerState,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    let command = RedisCommand::OnKeys(KeyCommand::ExpiryDate(request.kind().into()));
    ask_keyspace((request.kind(), ""), command, server, batch)
}

pub(super) fn restore_member(
    request: &JsonRequest<'_>,
    server: &ServerState,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    let (id, kind, [expires, key_expires]) = (request.id()?, request.kind(), request.expiries()?);
    let name = id
        .strip_prefix(kind)
        .filter(|_| request.fields.iter().all(|own| own.iter().next().is_none()));
    let name = name.ok_or("a Redis member's id starts with its kind, and it has no fields")?;
    let at = match request.coordinates(server.space)? {
        [Some(x), Some(y), None, None, None, None]
            if x.abs() <= 180.0 && y.abs() <= geo::SCORE_LATITUDE =>
        {
            Point::checked(server.space, x, y).map_err(|cause| cause.to_string())?
        }
        _ => return Err("a Redis member needs a lon and a lat that Redis would take".to_owned()),
    };
    let reported = request.time(server)?.map(EventTime::of);
    let member = Box::new(RestoredMember { name: name.into(), at, reported, expires, key_expires });
    ask_keyspace(
        (kind, name),
        RedisCommand::OnMembers(kind.into(), MemberCommand::Restore(member)),
        server,
        batch,
    )
}
