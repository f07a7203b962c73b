//! One line of the JSON port, and the update or the query that it stands for.

use std::borrow::Cow;
use std::time::Duration;

use nearflow_model::{
    Details, EventTime, FieldValue, Filter, MOST_AHEAD_NS, Polygon, Query, Time, Update,
};
use nearflow_spatial::{Space, axis_names};
use nearflow_workloads::read::{parse_polygon, parse_time};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::json_fields::{Borrowed, JsonFields};
use crate::resp::KEY_END;
use crate::state::ServerState;

/// A misspelt key would change a request's meaning in silence, so unknown ones are refused.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(crate) struct JsonRequest<'a> {
    #[serde(borrow)]
    pub op: Cow<'a, str>,
    id: Option<&'a RawValue>,
    pub of: Option<&'a RawValue>,
    time: Option<&'a RawValue>,
    kind: Option<Borrowed<'a>>,
    pub secret: Option<Borrowed<'a>>,
    pub address: Option<Borrowed<'a>>,
    #[serde(borrow)]
    pub fields: Option<JsonFields<'a>>,
    #[serde(borrow, rename = "where")]
    filter: Option<Borrowed<'a>>,
    #[serde(borrow)]
    with: Option<Vec<Borrowed<'a>>>,
    within: Option<&'a RawValue>,
    pub dwell: Option<f64>,
    pub after: Option<u64>,
    pub limit: Option<f64>,
    pub cursor: Option<Borrowed<'a>>,
    pub expiry: Option<bool>,
    expires: Option<&'a RawValue>,
    key_expires: Option<&'a RawValue>,
    k: Option<f64>,
    pub radius: Option<f64>,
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
pub(super) fn string_or_number<'a>(key: &str, value: &'a RawValue) -> Result<Cow<'a, str>, String> {
    match value.get().as_bytes() {
        [b'0'..=b'9' | b'-', ..] => Ok(value.get().into()),
        _ => serde_json::from_str(value.get())
            .map(|Borrowed(text)| text)
            .map_err(|_| format!("{key} must be a string or a number")),
    }
}

fn time_of(key: &str, value: Option<&RawValue>) -> Result<Option<Time>, String> {
    let Some(value) = value else { return Ok(None) };
    let time = parse_time(&string_or_number(key, value)?);
    time.map(Some)
        .ok_or_else(|| format!("{key} must be an ISO 8601 date and time, or a number since 1970"))
}

