//! A population's ticks, as batches or as CSV files.

use std::borrow::Cow;
use std::fmt::Debug;
use std::io::{self, Write};

use nearflow_model::{Queries, Query, Time, Update, Updates};
use nearflow_spatial::{Point, Space, axis_names};

use super::population::{Population, project};

/// How much happens.
#[derive(Clone, Copy, Debug)]
pub struct TickCounts {
    /// Ticks after the first report of every object. Tick n is at n seconds.
    pub count: u32,
    /// Objects that move in each.
    pub moves: usize,
    /// Queries in each.
    pub queries: usize,
}

/// Turns a population's moves into events. Object n has the id `vn`.
pub struct Scenario {
    population: Box<dyn Population + Send>,
    space: Space,
    kinds: &'static [&'static str],
    tick: u32,
}

impl Scenario {
    /// Starts at tick 0.
    pub fn new(population: impl Population + Send + 'static, space: Space) -> Self {
        Self { population: Box::new(population), space, kinds: &[], tick: 0 }
    }

    /// Gives the objects these kinds in turn.
    pub fn with_kinds(self, kinds: &'static [&'static str]) -> Self {
        Self { kinds, ..self }
    }

    /// The number of objects.
    pub fn objects(&self) -> usize {
        self.population.positions().len()
    }

    /// Where an object is.
    pub fn position(&self, object: u32) -> Point {
        project(self.population.positions()[object as usize], self.space)
    }

    /// The greatest corner of an object that is a rectangle.
    fn far(&self, object: u32) -> Option<Point> {
        let (at, size) = (self.position(object), self.population.sizes().get(object as usize)?);
        Some(Point::new(at.x + size.x, at.y + size.y))
    }

    /// An object's kind, which is empty if there are none.
    pub fn kind(&self, object: u32) -> &'static str {
        (object as usize).checked_rem(self.kinds.len()).map_or("", |kind| self.kinds[kind])
    }

    /// Goes on to the next tick, and returns the objects that move in it.
    pub fn step(&mut self, moves: usize) -> Vec<u32> {
        self.tick += 1;
        self.population.step(moves)
    }

    /// A query position.
    pub fn query(&mut self) -> Point {
        project(self.population.query(), self.space)
    }

    /// The reports of these objects at the current tick.
    pub fn reports(&self, objects: impl IntoIterator<Item = u32>) -> Updates {
        let (mut updates, mut id) = (Updates::new(self.space), String::new());
        for object in objects {
            id.clear();
            id.extend(["v", itoa::Buffer::new().format(object)]);
            let (at, time) = (self.position(object), Time::from_secs(self.tick.into()));
            let update = self.far(object).map_or(Update::place(&id, at.x, at.y), |far| {
                Update::rectangle(&id, at.x, at.y, far.x, far.y)
            });
            let update = update.time(time).kind(self.kind(object));
            updates.push(update).expect("generated positions are valid");
        }
        updates
    }

    /// The reports of all objects.
    pub fn everything(&self) -> Updates {
        self.reports(0..self.objects() as u32)
    }

    /// The reports of the next tick.
    pub fn moves(&mut self, count: usize) -> Updates {
        let movers = self.step(count);
        self.reports(movers)
    }

    /// Queries for the `k` nearest.
    pub fn queries(&mut self, count: usize, k: usize) -> Queries {
        let mut queries = Queries::new(self.space);
        for _ in 0..count {
            let at = self.query();
            queries.push(Query::near(at.x, at.y).k(k)).expect("generated queries are valid");
        }
        queries
    }

    /// Writes all objects, and then the ticks. `done` hears of each tick.
    pub fn write_csv(
        &mut self,
        ticks: TickCounts,
        updates: &mut dyn Write,
        queries: &mut dyn Write,
        done: &dyn Fn(),
    ) -> io::Result<()> {
        writeln!(queries, "id,time,{}", axis_names(self.space).join(","))?;
        self.write_header(updates)?;
        self.write_ticks(ticks, updates, queries, done)
    }

    pub(super) fn write_header(&self, updates: &mut dyn Write) -> io::Result<()> {
        if self.far(0).is_some() {
            return writeln!(updates, "id,time,min_x,min_y,max_x,max_y");
        }
        writeln!(
            updates,
            "id,time,{}{}",
            axis_names(self.space).join(","),
            if self.kinds.is_empty() { "" } else { ",kind" }
        )
    }

    pub(super) fn write_ticks(
        &mut self,
        ticks: TickCounts,
        updates: &mut dyn Write,
        queries: &mut dyn Write,
        done: &dyn Fn(),
    ) -> io::Result<()> {
        self.write_updates(0..self.objects() as u32, updates)?;
        for _ in 0..ticks.count {
            let movers = self.step(ticks.moves);
            self.write_updates(movers, updates)?;
            for number in 0..ticks.queries {
                let at = self.query();
                write_row(queries, ("q", number), self.tick, at, "")?;
            }
            done();
        }
        Ok(())
    }

    /// Writes the reports of these objects at the current tick.
    pub fn write_updates(
        &self,
        objects: impl IntoIterator<Item = u32>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut objects = objects.into_iter();
        objects.try_for_each(|object| {
            let last = self
                .far(object)
                .map_or(self.kind(object).into(), |far| Cow::from(format!("{},{}", far.x, far.y)));
            write_row(out, ("v", object as usize), self.tick, self.position(object), &last)
        })
    }
}

pub(super) fn write_row(
    out: &mut dyn Write,
    (prefix, number): (&str, usize),
    tick: u32,
    at: Point,
    last: &str,
) -> io::Result<()> {
    let (mut x, mut y) = (zmij::Buffer::new(), zmij::Buffer::new());
    let comma = if last.is_empty() { "" } else { "," };
    writeln!(out, "{prefix}{number},{tick},{},{}{comma}{last}", x.format(at.x), y.format(at.y))
}
