//! How well a column's name fits a role.
//!
//! A name fits when, letter case and punctuation aside, it is made of a word for the role and of
//! words that change nothing, as `stop_lon`, `BaseDateTime` and `location-lat` are. Any other word
//! may make it something else, as in `x_speed` or `trip_id`.

use std::fmt::Debug;

use nearflow_spatial::Space;

use crate::read::columns::Role;

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    /// The role's own name.
    Exact,
    /// A usual name. A lower rank is better.
    Usual(u8),
    /// It looks as if it might, so the user is asked if nothing fits.
    Doubtful,
}

type Words = &'static [&'static str];

const LONGITUDE: Words = &["longitude", "long", "lon", "lng"];
const LATITUDE: Words = &["latitude", "lat"];
const OF_A_POSITION: Words = &[
    "degrees",
    "degree",
    "deg",
    "dd",
    "decimal",
    "dec",
    "wgs84",
    "wgs",
    "gps",
    "geo",
    "location",
    "loc",
    "position",
    "pos",
    "coordinates",
    "coordinate",
    "coords",
    "coord",
    "point",
    "current",
    "utm",
    "m",
    "centre",
    "center",
];
const NOT_A_POSITION: Words = &[
    "min",
    "max",
    "error",
    "err",
    "accuracy",
    "acc",
    "accel",
    "delta",
    "diff",
    "speed",
    "velocity",
    "std",
    "sigma",
    "dir",
    "direction",
    "hemisphere",
    "name",
    "offset",
    "span",
    "e7",
    "rad",
    "radians",
];
/// Things that move, whose ids outrank those of things that do not.
const MOVERS: Words = &[
    "vehicle",
    "veh",
    "taxi",
    "cab",
    "bus",
    "car",
    "truck",
    "train",
    "vessel",
    "ship",
    "boat",
    "aircraft",
    "drone",
    "bike",
    "scooter",
    "driver",
    "courier",
    "rider",
    "device",
    "tracker",
    "unit",
    "asset",
    "object",
    "individual",
    "animal",
    "bird",
];
const FIXTURES: Words = &[
    "stop", "station", "site", "sensor", "meter", "airport", "store", "place", "poi", "node",
    "point", "tag", "track", "user", "query",
];
const TRANSPONDERS: Words = &["mmsi", "icao24", "hexident", "hex", "vin", "imei"];
const TIMES: Words = &["timestamp", "datetime", "time", "epoch", "ts"];
const OF_A_TIME: Words = &[
    "base",
    "date",
    "utc",
    "gmt",
    "gps",
    "unix",
    "iso",
    "epoch",
    "event",
    "position",
    "pos",
    "fix",
    "report",
    "reported",
    "recorded",
    "record",
    "observed",
    "observation",
    "at",
    "vehicle",
    "location",
    "seconds",
    "sec",
    "s",
    "ms",
    "us",
    "ns",
];
const NOT_A_TIME: Words = &[
    "eta",
    "etd",
    "ata",
    "zone",
    "timezone",
    "arrival",
    "departure",
    "scheduled",
    "expected",
    "duration",
    "travel",
    "birth",
];

/// A column's name, taken apart.
pub(super) struct ColumnName {
    /// Lower case, with only letters and digits, and without a unit in brackets.
    squashed: String,
    /// Split at punctuation and at changes of case.
    words: Vec<String>,
    /// A number that a GIS gives each row, and not an object's id.
    is_row_number: bool,
}

impl ColumnName {
    pub fn new(name: &str) -> Self {
        let bare = name
            .get(1..)
            .and_then(|rest| rest.find(['(', '[']))
            .map_or(name, |bracket| &name[..=bracket]);
        let (mut words, mut previous) = (vec![String::new()], ' ');
        // Longer names are sentences, and would make the search for words slow.
        for c in bare.chars().take(80) {
            if !c.is_alphanumeric() || c.is_uppercase() && previous.is_lowercase() {
                words.push(String::new());
            }
            if let Some(word) = words.last_mut().filter(|_| c.is_alphanumeric()) {
                word.extend(c.to_lowercase());
            }
            previous = c;
        }
        words.retain(|word| !word.is_empty());
        let is_row_number = [
            "OBJECTID", "objectid", "ObjectID", "FID", "fid", "OID", "oid", "gid", "ogc_fid",
            "rowid",
        ]
        .contains(&name);
        Self { squashed: words.concat(), words, is_row_number }
    }

    fn has(&self, words: Words) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    fn is(&self, words: Words) -> bool {
        words.contains(&self.squashed.as_str())
    }

