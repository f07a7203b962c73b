//! The JSON-lines protocol: requests into bundles, and deliveries into lines.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::{AnswerChange, EventTime, InputError, Query, QueryRow, Update};
use nearflow_spatial::{Space, UNLIMITED, axis_names};
use nearflow_workloads::read::parse_time;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::ServerState;
use super::bundle::{PendingReply, ReplyBatch, RequestBatch};
use super::dialogue::Protocol;
use super::resp::KEY_END;
use super::watches::ClientWatches;
use crate::write::json::{Neighbors, put};

const MOST_LINE_BYTES: usize = 64 << 10;
/// A later report could not replace one that is dated further ahead than this.
const MOST_AHEAD_NS: i128 = 60 * 1_000_000_000;

#[derive(Deserialize)]
struct Borrowed<'a>(#[serde(borrow)] Cow<'a, str>);

/// A misspelt key would change a request's meaning in silence, so unknown ones are refused.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
struct Request<'a> {
    #[serde(borrow)]
    op: Cow<'a, str>,
    id: Option<&'a RawValue>,
    of: Option<&'a RawValue>,
    time: Option<&'a RawValue>,
    kind: Option<Borrowed<'a>>,
    secret: Option<Borrowed<'a>>,
    k: Option<f64>,
    radius: Option<f64>,
    ttl: Option<f64>,
    x: Option<f64>,
    y: Option<f64>,
    lon: Option<f64>,
    lat: Option<f64>,
    min_x: Option<f64>,
    min_y: Option<f64>,
    max_x: Option<f64>,
    max_y: Option<f64>,
    min_lon: Option<f64>,
    min_lat: Option<f64>,
    max_lon: Option<f64>,
    max_lat: Option<f64>,
}

/// A string, or a number as it is written.
fn text<'a>(key: &str, value: &'a RawValue) -> Result<Cow<'a, str>, String> {
    match value.get().as_bytes() {
        [b'0'..=b'9' | b'-', ..] => Ok(value.get().into()),
        _ => serde_json::from_str(value.get())
            .map(|Borrowed(text)| text)
            .map_err(|_| format!("{key} must be a string or a number")),
    }
}

fn refusal(cause: InputError) -> String {
    cause.to_string()
}

impl<'a> Request<'a> {
    fn id(&self) -> Result<Cow<'a, str>, String> {
        text("id", self.id.ok_or_else(|| format!("{} needs an id", self.op))?)
    }

    fn kind(&self) -> &str {
        self.kind.as_ref().map_or("", |kind| &kind.0)
    }

    /// The position, and then the sides of the box.
    fn coordinates(&self, space: Space) -> Result<[Option<f64>; 6], String> {
        let plane = [self.x, self.y, self.min_x, self.min_y, self.max_x, self.max_y];
        let sphere = [self.lon, self.lat, self.min_lon, self.min_lat, self.max_lon, self.max_lat];
        let (own, other) = if space == Space::Sphere { (sphere, plane) } else { (plane, sphere) };
        if other == [None; 6] { Ok(own) } else { Err(format!("this service is on the {space}")) }
    }

    fn update<'r>(&'r self, id: &'r str, server: &ServerState) -> Result<Update<'r>, String> {
        if self.of.is_some() || self.k.is_some() || self.radius.is_some() {
            return Err(format!("of, k and radius do not apply to {}", self.op));
        }
        if id.contains(KEY_END) || self.kind().ends_with(KEY_END) {
            return Err("U+001F marks the members of Redis keys, which only that port can change"
                .to_owned());
        }
        let mut update = match self.coordinates(server.space)? {
            _ if self.op == "delete" => Update::delete(id),
            [Some(x), Some(y), None, None, None, None] => Update::place(id, x, y).kind(self.kind()),
            _ => {
                return Err(format!(
                    "set needs {}, and takes no box",
                    axis_names(server.space).join(" and ")
                ));
            }
        };
        let ttl = self
            .ttl
            .map(Duration::try_from_secs_f64)
            .transpose()
            .map_err(|_| "ttl must be a number of seconds that is not negative")?;
        update = ttl.or(server.ttl).into_iter().fold(update, Update::ttl);
        let Some(time) = self.time else { return Ok(update) };
        match parse_time(&text("time", time)?) {
            Some(time) if EventTime::of(time) <= EventTime::now().plus(MOST_AHEAD_NS) => {
                Ok(update.time(time))
            }
            Some(_) => Err("time is more than a minute in the future".to_owned()),
            None => {
                Err("time must be an ISO 8601 date and time, or a number since 1970".to_owned())
            }
        }
    }

    /// The query, and its k if it gives one.
    fn query<'r>(
        &'r self,
        of: Option<&'r str>,
        server: &ServerState,
    ) -> Result<(Query<'r>, Option<usize>), String> {
        if self.time.is_some() || self.ttl.is_some() {
            return Err(format!(
                "time and ttl do not apply to {}: it is about the present",
                self.op
            ));
        }
        let mut query = match (self.coordinates(server.space)?, of) {
            ([Some(x), Some(y), None, None, None, None], None) => Query::near(x, y),
            ([None, None, Some(a), Some(b), Some(c), Some(d)], None) => Query::inside(a, b, c, d),
            ([None, None, None, None, None, None], Some(of)) => Query::of(of),
            _ => {
                return Err(format!(
                    "{} needs exactly one of {}, of, and the four sides of a box",
                    self.op,
                    axis_names(server.space).join(" with ")
                ));
            }
        };
        if self.k.is_some_and(|k| k.fract() != 0.0 || !(1.0..=server.limits.k as f64).contains(&k))
        {
            return Err(format!("k must be a whole number from 1 to {}", server.limits.k));
        }
        let k = self.k.map(|k| k as usize);
        query = k.into_iter().fold(query, Query::k);
        Ok((self.radius.into_iter().fold(query, Query::radius).kind(self.kind()), k))
    }
}

