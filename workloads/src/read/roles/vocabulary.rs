//! How well a column's name fits a role.
//!
//! A name fits when, letter case and punctuation aside, it is made of a word for the role and of
//! words that change nothing, as `stop_lon`, `BaseDateTime` and `location-lat` are. Any other word
//! may make it something else, as in `x_speed` or `trip_id`.

use std::fmt::Debug;

use nearflow_spatial::{Axis, Space};

use super::words::*;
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

/// A column's name, taken apart.
pub(super) struct ColumnName {
    /// Lower case, with only letters and digits, and without a unit in brackets.
    squashed: String,
    /// Split at punctuation and at changes of case.
    words: Vec<String>,
    /// A number that a GIS gives each row, and not an object's id.
    is_row_number: bool,
    /// The first of `lat_lon` or `Position (lng, lat)`.
    pub first_axis: Option<Axis>,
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
        let letters = String::from_iter(name.chars().take(80).filter(char::is_ascii_alphabetic))
            .to_ascii_lowercase();
        let ends_with = |first: Words, second: Words| {
            let before = second.iter().filter_map(|word| letters.strip_suffix(word));
            before.into_iter().any(|before| first.iter().any(|word| before.ends_with(word)))
        };
        let orders = [(Axis::X, LONGITUDE, LATITUDE), (Axis::Y, LATITUDE, LONGITUDE)];
        let first_axis =
            orders.into_iter().find(|order| ends_with(order.1, order.2)).map(|order| order.0);
        Self { squashed: words.concat(), words, is_row_number, first_axis }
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

    /// Whether the name, for a column of times, says that they are the reports'.
    pub fn is_a_report_time(&self) -> bool {
        self.is_made_of(&[REPORTED], &[&["last", "on"], OF_A_TIME, TIMES])
    }

    /// Whether the name, for a time beside a feed's records, says that they held then.
    pub fn may_date_a_document(&self) -> bool {
        let is_time = self.has(TIMES) || self.squashed.contains("timestamp");
        let words: Words = &["updated", "update", "generated", "fetched", "date"];
        (is_time || self.has(REPORTED) || self.has(words))
            && !self.is_another_time()
            && !self.has(&["valid", "next", "expires", "expiry"])
    }

    /// Whether it is so short that it may stand for something else, as `Ts` for a temperature.
    pub fn is_an_abbreviation(&self) -> bool {
        self.squashed.len() <= 2
    }

    pub fn is_a_date(&self) -> bool {
        self.has(&["date"]) || self.is_made_of(&[&["date"]], &[OF_A_TIME])
    }

    /// Whether the two differ only as a date and its time of day do.
    pub fn is_twin_of(&self, other: &Self) -> bool {
        let rest = |name: &Self| {
            let words = ["date", "time", "hour", "clock", "ofday", "day"];
            let rest =
                words.iter().fold(name.squashed.clone(), |rest, word| rest.replace(word, ""));
            (rest.len() < name.squashed.len()).then_some(rest)
        };
        rest(self).is_some_and(|own| Some(own) == rest(other))
    }

    pub fn is_part_of_a_date(&self) -> bool {
        self.is(&["year", "month", "day", "hour", "minute", "min", "doy", "yyyy", "mm", "dd", "hh"])
    }

    pub fn is_an_hour(&self) -> bool {
        self.is(&["hour", "hourofday", "hr", "hh"])
    }

    pub fn is_local(&self) -> bool {
        self.has(&["local", "lcl"]) || self.squashed.starts_with("local")
    }

    pub fn is_an_offset(&self) -> bool {
        ["offset", "ofst", "zone", "tz"].iter().any(|word| self.squashed.contains(word))
    }

    pub fn is_a_hemisphere(&self) -> bool {
        let own: Words = &["ns", "ew", "northsouth", "eastwest", "hemisphere", "hemi", "hem"];
        let either: Words = &["dir", "direction", "ref", "indicator", "ind", "sign", "gps"];
        self.is_made_of(&[own], &[LONGITUDE, LATITUDE, either])
            || [LONGITUDE, LATITUDE].iter().any(|axis| self.is_made_of(&[axis, either], &[either]))
    }

    /// The 10^7 of `latitudeE7`.
    pub fn power_of_ten(&self) -> Option<f64> {
        let power = POWERS.iter().take(3).find(|power| self.squashed.ends_with(*power))?;
        format!("1{power}").parse().ok()
    }

    /// As FIT recordings name their coordinates.
    pub fn may_be_semicircles(&self) -> bool {
        self.squashed.contains("positionlat") || self.squashed.contains("semicircle")
    }

    pub fn is_a_point(&self) -> bool {
        self.has(POINTS) || self.first_axis.is_some()
    }

    pub fn tells_of_a_fix(&self) -> bool {
        let filler: Words = &[
            "is", "has", "gps", "gnss", "position", "pos", "location", "type", "num", "used",
            "count", "ok",
        ];
        self.is_made_of(&[FIXES], &[FIXES, filler]) || self.is(&["gpsok", "hasgps"])
    }

    pub fn is_a_mode(&self) -> bool {
        self.squashed.ends_with("mode") || self.squashed.ends_with("type")
    }

    /// Whether it names something that objects share, as `route_id` does.
    pub fn is_a_category(&self) -> bool {
        self.has(&[
            "type", "class", "category", "status", "route", "line", "stop", "zone", "region",
            "operator",
        ])
    }

    /// As `vehicle` is, and `vehicle_no` is not.
    pub fn is_a_bare_mover(&self) -> bool {
        self.is(MOVERS)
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
            _ if !role.is_coordinate() => None,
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
        if space == Space::Sphere
            && self.is(if is_x { FOREIGN_LONGITUDE } else { FOREIGN_LATITUDE })
        {
            return Some(Fit::Doubtful);
        }
        if self.power_of_ten().is_some() && space == Space::Sphere {
            return self.is_made_of(&[axis], &[OF_A_POSITION, POWERS]).then_some(Fit::Usual(3));
        }
        let is_named = self.has(axis) || space == Space::Sphere && self.squashed.ends_with(axis[0]);
        // `pickup_latitude` is a latitude, but `x_speed` is not an x.
        let fit = if space == Space::Sphere { Fit::Usual(2) } else { Fit::Doubtful };
        (is_named && !self.has(NOT_A_POSITION)).then_some(fit)
    }
}
