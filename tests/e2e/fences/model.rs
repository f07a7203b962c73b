//! Areas on a small lattice, where edges and corners are often hit, and a plain replay of their crossings.

use std::collections::{BTreeMap, BTreeSet};

use nearflow::{FieldValue, Filter, Polygon, Query, Time, Update};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::model::Random;

type Spot = [i64; 2];

#[derive(Clone, Debug)]
pub enum Shape {
    /// Closed rings.
    Polygon(Vec<Vec<Spot>>),
    Box(Spot, Spot),
    Circle(Spot, i64),
}

#[derive(Clone, Debug)]
pub struct Area {
    pub shape: Shape,
    pub kind: &'static str,
    pub is_for_fast: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub at: Spot,
    pub kind: &'static str,
    pub speed: i64,
    pub time: i64,
}

pub fn wkt(rings: &[Vec<Spot>]) -> String {
    let ring =
        |ring: &Vec<Spot>| Vec::from_iter(ring.iter().map(|[x, y]| format!("{x} {y}"))).join(", ");
    format!("POLYGON (({}))", Vec::from_iter(rings.iter().map(ring)).join("), ("))
}

pub fn squared([ax, ay]: Spot, [bx, by]: Spot) -> i64 {
    (ax - bx).pow(2) + (ay - by).pow(2)
}

fn encloses(rings: &[Vec<Spot>], at @ [x, y]: Spot) -> bool {
    let mut is_odd = false;
    for ends in rings.iter().flat_map(|ring| ring.windows(2)) {
        let ([ax, ay], [bx, by]) = (ends[0], ends[1]);
        let side = (bx - ax) * (y - ay) - (by - ay) * (x - ax);
        if side == 0 && squared(at, ends[0]).max(squared(at, ends[1])) <= squared(ends[0], ends[1])
        {
            return true;
        }
        is_odd ^= (ay > y) != (by > y) && (side > 0) == (by > ay);
    }
    is_odd
}

impl Area {
    pub fn holds(&self, object: &Object) -> bool {
        let is_inside = match &self.shape {
            Shape::Polygon(rings) => encloses(rings, object.at),
            Shape::Box(min, max) => {
                (0..2).all(|axis| (min[axis]..=max[axis]).contains(&object.at[axis]))
            }
            Shape::Circle(centre, radius) => squared(*centre, object.at) <= radius * radius,
        };
        is_inside
            && ["", object.kind].contains(&self.kind)
            && (!self.is_for_fast || object.speed > 4)
    }

    /// As the keys of a request, or of a row of JSON.
    pub fn keys(&self, others: Value) -> Value {
        let mut keys = match &self.shape {
            Shape::Polygon(rings) => json!({"within": {"type": "Polygon", "coordinates": rings}}),
            Shape::Box(min, max) => {
                json!({"min_x": min[0], "min_y": min[1], "max_x": max[0], "max_y": max[1]})
            }
            Shape::Circle([x, y], radius) => json!({"x": x, "y": y, "radius": radius}),
        };
        let all = keys.as_object_mut().unwrap();
        all.extend((!self.kind.is_empty()).then(|| ("kind".to_owned(), json!(self.kind))));
        all.extend(self.is_for_fast.then(|| ("where".to_owned(), json!("speed > 4"))));
        all.extend(others.as_object().unwrap().clone());
        keys
    }

    /// With `near`, the area must be a polygon.
    pub fn with_query<R>(&self, near: Option<Query<'_>>, take: impl FnOnce(Query<'_>) -> R) -> R {
        let (polygon, filter): (Polygon, Filter);
        let query = match self.shape {
            Shape::Polygon(ref rings) => {
                polygon = wkt(rings).parse().unwrap();
                near.map_or(Query::inside_polygon(&polygon), |near| near.within(&polygon))
            }
            Shape::Box([a, b], [c, d]) => Query::inside(a as f64, b as f64, c as f64, d as f64),
            Shape::Circle([x, y], radius) => Query::near(x as f64, y as f64).radius(radius as f64),
        };
        filter = "speed > 4".parse().unwrap();
        take(if self.is_for_fast { query.filter(&filter) } else { query }.kind(self.kind))
    }
}

/// An object's id, and what becomes of it.
#[derive(Clone, Debug)]
pub struct Report(pub String, pub Option<Object>, pub i64);

impl Report {
    pub fn row(&self) -> Value {
        match self {
            Self(id, None, time) => json!({"op": "delete", "id": id, "time": time}),
            Self(id, Some(Object { at: [x, y], kind, speed, .. }), time) => {
                json!({"id": id, "time": time, "x": x, "y": y, "kind": kind, "fields": {"speed": speed}})
            }
        }
    }

    pub fn request(&self) -> Value {
        let mut request = self.row();
        request.as_object_mut().unwrap().remove("time");
        request["op"] = json!(if self.1.is_some() { "set" } else { "delete" });
        request
    }

