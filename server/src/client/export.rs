//! Writing all of a service's objects as a file of updates, and sending such a file back.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use nearflow_model::flat::{Flat, Plain};
use nearflow_model::{AnswerTable, Details, FieldRecord, reserved};
use nearflow_spatial::{Hits, Point, Space};
use nearflow_workloads::write::json::put;
use nearflow_workloads::write::{DetailColumns, OutputRows, PageWriter, Sink, Style, WriteError};
use serde_json::json;
use serde_json::value::RawValue;

use super::json::JsonReply;
use super::pipeline::ServiceClient;
use crate::error::Result;
use crate::protocol::STALE_CURSOR;
use crate::resp::KEY_END;

/// With one more field and the rest of a request, this stays within a line's limit.
const FIELD_BYTES_A_REQUEST: usize = 24 << 10;
const MOST_LISTINGS: usize = 5;

/// All the objects. A table's header must name every field, so they wait in a temporary file.
struct SpooledObjects {
    /// Each page's length, and then its [`Hits`].
    file: File,
    pages: usize,
    space: Space,
    field_names: BTreeSet<String>,
    /// By kind, when each Redis key expires.
    key_expiries: HashMap<String, Option<String>>,
}

fn spool_error(cause: io::Error) -> WriteError {
    WriteError::io("a temporary file", cause)
}

impl SpooledObjects {
    /// Returns the kinds of the Redis keys that are new.
    fn add_page(&mut self, page: &JsonReply<'_>) -> io::Result<Vec<String>> {
        let (mut hits, mut keys, mut bytes) = (Hits::default(), Vec::new(), Vec::new());
        for object in &page.objects {
            object.push_to(&mut hits);
            self.space = if object.lon.is_some() { Space::Sphere } else { Space::Plane };
            for (name, _) in object.fields.iter() {
                self.field_names
                    .extend((!self.field_names.contains(name)).then(|| name.to_owned()));
            }
            let key = object.kind.as_ref().filter(|kind| kind.ends_with(KEY_END));
            if let Some(key) = key.filter(|&key| !self.key_expiries.contains_key(key)) {
                self.key_expiries.insert(key.clone(), None);
                keys.push(key.clone());
            }
        }
        hits.size().write::<Plain>(&mut bytes).and(hits.write::<Plain>(&mut bytes))?;
        self.pages += 1;
        self.file.write_all(&bytes).map(|()| keys)
    }

    fn fetch(
        addresses: &[String],
        authorities: Option<&Path>,
        secret: Option<String>,
    ) -> Result<Self> {
        let (mut client, mut replies) = ServiceClient::connect_any(addresses, authorities, secret)?;
        let (file, (pages, field_names, key_expiries)) =
            (tempfile::tempfile().map_err(spool_error)?, Default::default());
        let mut all = Self { file, pages, space: Space::Sphere, field_names, key_expiries };
        let (mut cursor, mut keys) = (None::<String>, Vec::<String>::new());
        while all.pages == 0 || cursor.is_some() || !keys.is_empty() {
            let flushed = client.flushes();
            for key in keys.drain(..) {
                let request = json!({"op": "key_expiry", "kind": key});
                client.send(Some(key), |line| put(line, &request));
            }
            if all.pages == 0 || cursor.is_some() {
                client.send(None, |line| {
                    put(line, &json!({"op": "list", "expiry": true, "cursor": cursor}))
                });
            }
            client.flush();
            let mut hear = |reply: Option<(Option<String>, JsonReply<'_>)>| -> Result<()> {
                match reply {
                    Some((Some(key), reply)) => _ = all.key_expiries.insert(key, reply.expires),
                    Some((None, page)) => {
                        (keys, cursor) = (all.add_page(&page).map_err(spool_error)?, page.cursor)
                    }
                    None => {}
                }
                Ok(())
            };
            (flushed..client.flushes()).try_for_each(|_| replies.next_run(&mut hear).map(drop))?;
        }
        Ok(all)
    }
}

