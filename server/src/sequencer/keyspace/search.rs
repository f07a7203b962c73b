//! Searches. Nearly all go to the engine, but two sorts are done here.
//!
//! One that stores its members must be done before the next command starts. And the engine gives only
//! the nearest, or a box in the order of names, so it cannot pick a few from a crowd in any other way.

use nearflow_model::{EventTime, Id, Interleaved, QueryRow, Selector};
use nearflow_spatial::{Point, PreparedPolygon, QueryMetric, Rect, Shape, Space, StringArena};

use super::members::KeyMembers;
use super::state::Keyspace;
use crate::resp::names::database_of;
use crate::resp::{FoundMember, GeoSearch, RedisReply, geo, too_many};

/// A search that stores sorts a key with more members than this, and then reads only those nearby.
const MOST_READ_WHOLE: usize = 10_000;
/// Reading this many members costs about as much as giving one.
const READS_A_HIT: usize = 16;

/// Where a query looks.
struct SearchArea {
    metric: QueryMetric,
    radius: f64,
    cover: Rect,
    polygon: Option<PreparedPolygon>,
}

impl SearchArea {
    fn of(query: &QueryRow, polygon: &[u8]) -> Self {
        let polygon = (!polygon.is_empty()).then(|| PreparedPolygon::new(polygon, Space::Sphere));
        let shape = polygon.as_ref().map_or(query.shape(), |polygon| Shape::Box(polygon.cover));
        let (metric, radius) = QueryMetric::of(Space::Sphere, shape);
        Self { metric, radius, cover: metric.cover(radius), polygon }
    }

    #[inline]
    fn holds(&self, at: Point) -> bool {
        let Rect { min, max } = self.cover;
        let is_near = (min.y <= at.y) & (at.y <= max.y) & (min.x <= at.x) & (at.x <= max.x);
        is_near
            && self.metric.distance(at) <= self.radius
            && self.polygon.as_ref().is_none_or(|own| own.holds(at))
    }

    /// The rows that it may hold.
    fn rows<'a>(&self, members: &'a KeyMembers) -> Box<dyn Iterator<Item = usize> + 'a> {
        // One that crosses the antimeridian is covered by a whole band.
        match members.kept_order().filter(|_| self.cover.min.x.is_finite()) {
            Some(order) => {
                let entries =
                    geo::covering_scores(self.cover).flat_map(|scores| order.with_scores(scores));
                Box::new(entries.map(|entry| entry.row as usize))
            }
            None => Box::new(0..members.len()),
        }
    }
}

/// The first `most` members that a search wants, in its order, and how many it has read.
fn scan(
    members: &KeyMembers,
    search: &GeoSearch,
    area: &SearchArea,
    centre: Point,
    most: usize,
) -> (Vec<FoundMember<Id>>, usize) {
    let (metric, sign) =
        (QueryMetric::around(Space::Sphere, centre), if search.is_descending { -1.0 } else { 1.0 });
    let order = |a: &(f64, usize), b: &(f64, usize)| {
        let order = a.0.total_cmp(&b.0).then_with(|| members.name(a.1).cmp(members.name(b.1)));
        if search.is_descending { order.reverse() } else { order }
    };
    let (mut best, mut worst, mut read) = (Vec::new(), f64::INFINITY, 0);
    for row in area.rows(members) {
        let at = members.rows().position(row);
        read += 1;
        if !area.holds(at) {
            continue;
        }
        let distance = metric.distance(at);
        if sign * distance <= worst && search.wants(at) {
            best.push((distance, row));
        }
        if best.len() / 2 > most {
            worst = sign * best.select_nth_unstable_by(most - 1, order).1.0;
            best.truncate(most);
        }
    }
    best.sort_unstable_by(order);
    let found = |(distance, row): (f64, usize)| FoundMember {
        name: members.name(row).into(),
        distance,
        at: members.member(row).at,
    };
    (best.into_iter().take(most).map(found).collect(), read)
}

impl Keyspace {
    pub(super) fn search(
        &mut self,
        mut search: Box<GeoSearch>,
        events: &mut Interleaved,
    ) -> Result<RedisReply, String> {
        let (limit, count) = (self.limits.k, search.count.unwrap_or(usize::MAX));
        let Some(members) = self.databases[database_of(&search.key)].get_mut(&search.key) else {
            let Some(store) = &search.store else { return Ok(RedisReply::Array(Vec::new())) };
            return self.store(store, Vec::new(), events);
        };
        search.centre = search.centre.or_else(|| members.position(search.from.as_ref()?));
        let centre = search.centre.ok_or("ERR could not decode requested zset member")?;
        let mut arena = StringArena::default();
        let query = QueryRow::checked(search.query(centre, limit), Space::Sphere, &mut arena);
        let query = query.expect("the command was checked");
        let selector = Selector::read(arena.bytes(&query.selector));
        let mut is_crowded = || {
            let area = SearchArea::of(&query, selector.polygon);
            self.samples.is_crowded(&search.key, members.rows(), area.cover, |at| area.holds(at))
        };
        if search.store.is_none() && !(search.needs_post_filter() && is_crowded()) {
            let selector =
                Selector { kind: search.key.as_bytes(), ..selector }.put(&mut events.queries.arena);
            events.push_query(QueryRow { selector, ..query }, EventTime::END);
            events.queries.wants_positions |= search.needs_positions();
            return Ok(RedisReply::Found(search));
        }
        if search.store.is_some() && members.len() > MOST_READ_WHOLE {
            members.by_score();
        }
        let most = if search.store.is_some() { count } else { count.min(limit.saturating_add(1)) };
        let (found, read) =
            scan(members, &search, &SearchArea::of(&query, selector.polygon), centre, most);
        // Whether a small key is sorted differs between replicas, and what a store counts must not.
        let is_small_store = search.store.is_some() && members.len() <= MOST_READ_WHOLE;
        self.listed +=
            if is_small_store { members.len() } else { read } / READS_A_HIT + found.len();
        match &search.store {
            Some(store) => self.store(store, found, events),
            None if found.len() > limit => {
                self.refused_searches += 1;
                Err(format!("ERR {}", too_many(limit)))
            }
            None => Ok(RedisReply::Scanned(search, found.into())),
        }
    }

    fn store(
        &mut self,
        key: &Id,
        found: Vec<FoundMember<Id>>,
        events: &mut Interleaved,
    ) -> Result<RedisReply, String> {
        let members =
            Vec::from_iter(found.into_iter().map(|member| (member.name, member.at, self.ttl)));
        let reply = RedisReply::count(members.len());
        self.replace(key, members, events).map(|()| reply)
    }
}
