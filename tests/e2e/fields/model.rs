//! A fleet with fields, and what filters find in it, by brute force.

use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

pub type Values = BTreeMap<String, Value>;
/// A filter's text, and the same in Rust.
pub type Rule = (&'static str, fn(&Values) -> bool);

fn speed(values: &Values) -> Option<f64> {
    values.get("speed")?.as_f64()
}

fn sort(values: &Values) -> Option<&str> {
    values.get("type")?.as_str()
}

pub const RULES: [Rule; 14] = [
    ("speed > 20", |v| speed(v).is_some_and(|speed| speed > 20.0)),
    ("speed = 7", |v| speed(v) == Some(7.0)),
    ("speed <> 7", |v| speed(v).is_some_and(|speed| speed != 7.0)),
    ("NOT speed >= 3", |v| speed(v).is_some_and(|speed| speed < 3.0)),
    ("speed > 1000", |_| false),
    ("speed IS NULL", |v| !v.contains_key("speed")),
    ("type IN ('van', 'O''Neil') AND speed BETWEEN 5 AND 30", |v| {
        matches!(sort(v), Some("van" | "O'Neil"))
            && speed(v).is_some_and(|speed| (5.0..=30.0).contains(&speed))
    }),
    ("type <> 'van'", |v| sort(v).is_some_and(|own| own != "van")),
    ("type >= 'trip 5' OR speed <= 1", |v| {
        sort(v).is_some_and(|own| own >= "trip 5") || speed(v).is_some_and(|speed| speed <= 1.0)
    }),
    ("booked = false", |v| v.get("booked") == Some(&json!(false))),
    ("NOT (booked = true OR speed < 10)", |v| {
        v.get("booked") == Some(&json!(false)) && speed(v).is_some_and(|speed| speed >= 10.0)
    }),
    // These pass only in one part of the map, which misleads a sample.
    ("east = true", |v| v.get("east") == Some(&json!(true))),
    // This field turns up only halfway through.
    ("late IS NOT NULL", |v| v.contains_key("late")),
    ("true", |_| true),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Vehicle {
    pub at: (f64, f64),
    pub kind: &'static str,
    pub time: i64,
    pub values: Values,
}

#[derive(Clone, Debug)]
pub enum Edit {
    /// Its values are changes, where null removes one.
    Set(Vehicle),
    Patch(Values),
    Delete,
}

#[derive(Clone, Debug)]
pub struct Search {
    pub at: (f64, f64),
    pub of: Option<String>,
    pub k: usize,
    pub kind: &'static str,
    pub rule: Option<Rule>,
    pub wants_details: bool,
}

pub struct Fleet {
    pub random: Random,
    pub vehicles: BTreeMap<String, Vehicle>,
    pub now: i64,
    pub ttl: Option<i64>,
    pub has_late: bool,
    size: u32,
    has_long_ids: bool,
}

impl Fleet {
    pub fn new(seed: u64, size: u32) -> Self {
        let (random, vehicles) = (Random::seed_from_u64(seed), BTreeMap::new());
        Self {
            random,
            vehicles,
            now: 0,
            ttl: None,
            has_late: false,
            size,
            has_long_ids: seed % 2 == 1,
        }
    }

    pub fn id(&mut self) -> String {
        let number = self.random.random_range(0..self.size);
        format!(
            "{}{number}",
            if self.has_long_ids && number % 5 == 0 { "a rather long id " } else { "v" }
        )
    }

    /// Whole numbers, so that distances tie. One in ten is at a depot.
    fn place(&mut self) -> (f64, f64) {
        let [x, y] = [(); 2].map(|()| f64::from(self.random.random_range(0..200)));
        if self.random.random_bool(0.1) { (50.0, 50.0) } else { (x, y) }
    }

    fn values(&mut self, at: (f64, f64)) -> Values {
        let random = &mut self.random;
        let trip = format!("trip {} with a long name", random.random_range(0..100_000));
        let all = [
            (
                "speed",
                if random.random_bool(0.05) {
                    json!("7")
                } else {
                    json!(f64::from(random.random_range(0..80)) / 2.0)
                },
            ),
            ("type", json!(["van", "truck", "O'Neil", &trip][random.random_range(0..4)])),
            ("booked", json!(random.random_bool(0.3))),
            ("late", if self.has_late { json!(1.0) } else { Value::Null }),
        ];
        let mut values = Values::from([("east".to_owned(), json!(at.0 > 150.0))]);
        for (name, value) in all {
            match random.random_range(0..10) {
                0 => values.insert(name.to_owned(), Value::Null),
                1..4 => None,
                _ => values.insert(name.to_owned(), value),
            };
        }
        values
    }

    fn kind(&mut self) -> &'static str {
        ["", "free", "a rather long kind"][self.random.random_range(0..3)]
    }

    /// Draws a change, and makes it.
    pub fn edit(&mut self) -> (String, Edit) {
        let (id, at) = (self.id(), self.place());
        let mut values = self.values(at);
        let edit = match self.random.random_range(0..10) {
            0 => Edit::Delete,
            1 | 2 => {
                Edit::Patch(Values::from_iter(values.into_iter().filter(|own| own.0 != "east")))
            }
            choice => {
                values.retain(|_, _| choice != 3);
                let at = self.vehicles.get(&id).filter(|_| choice == 4).map_or(at, |old| old.at);
                Edit::Set(Vehicle { at, kind: self.kind(), time: self.now, values })
            }
        };
        self.apply(&id, &edit);
        (id, edit)
    }

    pub fn apply(&mut self, id: &str, edit: &Edit) {
        let old = self.vehicles.remove(id);
        let (vehicle, changes) = match (edit, &old) {
            (Edit::Set(new), _) => (new, &new.values),
            (Edit::Patch(changes), Some(old)) => (old, changes),
            _ => return,
        };
        let mut values = old.as_ref().map(|old| old.values.clone()).unwrap_or_default();
        values.extend(changes.clone());
        values.retain(|_, value| !value.is_null());
        self.vehicles.insert(id.to_owned(), Vehicle { values, ..vehicle.clone() });
    }

    pub fn wait(&mut self, seconds: i64) {
        self.now += seconds;
        self.vehicles
            .retain(|_, vehicle| self.ttl.is_none_or(|ttl| vehicle.time + ttl >= self.now));
    }

    pub fn search(&mut self) -> Search {
        let (at, id, kind, random) = (self.place(), self.id(), self.kind(), &mut self.random);
        Search {
            at,
            of: random.random_bool(0.2).then_some(id),
            k: [1, 5, 10, 70][random.random_range(0..4)],
            kind: if random.random_bool(0.3) { kind } else { "" },
            rule: RULES.get(random.random_range(0..RULES.len() + 2)).copied(),
            wants_details: false,
        }
    }

    /// The neighbours, nearest first.
    pub fn answer(&self, search: &Search) -> Vec<(&str, &Vehicle)> {
        let from = search.of.as_ref().map_or(Some(search.at), |of| Some(self.vehicles.get(of)?.at));
        let Some((x, y)) = from else { return Vec::new() };
        let passes = |(id, vehicle): &(&String, &Vehicle)| {
            Some(*id) != search.of.as_ref()
                && ["", vehicle.kind].contains(&search.kind)
                && search.rule.is_none_or(|rule| rule.1(&vehicle.values))
        };
        let mut found =
            Vec::from_iter(self.vehicles.iter().filter(passes).map(|(id, own)| (id.as_str(), own)));
        found.sort_by_cached_key(|(_, own)| {
            ((own.at.0 - x).powi(2) + (own.at.1 - y).powi(2)) as u64
        });
        found.truncate(search.k);
        found
    }

    pub fn ids(&self, search: &Search) -> Vec<String> {
        self.answer(search).into_iter().map(|near| near.0.to_owned()).collect()
    }
}

/// With every number as a float, which is how the fleet has them.
pub fn values_of(fields: &Value) -> Values {
    let float = |value: &Value| value.as_f64().map_or(value.clone(), Value::from);
    fields.as_object().unwrap().iter().map(|(name, value)| (name.clone(), float(value))).collect()
}