fn read_page(file: &mut impl Read) -> io::Result<AnswerTable> {
    let mut length = [0; 8];
    file.read_exact(&mut length)?;
    let mut bytes = vec![0; u64::from_le_bytes(length) as usize];
    file.read_exact(&mut bytes)?;
    let hits = Hits::read::<Plain>(&mut &bytes[..]).map_err(io::Error::other)?;
    Ok(AnswerTable::of_one(hits, Point::NOWHERE))
}

/// Writes every object to `sink`, in the format of `style`. Returns their number.
pub fn export(
    addresses: &[String],
    authorities: Option<&Path>,
    secret: Option<String>,
    sink: Sink,
    style: Style,
) -> Result<usize> {
    let fetch = || SpooledObjects::fetch(addresses, authorities, secret.clone());
    // A listing cannot go on at another replica, so it starts again.
    let is_cut = |fetched: &Result<_>| {
        fetched.as_ref().is_err_and(|error| error.to_string().ends_with(STALE_CURSOR))
    };
    let fetched = (1..MOST_LISTINGS).map(|_| fetch()).find(|fetched| !is_cut(fetched));
    let SpooledObjects { mut file, pages, space, field_names, key_expiries } =
        fetched.unwrap_or_else(fetch)?;
    // A geometry has the position already.
    let position = if style.format.has_geometry() { Details::NONE } else { Details::POSITION };
    let columns = DetailColumns::of(position | Details::KIND | Details::FIELDS, space);
    let style = Style {
        columns: DetailColumns { field_names: field_names.into_iter().collect(), ..columns }.into(),
        ..style
    };
    file.rewind().map_err(spool_error)?;
    let (mut file, mut count) = (BufReader::new(file), 0);
    let mut output = PageWriter::start(sink, &style, OutputRows::Objects)?;
    for _ in 0..pages {
        let (page, mut out) = (read_page(&mut file).map_err(spool_error)?, Vec::new());
        for object in page.iter().flat_map(|objects| objects.iter()) {
            let [time, expires] = [reserved::REPORTED, reserved::DEADLINE].map(|names| {
                FieldRecord::of(&object).time(names).map(|time| style.columns.times.spell(time))
            });
            let key_expires = object.kind().and_then(|kind| key_expiries.get(kind)?.as_deref());
            style.object(&mut out, &object, [time.as_deref(), expires.as_deref(), key_expires]);
            count += 1;
        }
        output.put(&out)?;
    }
    output.finish()?.commit()?;
    Ok(count)
}

/// The requests that bring back the object on one line of an export. Fields that would make the first
/// too long follow it as patches.
pub fn restore_requests(line: &[u8]) -> Result<Vec<Vec<u8>>, String> {
    type RawMembers<'a> = BTreeMap<String, &'a RawValue>;
    let bad = |cause: serde_json::Error| {
        format!("this is not a line of an export in JSON Lines: {cause:.200}")
    };
    let mut object: RawMembers<'_> = serde_json::from_slice(line).map_err(bad)?;
    let id = *object
        .get("id")
        .filter(|_| !object.contains_key("op"))
        .ok_or("an object of an export has an id, and no op")?;
    let fields =
        object.remove("fields").map(|fields| serde_json::from_str::<RawMembers<'_>>(fields.get()));
    let (mut groups, mut bytes) = (vec![RawMembers::new()], 0);
    for (name, value) in fields.transpose().map_err(bad)?.unwrap_or_default() {
        if bytes > FIELD_BYTES_A_REQUEST {
            groups.push(RawMembers::new());
            bytes = 0;
        }
        bytes += 6 * name.len() + value.get().len() + 4;
        groups.last_mut().expect("there is a group").insert(name, value);
    }
    let request = |(number, fields): (usize, &RawMembers<'_>)| {
        let (op, members) = if number == 0 {
            ("restore", &object)
        } else {
            ("patch", &[("id".to_owned(), id)].into())
        };
        let mut request = format!(r#"{{"op":"{op}","#).into_bytes();
        for (key, value) in members {
            put(&mut request, key);
            request.extend([":", value.get(), ","].iter().flat_map(|part| part.bytes()));
        }
        request.extend_from_slice(br#""fields":"#);
        put(&mut request, fields);
        request.push(b'}');
        request
    };
    Ok(groups.iter().enumerate().map(request).collect())
}
