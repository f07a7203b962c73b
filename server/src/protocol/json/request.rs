//! One line of the JSON port, and the update or the query that it stands for.

use std::borrow::Cow;
use std::time::Duration;

use nearflow_model::{EventTime, MOST_AHEAD_NS, Query, Update};
use nearflow_spatial::{Space, axis_names};
use nearflow_workloads::read::parse_time;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::resp::KEY_END;
use crate::state::ServerState;

#[derive(Deserialize)]
pub(super) struct Borrowed<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// A misspelt key would change a request's meaning in silence, so unknown ones are refused.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct JsonRequest<'a> {
    #[serde(borrow)]
    pub op: Cow<'a, str>,
    id: Option<&'a RawValue>,
    pub of: Option<&'a RawValue>,
    time: Option<&'a RawValue>,
    kind: Option<Borrowed<'a>>,
    pub secret: Option<Borrowed<'a>>,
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

impl<'a> JsonRequest<'a> {
    pub(crate) fn id(&self) -> Result<Cow<'a, str>, String> {
        string_or_number("id", self.id.ok_or_else(|| format!("{} needs an id", self.op))?)
    }

    fn kind(&self) -> &str {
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
        match parse_time(&string_or_number("time", time)?) {
            Some(time) if EventTime::of(time) <= server.wall_clock.now().plus(MOST_AHEAD_NS) => {
                Ok(update.time(time))
            }
            Some(_) => Err("time is more than a minute in the future".to_owned()),
            None => {
                Err("time must be an ISO 8601 date and time, or a number since 1970".to_owned())
            }
        }
    }

    pub(crate) fn query<'r>(
        &'r self,
        of: Option<&'r str>,
        server: &ServerState,
    ) -> Result<Query<'r>, String> {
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
            return Err(format!(
                "k must be a whole number from 1 to {} (--max-k)",
                server.limits.k
            ));
        }
        let k = self.k.map(|k| k as usize);
        query = k.into_iter().fold(query, Query::k);
        Ok(self.radius.into_iter().fold(query, Query::radius).kind(self.kind()))
    }
}
