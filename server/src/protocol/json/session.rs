//! The JSON-lines protocol: lines into requests, and replies and changes into lines.

use std::sync::Arc;

use nearflow_model::{AnswerChange, InputError, QueryRow, change_word};
use nearflow_spatial::UNLIMITED;
use nearflow_workloads::write::json::{Neighbors, put};
use serde::Serialize;

use super::backup::{BackupSource, write_piece};
use super::request::{JsonRequest, string_or_number};
use crate::messages::{HitCount, PendingReply, ReplyBatch, RequestBatch};
use crate::net::Protocol;
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;
use crate::watches::ClientWatches;

const MOST_LINE_BYTES: usize = 64 << 10;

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
}

impl JsonProtocol {
    /// Adds a request to the request batch. An error is a reason to end the connection.
    fn take_line(&mut self, line: &[u8], batch: &mut RequestBatch) -> Result<(), String> {
        // Any web page can make a browser post lines to a local port.
        if line.trim_ascii_end().ends_with(b" HTTP/1.1") {
            return Err("this port takes JSON lines, not HTTP".to_owned());
        }
        let parsed = match line.trim_ascii_start().first() {
            Some(b'{') => serde_json::from_slice::<JsonRequest<'_>>(line)
                .map_err(|cause| format!("bad request: {cause:.300}")),
            _ => Err("a request is one JSON object on one line".to_owned()),
        };
        let pending = match parsed {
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

    fn take(
        &mut self,
        request: &JsonRequest<'_>,
        batch: &mut RequestBatch,
    ) -> Result<PendingReply, String> {
        let (server, of) =
            (&*self.server, request.of.map(|of| string_or_number("of", of)).transpose()?);
        match &*request.op {
            "set" | "delete" => {
                let id = request.id()?;
                let update = request.update(&id, server)?;
                batch.events.updates.push_checked(update, server.space).map_err(refusal)?;
                Ok(PendingReply::Logged)
            }
            "query" => {
                let query = request.query(of.as_deref(), server)?;
                let query = QueryRow::checked(query, server.space, &mut batch.events.queries.arena)
                    .map_err(refusal)?;
                // One more than the limit shows that an answer would be incomplete.
                let is_capped = query.k == UNLIMITED;
                let most = if is_capped { server.limits.k as u32 + 1 } else { query.k };
                batch.ask(QueryRow { k: most, ..query });
                Ok(PendingReply::Answer { is_capped })
            }
            "watch" => {
                let (name, query) = (request.id()?, request.query(of.as_deref(), server)?);
                self.watches.start(&name, query, batch).map(|()| PendingReply::Done)
            }
            "unwatch" => {
                let name = request.id()?;
                self.watches
                    .end(&name, batch)
                    .then_some(PendingReply::Done)
                    .ok_or_else(|| format!("this connection has no watch {name:.300?}"))
            }
            "backup" => {
                batch.hits += HitCount::FULL_BATCH;
                Ok(PendingReply::BackupPiece)
            }
            "ping" => Ok(PendingReply::Done),
            other => Err(format!(
                "{other:.40?} is not an op; they are set, delete, query, watch, unwatch, backup, ping and auth"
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
            if line.len() > MOST_LINE_BYTES && !std::mem::replace(&mut self.is_skipping, true) {
                batch.pending_replies.push(PendingReply::Refused(format!(
                    "a line is longer than the limit of {MOST_LINE_BYTES} bytes"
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
        let most = self.server.limits.k;
        while out.len() < enough
            && let Some(pending) = replies.pending_replies.next()
        {
            match (pending, replies.refusal.as_deref()) {
                (PendingReply::Refused(error), _) => Self::write_error(out, &error),
                (PendingReply::Logged, Some(error)) => Self::write_error(out, error),
                (PendingReply::Answer { is_capped }, _) => {
                    let answer =
                        replies.next_answer().expect("only a transaction can lack answers");
                    if is_capped && answer.len() > most {
                        let error = format!(
                            "more than the limit of {most} objects match (--max-k); give a k, or ask for less"
                        );
                        self.server.metrics.refuse(RefusalReason::AnswerSize, 1, &error);
                        Self::write_error(out, &error);
                    } else {
                        out.extend_from_slice(br#"{"ok":true,"neighbors":"#);
                        put(out, &Neighbors(answer));
                        out.extend_from_slice(b"}\n");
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
        out.push(b'\n');
    }
}
