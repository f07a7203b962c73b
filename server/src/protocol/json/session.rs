//! The JSON-lines protocol: lines into requests, and replies and changes into lines.

use std::sync::Arc;

use nearflow_model::{
    AnswerChange, AnswerRef, Details, FieldMode, InputError, QueryRow, UpdateRows, change_word,
};
use nearflow_spatial::UNLIMITED;
use nearflow_workloads::write::DetailColumns;
use nearflow_workloads::write::json::{neighbors, put, text};
use serde::Serialize;

use super::backup::{BackupSource, write_piece};
use super::objects::{self, ObjectWriter};
use super::request::{JsonRequest, string_or_number};
use super::{fences, replicas};
use crate::fences::FenceEvent;
use crate::json_fields::JsonFields;
use crate::messages::{HitCount, PendingReply, ReplyBatch, RequestBatch};
use crate::net::Protocol;
use crate::resp::{KEY_END, RedisReply};
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;
use crate::watches::ClientWatches;

const MOST_LINE_BYTES: usize = 64 << 10;
/// Has room for the most vertices, with all their digits.
pub(crate) const MOST_POLYGON_BYTES: usize = 32 << 20;
const HAS_ANSWERS: &str = "only a transaction can lack answers";

/// The limit on the length of a text: the `usual` one, unless a polygon starts within that.
#[inline]
pub(crate) fn most_bytes(text: &[u8], usual: usize) -> usize {
    let has_polygon =
        text.len() > usual && memchr::memmem::find(&text[..usual], br#""within""#).is_some();
    if has_polygon { MOST_POLYGON_BYTES } else { usual }
}

fn refusal(cause: InputError) -> String {
    cause.to_string()
}

/// One client's side of the protocol.
pub struct JsonProtocol {
    server: Arc<ServerState>,
    is_admitted: bool,
    /// The rest of a line that was too long is being thrown away.
    is_skipping: bool,
    watches: ClientWatches,
    backup: Option<BackupSource>,
    /// The last event that the client has been sent, if it listens.
    heard: Option<u64>,
}

impl JsonProtocol {
    /// For a client that has given the secret in another way.
    pub fn admitted(server: Arc<ServerState>) -> Self {
        Self { is_admitted: true, ..Self::new(server) }
    }

    /// Why an answer cannot be given, if it `is_capped` and has more than the limit.
    pub fn check_size(&self, answer: AnswerRef<'_>, is_capped: bool) -> Result<(), String> {
        let most = self.server.limits.k;
        if !is_capped || answer.len() <= most {
            return Ok(());
        }
        let error = format!(
            "more than the limit of {most} objects match (--max-k); give a k, or ask for less"
        );
        self.server.metrics.refuse(RefusalReason::AnswerSize, 1, &error);
        Err(error)
    }

    fn take_update(
        &self,
        request: &JsonRequest<'_>,
        updates: &mut UpdateRows,
    ) -> Result<PendingReply, String> {
        let (id, row) = (request.id()?, updates.rows.len());
        let fields = Vec::from_iter(request.fields.iter().flat_map(JsonFields::iter));
        updates
            .push_checked(request.update(&id, &fields, &self.server)?, self.server.space)
            .map_err(refusal)?;
        if !fields.is_empty() {
            let admitted = self.server.field_names().admit(updates.records(row..row + 1));
            admitted.inspect_err(|_| updates.truncate(row)).map_err(refusal)?;
        }
        if request.op == "restore" {
            let record = updates.fields_of(row).1.0.to_vec();
            updates.set_fields(row, FieldMode::Replace, |out| out.extend(record));
        }
        Ok(PendingReply::Logged)
    }

    /// Adds a request to the request batch. An error is a reason to end the connection.
    fn take_line(&mut self, line: &[u8], batch: &mut RequestBatch) -> Result<(), String> {
        // Any web page can make a browser post lines to a local port.
        if line.trim_ascii_end().ends_with(b" HTTP/1.1") {
            return Err("this port takes JSON lines, not HTTP".to_owned());
        }
        let pending = match JsonRequest::parse(line) {
            Ok(request) if request.op == "auth" => {
                self.is_admitted = self
                    .server
                    .admits(request.secret.as_ref().map_or("", |secret| &secret.0).as_bytes());
                self.is_admitted.then_some(PendingReply::Done).ok_or("that is not the secret")?
            }
            _ if !self.is_admitted => {
                return Err(r#"authenticate first, with {"op":"auth","secret":"..."}"#.to_owned());
            }
            parsed => parsed
                .and_then(|request| self.take(&request, batch))
                .unwrap_or_else(PendingReply::Refused),
        };
        batch.pending_replies.push(pending);
        Ok(())
    }

    /// Adds a request to the request batch, but for its reply.
    pub(crate) fn take(
        &mut self,
        request: &JsonRequest<'_>,
        batch: &mut RequestBatch,
    ) -> Result<PendingReply, String> {
        let (server, of) =
            (&*self.server, request.of.map(|of| string_or_number("of", of)).transpose()?);
        request.check_keys()?;
        let (filter, polygon, details) =
            (request.filter()?, request.polygon(server)?, request.details()?);
        let narrowing = (filter.as_ref(), polygon.as_ref());
        match &*request.op {
            "restore" if request.kind().ends_with(KEY_END) => {
                objects::restore_member(request, server, batch)
            }
            "set" | "delete" | "patch" | "restore" => {
                self.take_update(request, &mut batch.events.updates)
            }
            "get" => objects::get(request, batch),
            "list" => objects::list(request, server, batch),
            "key_expiry" => objects::key_expiry(request, server, batch),
            "query" => {
                let query = request.query(of.as_deref(), narrowing, server)?;
                let query = details.without(Details::POSITION).asked_by(query);
                batch.events.queries.wants_positions |= details.has(Details::POSITION);
                let query = QueryRow::checked(query, server.space, &mut batch.events.queries.arena)
                    .map_err(refusal)?;
                // One more than the limit shows that an answer would be incomplete.
                let is_capped = query.k == UNLIMITED;
                let most = if is_capped { server.limits.k as u32 + 1 } else { query.k };
                batch.ask(QueryRow { k: most, ..query });
                Ok(PendingReply::Answer { is_capped, details })
            }
            "watch" => {
                let (name, query) =
                    (request.id()?, request.query(of.as_deref(), narrowing, server)?);
                self.watches
                    .start(&name, details.asked_by(query), batch)
                    .map(|()| PendingReply::Watching)
            }
            "unwatch" => {
                let name = request.id()?;
                self.watches
                    .end(&name, batch)
                    .then_some(PendingReply::Done)
                    .ok_or_else(|| format!("this connection has no watch {name:.300?}"))
            }
            "fence" => fences::command(
                request,
                Some(request.query(of.as_deref(), narrowing, server)?),
                server,
                batch,
            ),
            "unfence" => fences::command(request, None, server, batch),
            "fences" => {
                // The list then has this client's own fences.
                self.watches.await_stage_ends();
                fences::list(request, server, batch)
            }
            "events" => Ok(PendingReply::Events {
                after: request.after.unwrap_or_else(|| server.events.last()),
            }),
            "backup" => {
                batch.hits += HitCount::FULL_BATCH;
                Ok(PendingReply::BackupPiece)
            }
            "status" => Ok(PendingReply::Status),
            "add_replica" | "remove_replica" => replicas::command(request, server),
            "ping" => Ok(PendingReply::Done),
            other => Err(format!(
                "{other:.40?} is not an op; they are set, patch, delete, get, list, query, watch, unwatch, fence, unfence, fences, events, backup, restore, key_expiry, status, add_replica, remove_replica, ping and auth"
            )),
        }
    }
}

impl Protocol for JsonProtocol {
    /// A last line needs no end.
    const CLOSING: &[u8] = b"\n";

    fn new(server: Arc<ServerState>) -> Self {
        Self {
            is_admitted: server.secret.is_none(),
            is_skipping: false,
            backup: None,
            heard: None,
            watches: ClientWatches::new(&server),
            server,
        }
    }

    fn was_admitted(&self) -> bool {
        self.is_admitted
    }

    fn read_requests(&mut self, input: &mut &[u8], batch: &mut RequestBatch) -> bool {
        while !batch.is_full() {
            let end = memchr::memchr(b'\n', input);
            let (line, rest) = input.split_at(end.map_or(input.len(), |end| end + 1));
            // A new watch hears the crossings of later stages, so what follows it goes in another batch.
            if batch.starts_fixed_watch && memchr::memmem::find(line, br#""watch""#).is_none() {
                break;
            }
            let most =
                if self.is_admitted { most_bytes(line, MOST_LINE_BYTES) } else { MOST_LINE_BYTES };
            if line.len() > most && !std::mem::replace(&mut self.is_skipping, true) {
                batch.pending_replies.push(PendingReply::Refused(format!(
                    "a line is longer than the limit of {most} bytes"
                )));
            }
            if end.is_some() || self.is_skipping {
                *input = rest;
            }
            if end.is_none() {
                break;
            }
            if !std::mem::take(&mut self.is_skipping)
                && let Err(reason) = self.take_line(line, batch)
            {
                batch.pending_replies.push(PendingReply::Refused(reason));
                return false;
            }
        }
        true
    }

    fn write_replies(&mut self, out: &mut Vec<u8>, replies: &mut ReplyBatch, enough: usize) {
        let offset = replies.clock_offset_ns;
        let writer = |with_expiry: bool| ObjectWriter {
            server: &self.server,
            clock_offset_ns: with_expiry.then_some(offset),
        };
        while out.len() < enough
            && let Some(pending) = replies.pending_replies.next()
        {
            match (pending, replies.refusal.as_deref()) {
                (PendingReply::Refused(error), _) => Self::write_error(out, &error),
                (PendingReply::Retry(reason), _) => replicas::write_retry(out, &reason),
                (PendingReply::Status, _) => replicas::write_status(out, &self.server),
                (PendingReply::Membership(change), _) => {
                    match replicas::change(*change, &self.server) {
                        Ok(()) => replicas::write_status(out, &self.server),
                        Err(failure) if failure.is_lasting => {
                            Self::write_error(out, &failure.reason)
                        }
                        Err(failure) => replicas::write_retry(out, &failure.reason),
                    }
                }
                (PendingReply::Logged | PendingReply::RedisKeyed(_), Some(error)) => {
                    Self::write_error(out, error)
                }
                (PendingReply::Answer { is_capped, details }, _) => {
                    let answer = replies.next_answer().expect(HAS_ANSWERS);
                    if let Err(error) = self.check_size(answer, is_capped) {
                        Self::write_error(out, &error);
                    } else {
                        out.extend_from_slice(br#"{"ok":true,"neighbors":"#);
                        neighbors(out, answer, &DetailColumns::of(details, self.server.space));
                        out.extend_from_slice(b"}\n");
                    }
                }
                (PendingReply::Object { with_expiry }, _) => {
                    writer(with_expiry).write_one(out, replies.next_answer().expect(HAS_ANSWERS))
                }
                (PendingReply::Page { limit, with_expiry }, _) => writer(with_expiry).write_page(
                    out,
                    replies.next_answer().expect(HAS_ANSWERS),
                    limit,
                ),
                (PendingReply::RedisKeyed(reply), _) => {
                    out.extend_from_slice(br#"{"ok":true"#);
                    if let RedisReply::Bulk(date) = *reply {
                        out.extend_from_slice(br#","expires":"#);
                        put(out, &date.as_deref().and_then(text));
                    }
                    out.extend_from_slice(b"}\n");
                }
                (PendingReply::Fences { after, limit }, _) => {
                    fences::write_page(out, &after, limit, &self.server)
                }
                (PendingReply::Events { after }, _) => {
                    match fences::check_start(after, &self.server) {
                        Err(error) => Self::write_error(out, &error),
                        Ok(()) => {
                            self.heard = Some(after);
                            out.extend_from_slice(b"{\"ok\":true}\n");
                        }
                    }
                }
                (PendingReply::BackupPiece, _) => {
                    let read = || write_piece(&mut self.backup, &self.server, out);
                    if let Err(error) = tokio::task::block_in_place(read) {
                        Self::write_error(out, &error);
                    }
                }
                _ => out.extend_from_slice(b"{\"ok\":true}\n"),
            }
        }
    }

    fn heard(&self) -> Option<u64> {
        self.heard
    }

    fn write_event(&mut self, out: &mut Vec<u8>, event: &FenceEvent) {
        let number = self.heard.insert(self.heard.unwrap_or(0) + 1);
        event.write_json(*number, out);
        out.push(b'\n');
    }

    fn write_watch_error(&self, out: &mut Vec<u8>, name: &str, error: &str) {
        put(out, &serde_json::json!({"watch": name, "error": error}));
        out.push(b'\n');
    }

    fn write_error(out: &mut Vec<u8>, error: &str) {
        out.extend_from_slice(br#"{"ok":false,"error":"#);
        put(out, &error);
        out.extend_from_slice(b"}\n");
    }

    fn watches(&mut self) -> &mut ClientWatches {
        &mut self.watches
    }

    fn write_change(&self, out: &mut Vec<u8>, change: &AnswerChange) {
        #[derive(Serialize)]
        struct Push<'a> {
            watch: &'a str,
            change: &'a str,
            id: &'a str,
            distance: Option<f64>,
        }
        put(
            out,
            &Push {
                watch: &change.query,
                change: change_word(change.entered),
                id: &change.id,
                distance: change.distance,
            },
        );
        let columns = DetailColumns::of(self.watches.details(&change.query), self.server.space);
        columns.add_to_json(out, &change.borrowed().neighbor());
        out.push(b'\n');
    }
}