    /// Whether the name is one word from each of `needed`, with any number from `optional`.
    fn is_made_of(&self, needed: &[Words], optional: &[Words]) -> bool {
        let name = self.squashed.as_bytes();
        // For each prefix of the name, the ways to spell it. Bit n is set if it can be spelled with
        // exactly the subset n of the needed words.
        let mut reached = vec![0_u8; name.len() + 1];
        reached[0] = 1;
        for at in 0..name.len() {
            for spent in (0..1 << needed.len())
                .filter(|spent| reached[at] >> spent & 1 == 1)
                .collect::<Vec<usize>>()
            {
                let unspent = needed.iter().enumerate().filter(|(n, _)| spent >> n & 1 == 0);
                let choices = unspent
                    .map(|(n, words)| (spent | 1 << n, words))
                    .chain(optional.iter().map(|words| (spent, words)));
                for (spent, words) in choices {
                    for word in words.iter().filter(|word| name[at..].starts_with(word.as_bytes()))
                    {
                        reached[at + word.len()] |= 1 << spent;
                    }
                }
            }
        }
        reached[name.len()] >> ((1 << needed.len()) - 1) & 1 == 1
    }

    /// Whether the name says that its dates are not those of the reports.
    pub fn is_another_time(&self) -> bool {
        self.has(NOT_A_TIME)
    }

    pub fn fit(&self, role: Role, space: Space) -> Option<Fit> {
        if self.squashed == role.name(space).replace('_', "") {
            return Some(Fit::Exact);
        }
        let first = |rules: &[(bool, Fit)]| rules.iter().find(|rule| rule.0).map(|rule| rule.1);
        match role {
            Role::Id if self.is_row_number => None,
            Role::Id => {
                let (id, number, filler): (Words, Words, Words) = (
                    &["identifier", "id", "uuid"],
                    &["number", "no", "nr", "ref", "code", "key"],
                    &["local", "unique", "vehicle"],
                );
                first(&[
                    (self.is_made_of(&[TRANSPONDERS], &[id, number, MOVERS]), Fit::Usual(0)),
                    (self.is_made_of(&[MOVERS, id], &[filler]), Fit::Usual(0)),
                    (self.is_made_of(&[MOVERS], &[number]) || self.is(&["icao"]), Fit::Usual(1)),
                    (self.is_made_of(&[FIXTURES, id], &[filler]), Fit::Usual(2)),
                    (self.is(&["identifier", "uuid", "guid", "uid", "query"]), Fit::Usual(3)),
                    (
                        self.has(id)
                            || self.has(number)
                            || self.has(MOVERS) && self.words.len() == 1,
                        Fit::Doubtful,
                    ),
                    (
                        self.has(&[
                            "name",
                            "label",
                            "ident",
                            "callsign",
                            "imo",
                            "plate",
                            "registration",
                            "serial",
                        ]),
                        Fit::Doubtful,
                    ),
                    (
                        self.squashed.len() > 4
                            && self.squashed.ends_with("id")
                            && !self.has(&["valid", "centroid"]),
                        Fit::Doubtful,
                    ),
                ])
            }
            Role::Time if self.is_another_time() => None,
            Role::Time => first(&[
                (self.is(TIMES), Fit::Usual(0)),
                (
                    self.is_made_of(&[TIMES], &[OF_A_TIME])
                        || self.is(&["recordedat", "reportedat", "observedat"]),
                    Fit::Usual(1),
                ),
                (self.is(&["date", "t", "utc", "dt"]), Fit::Usual(2)),
                (
                    self.has(TIMES)
                        || self.has(&["date", "updated", "seen", "tick", "step", "frame"]),
                    Fit::Doubtful,
                ),
                (
                    self.squashed.ends_with("time") || self.squashed.contains("timestamp"),
                    Fit::Doubtful,
                ),
            ]),
            Role::Radius => first(&[
                (self.is(&["radiusm", "radiusmetres", "radiusmeters"]), Fit::Usual(0)),
                (self.has(&["radius"]), Fit::Doubtful),
            ]),
            Role::Date | Role::Kind | Role::Op | Role::Of | Role::K => None,
            _ => self.fit_coordinate(role, space),
        }
    }

    fn fit_coordinate(&self, role: Role, space: Space) -> Option<Fit> {
        let is_x = matches!(role, Role::X | Role::MinX | Role::MaxX);
        let axis: Words = match (space == Space::Sphere, is_x) {
            (true, true) => LONGITUDE,
            (true, false) => LATITUDE,
            (false, true) => &["x", "easting"],
            (false, false) => &["y", "northing"],
        };
        if !Role::POINT.contains(&role) {
            let end: Words =
                if matches!(role, Role::MinX | Role::MinY) { &["min"] } else { &["max"] };
            return self.is_made_of(&[axis, end], &[OF_A_POSITION]).then_some(Fit::Usual(0));
        }
        if self.is_made_of(&[axis], &[OF_A_POSITION]) {
            return Some(Fit::Usual(0));
        }
        if self.is_made_of(&[axis], &[OF_A_POSITION, MOVERS, FIXTURES]) {
            return Some(Fit::Usual(1));
        }
        let is_named = self.has(axis) || space == Space::Sphere && self.squashed.ends_with(axis[0]);
        // `pickup_latitude` is a latitude, but `x_speed` is not an x.
        let fit = if space == Space::Sphere { Fit::Usual(2) } else { Fit::Doubtful };
        (is_named && !self.has(NOT_A_POSITION)).then_some(fit)
    }
}