impl<'a> JsonRequest<'a> {
    pub(crate) fn id(&self) -> Result<Cow<'a, str>, String> {
        string_or_number("id", self.id.ok_or_else(|| format!("{} needs an id", self.op))?)
    }

    pub fn parse(line: &'a [u8]) -> Result<Self, String> {
        match line.trim_ascii_start().first() {
            Some(b'{') => {
                serde_json::from_slice(line).map_err(|cause| format!("bad request: {cause:.300}"))
            }
            _ => Err("a request is one JSON object on one line".to_owned()),
        }
    }

    /// Refuses a key that the op would ignore.
    pub fn check_keys(&self) -> Result<(), String> {
        let only_for: [(&str, bool, &[&str]); 12] = [
            ("address", self.address.is_some(), &["add_replica", "remove_replica"]),
            ("fields", self.fields.is_some(), &["set", "patch", "restore"]),
            ("where", self.filter.is_some(), &["query", "watch", "fence"]),
            ("within", self.within.is_some(), &["query", "watch", "fence"]),
            ("dwell", self.dwell.is_some(), &["fence"]),
            ("after", self.after.is_some(), &["events"]),
            ("with", self.with.is_some(), &["query", "watch"]),
            ("limit", self.limit.is_some(), &["list", "fences"]),
            ("cursor", self.cursor.is_some(), &["list", "fences"]),
            ("expiry", self.expiry.is_some(), &["get", "list"]),
            ("expires", self.expires.is_some(), &["restore"]),
            ("key_expires", self.key_expires.is_some(), &["restore"]),
        ];
        let op = &*self.op;
        if let Some((key, _, ops)) =
            only_for.iter().find(|(_, is_given, ops)| *is_given && !ops.contains(&op))
        {
            return Err(format!("{key} applies only to {}", ops.join(" and ")));
        }
        let takes_id = matches!(op, "patch" | "get" | "unfence");
        if !takes_id && !matches!(op, "list" | "fences" | "events") {
            return Ok(());
        }
        let has_place =
            [Space::Plane, Space::Sphere].into_iter().any(|space| self.coordinates(space).is_err());
        let others = [
            self.of.is_some(),
            self.time.is_some(),
            self.kind.is_some(),
            !takes_id && self.id.is_some(),
        ];
        if has_place || others.contains(&true) || self.k.or(self.radius).or(self.ttl).is_some() {
            let id = if takes_id { "" } else { "id, " };
            return Err(format!("{op} takes no {id}position, kind, time, ttl, of, k or radius"));
        }
        Ok(())
    }

    pub fn filter(&self) -> Result<Option<Filter>, String> {
        self.filter
            .as_ref()
            .map(|text| text.0.parse::<Filter>().map_err(|cause| cause.to_string()))
            .transpose()
    }

    /// From a GeoJSON geometry, or a string of well-known text.
    pub fn polygon(&self, server: &ServerState) -> Result<Option<Polygon>, String> {
        let Some(written) = self.within.map(RawValue::get) else { return Ok(None) };
        let text = serde_json::from_str(written).map_or(written.into(), |Borrowed(text)| text);
        let polygon = parse_polygon(text.as_bytes()).map_err(|fault| format!("within: {fault}"))?;
        server.check_edges(&polygon);
        Ok(Some(polygon))
    }

    pub fn page_limit(&self, most: usize) -> Result<usize, String> {
        const USUAL: usize = 1000;
        match self.limit {
            None => Ok(USUAL.min(most)),
            Some(limit) if limit.fract() == 0.0 && (1.0..=most as f64).contains(&limit) => {
                Ok(limit as usize)
            }
            Some(_) => Err(format!("limit must be a whole number from 1 to {most} (--max-k)")),
        }
    }

    pub fn details(&self) -> Result<Details, String> {
        self.with
            .iter()
            .flatten()
            .try_fold(Details::NONE, |all, word| Ok(all | Details::named(&word.0)?))
    }

    /// When the object expires, and when its Redis key does.
    pub fn expiries(&self) -> Result<[Option<EventTime>; 2], String> {
        let time = |key: &str, value| Ok::<_, String>(time_of(key, value)?.map(EventTime::of));
        Ok([time("expires", self.expires)?, time("key_expires", self.key_expires)?])
    }

    /// The time of an update.
    pub fn time(&self, server: &ServerState) -> Result<Option<Time>, String> {
        match time_of("time", self.time)? {
            Some(time) if EventTime::of(time) > server.wall_clock.now().plus(MOST_AHEAD_NS) => {
                Err("time is more than a minute in the future".to_owned())
            }
            time => Ok(time),
        }
    }

    pub fn kind(&self) -> &str {
        self.kind.as_ref().map_or("", |kind| &kind.0)
    }

    /// The position, and then the sides of the box.
    pub(crate) fn coordinates(&self, space: Space) -> Result<[Option<f64>; 6], String> {
        let plane = [self.x, self.y, self.min_x, self.min_y, self.max_x, self.max_y];
        let sphere = [self.lon, self.lat, self.min_lon, self.min_lat, self.max_lon, self.max_lat];
        let (own, other) = if space == Space::Sphere { (sphere, plane) } else { (plane, sphere) };
        if other == [None; 6] { Ok(own) } else { Err(format!("this service is on the {space}")) }
    }

    pub(crate) fn update<'r>(
        &'r self,
        id: &'r str,
        fields: &'r [(&'r str, FieldValue<'r>)],
        server: &ServerState,
    ) -> Result<Update<'r>, String> {
        if self.of.is_some() || self.k.is_some() || self.radius.is_some() {
            return Err(format!("of, k and radius do not apply to {}", self.op));
        }
        if id.contains(KEY_END) || self.kind().ends_with(KEY_END) {
            return Err("U+001F marks the members of Redis keys, which only that port can change"
                .to_owned());
        }
        let mut update = match self.coordinates(server.space)? {
            _ if self.op == "patch" && self.fields.is_none() => {
                return Err("patch needs fields".to_owned());
            }
            _ if self.op == "patch" => return Ok(Update::patch(id, fields)),
            _ if self.op == "delete" => Update::delete(id),
            [Some(x), Some(y), None, None, None, None] => {
                Update::place(id, x, y).kind(self.kind()).fields(fields)
            }
            _ => {
                return Err(format!(
                    "{} needs {}, and takes no box",
                    self.op,
                    axis_names(server.space).join(" and ")
                ));
            }
        };
        let ttl = self
            .ttl
            .map(Duration::try_from_secs_f64)
            .transpose()
            .map_err(|_| "ttl must be a number of seconds that is not negative")?;
        let (mut time, mut ttl) = (self.time(server)?, ttl.or(server.ttl));
        if self.op == "restore" {
            let [expires, None] = self.expiries()? else {
                return Err("only a Redis member has key_expires".to_owned());
            };
            // An expiry counts from the update's time.
            let from = time.map_or_else(|| server.wall_clock.now(), EventTime::of).as_nanos();
            time = Some(Time::from_nanos(from));
            let left = expires.map(|end| (end.as_nanos() - from).clamp(0, u64::MAX.into()) as u64);
            ttl = left.map(Duration::from_nanos).or(ttl.filter(|_| self.ttl.is_some()));
        }
        update = ttl.into_iter().fold(update, Update::ttl);
        Ok(time.into_iter().fold(update, Update::time))
    }

    pub(crate) fn query<'r>(
        &'r self,
        of: Option<&'r str>,
        (filter, polygon): (Option<&'r Filter>, Option<&'r Polygon>),
        server: &ServerState,
    ) -> Result<Query<'r>, String> {
        if self.time.is_some() || self.ttl.is_some() {
            return Err(format!(
                "time and ttl do not apply to {}: it is about the present",
                self.op
            ));
        }
        let within = |query: Query<'r>| polygon.into_iter().fold(query, Query::within);
        let mut query = match (self.coordinates(server.space)?, of, polygon) {
            ([Some(x), Some(y), None, None, None, None], None, _) => within(Query::near(x, y)),
            ([None, None, Some(a), Some(b), Some(c), Some(d)], None, _) => {
                within(Query::inside(a, b, c, d))
            }
            ([None, None, None, None, None, None], Some(of), _) => within(Query::of(of)),
            ([None, None, None, None, None, None], None, Some(polygon)) => {
                Query::inside_polygon(polygon)
            }
            _ => {
                return Err(format!(
                    "{} needs exactly one of {}, of, and the four sides of a box, or else within",
                    self.op,
                    axis_names(server.space).join(" with ")
                ));
            }
        };
        if self.k.is_some_and(|k| k.fract() != 0.0 || !(1.0..=server.limits.k as f64).contains(&k))
        {
            return Err(format!(
                "k must be a whole number from 1 to {} (--max-k)",
                server.limits.k
            ));
        }
        let k = self.k.map(|k| k as usize);
        query = k.into_iter().fold(query, Query::k);
        query = filter.into_iter().fold(query, Query::filter);
        Ok(self.radius.into_iter().fold(query, Query::radius).kind(self.kind()))
    }
}