/// One client's side of the protocol.
pub struct JsonProtocol {
    server: Arc<ServerState>,
    is_admitted: bool,
    /// The rest of a line that was too long is being thrown away.
    is_skipping: bool,
    watches: ClientWatches,
}

impl JsonProtocol {
    /// Adds a request to the bundle. An error is a reason to end the connection.
    fn hear(&mut self, line: &[u8], batch: &mut RequestBatch) -> Result<(), String> {
        // Any web page can make a browser post lines to a local port.
        if line.trim_ascii_end().ends_with(b" HTTP/1.1") {
            return Err("this port takes JSON lines, not HTTP".to_owned());
        }
        let parsed = match line.trim_ascii_start().first() {
            Some(b'{') => serde_json::from_slice::<Request<'_>>(line)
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
        request: &Request<'_>,
        batch: &mut RequestBatch,
    ) -> Result<PendingReply, String> {
        let (server, of) = (&*self.server, request.of.map(|of| text("of", of)).transpose()?);
        match &*request.op {
            "set" | "delete" => {
                let id = request.id()?;
                let update = request.update(&id, server)?;
                batch.events.updates.push_checked(update, server.space).map_err(refusal)?;
                Ok(PendingReply::Logged)
            }
            "query" => {
                let (query, k) = request.query(of.as_deref(), server)?;
                let is_open =
                    request.radius.is_some() || request.coordinates(server.space)?[2].is_some();
                let query = QueryRow::checked(query, server.space, &mut batch.events.queries.arena)
                    .map_err(refusal)?;
                // One more than the limit shows that an answer would be incomplete.
                let is_capped = query.k == UNLIMITED;
                let most = if is_capped { server.limits.k as u32 + 1 } else { query.k };
                batch.ask(QueryRow { k: most, ..query }, k.or((!is_open).then_some(10)));
                Ok(PendingReply::Answer { is_capped })
            }
            "watch" => {
                let (name, (query, _)) = (request.id()?, request.query(of.as_deref(), server)?);
                self.watches.start(&name, query, batch).map(|()| PendingReply::Done)
            }
            "unwatch" => {
                let name = request.id()?;
                self.watches
                    .end(&name, batch)
                    .then_some(PendingReply::Done)
                    .ok_or_else(|| format!("this connection has no watch {name:.300?}"))
            }
            "ping" => Ok(PendingReply::Done),
            other => Err(format!(
                "{other:.40?} is not an op; they are set, delete, query, watch, unwatch, ping and auth"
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
            watches: ClientWatches::new(&server),
            server,
        }
    }

    fn is_admitted(&self) -> bool {
        self.is_admitted
    }

    fn listen(&mut self, input: &mut &[u8], batch: &mut RequestBatch) -> bool {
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
                && let Err(reason) = self.hear(line, batch)
            {
                batch.pending_replies.push(PendingReply::Refused(reason));
                return false;
            }
        }
        true
    }

    fn write_replies(&mut self, out: &mut Vec<u8>, mut replies: ReplyBatch) {
        let (most, refusal) = (self.server.limits.k, replies.refusal.take());
        for pending in &std::mem::take(&mut replies.pending_replies) {
            match (pending, refusal.as_deref()) {
                (PendingReply::Refused(error), _) => Self::write_error(out, error),
                (PendingReply::Logged, Some(error)) => Self::write_error(out, error),
                (&PendingReply::Answer { is_capped }, _) => match replies.next_answer() {
                    answer if is_capped && answer.len() > most => Self::write_error(
                        out,
                        &format!(
                            "more than the limit of {most} objects match; give a k, or ask for less"
                        ),
                    ),
                    answer => {
                        out.extend_from_slice(br#"{"ok":true,"neighbors":"#);
                        put(out, &Neighbors(answer));
                        out.extend_from_slice(b"}\n");
                    }
                },
                _ => out.extend_from_slice(b"{\"ok\":true}\n"),
            }
        }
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
                change: change.word(),
                id: &change.id,
                distance: change.distance,
            },
        );
        out.push(b'\n');
    }
}