    pub fn with_update<R>(&self, take: impl FnOnce(Update<'_>) -> R) -> R {
        let fields = [("speed", FieldValue::from(self.1.map_or(0, |own| own.speed) as f64))];
        let place = |Object { at: [x, y], kind, .. }| {
            Update::place(&self.0, x as f64, y as f64).kind(kind).fields(&fields)
        };
        take(self.1.map_or(Update::delete(&self.0), place).time(Time::from_secs(self.2)))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub time: i64,
    pub fence: String,
    pub change: &'static str,
    pub id: String,
}

pub struct Town {
    pub random: Random,
    pub objects: BTreeMap<String, Object>,
    pub fences: BTreeMap<String, Vec<Area>>,
    pub events: Vec<Event>,
    pub now: i64,
    pub ttl: Option<i64>,
    size: u32,
}

impl Town {
    pub fn new(seed: u64, size: u32) -> Self {
        let (objects, fences, events) = Default::default();
        Self {
            random: Random::seed_from_u64(seed),
            objects,
            fences,
            events,
            now: 1,
            ttl: None,
            size,
        }
    }

    pub fn spot(&mut self) -> Spot {
        [(); 2].map(|()| self.random.random_range(-2..34))
    }

    fn name(&mut self, prefix: &str, count: u32) -> String {
        let number = self.random.random_range(0..count);
        format!(
            "{prefix}{}{number}",
            if number % 3 == 0 { " with a rather long name " } else { "" }
        )
    }

    pub fn id(&mut self) -> String {
        self.name("v", self.size)
    }

    pub fn fence_id(&mut self) -> String {
        self.name("f", 20)
    }

    fn kind(&mut self) -> &'static str {
        ["", "", "van", "a rather long kind"][self.random.random_range(0..4)]
    }

    /// The tiles among these share their edges and corners.
    pub fn polygon(&mut self) -> Area {
        let [x, y] = [(); 2].map(|()| 8 * self.random.random_range(0..4));
        let square = |inset| {
            vec![
                [x + inset, y + inset],
                [x + 8 - inset, y + inset],
                [x + 8 - inset, y + 8 - inset],
                [x + inset, y + 8 - inset],
            ]
        };
        let mut rings = match self.random.random_range(0..4) {
            0 => vec![square(0), square(2)],
            1 => vec![square(0)[..3].to_vec()],
            2 => vec![vec![[x, y], [x, y + 8], [x + 8, y + 8]]],
            _ => vec![(0..self.random.random_range(3..12)).map(|_| self.spot()).collect()],
        };
        rings.iter_mut().for_each(|ring| ring.push(ring[0]));
        Area {
            shape: Shape::Polygon(rings),
            kind: self.kind(),
            is_for_fast: self.random.random_bool(0.3),
        }
    }

    pub fn area(&mut self) -> Area {
        let (area, at, size) = (self.polygon(), self.spot(), self.random.random_range(0..11));
        match self.random.random_range(0..5) {
            0 => Area { shape: Shape::Box(at, [at[0] + size, at[1] + 5]), ..area },
            1 => Area { shape: Shape::Circle(at, size), ..area },
            _ => area,
        }
    }

    fn fences_of(&self, id: &str) -> BTreeSet<String> {
        let holds = |parts: &[Area]| {
            self.objects.get(id).is_some_and(|object| parts.iter().any(|part| part.holds(object)))
        };
        self.fences
            .iter()
            .filter(|(_, parts)| holds(parts))
            .map(|(fence, _)| fence.clone())
            .collect()
    }

    /// Makes a change, and notes what it means for these objects.
    fn change(&mut self, ids: Vec<String>, time: i64, make: impl FnOnce(&mut Self)) {
        let old = Vec::from_iter(ids.iter().map(|id| self.fences_of(id)));
        make(self);
        for (id, old) in ids.iter().zip(old) {
            let new = self.fences_of(id);
            for (change, fences) in [("leave", &old - &new), ("enter", &new - &old)] {
                self.events.extend(fences.into_iter().map(|fence| Event {
                    time,
                    fence,
                    change,
                    id: id.clone(),
                }));
            }
        }
    }

    /// No parts remove the fence.
    pub fn define(&mut self, fence: &str, parts: Vec<Area>) {
        self.change(self.objects.keys().cloned().collect(), self.now, |town| {
            _ = town.fences.insert(fence.to_owned(), parts)
        });
    }

    /// Draws a report, and applies it. Most moves are short.
    pub fn report(&mut self) -> Report {
        let deadlines =
            self.objects.iter().filter_map(|(id, own)| Some((own.time + self.ttl?, id.clone())));
        for (deadline, id) in BTreeSet::from_iter(deadlines.filter(|own| own.0 < self.now)) {
            self.change(vec![id.clone()], deadline, |town| _ = town.objects.remove(&id));
        }
        let (id, speed) = (self.id(), self.random.random_range(0..12));
        let mut object = Object { at: self.spot(), kind: self.kind(), speed, time: self.now };
        if let Some(old) = self.objects.get(&id).filter(|_| self.random.random_bool(0.8)) {
            (object.at, object.kind) =
                (old.at.map(|own| own + self.random.random_range(-1..=1)), old.kind);
        }
        let object = self.random.random_bool(0.95).then_some(object);
        self.change(vec![id.clone()], self.now, |town| {
            town.objects.remove(&id);
            town.objects.extend(object.map(|object| (id.clone(), object)));
        });
        Report(id, object, self.now)
    }

    /// The crossings that held for `dwell` and changed something, each dated when it had.
    pub fn events_with(&self, dwell: i64) -> Vec<Event> {
        let (mut next, mut inside) = (BTreeMap::new(), BTreeSet::new());
        let has_held = |event: &&Event| {
            next.insert((event.fence.clone(), event.id.clone()), event.time).unwrap_or(self.now)
                >= event.time + dwell
        };
        let held = Vec::from_iter(self.events.iter().rev().filter(has_held));
        let is_news = |event: &&Event| {
            let member = (event.fence.clone(), event.id.clone());
            if event.change == "enter" { inside.insert(member) } else { inside.remove(&member) }
        };
        held.into_iter()
            .rev()
            .filter(is_news)
            .map(|event| Event { time: event.time + dwell, ..event.clone() })
            .collect()
    }

    pub fn members(&self, fence: &str) -> Vec<String> {
        self.objects.keys().filter(|id| self.fences_of(id).contains(fence)).cloned().collect()
    }
}
