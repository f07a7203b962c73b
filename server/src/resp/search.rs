//! GEOSEARCH and its relatives: their options, their query, and their reply.

use nearflow_model::{AnswerRef, Id, MAX_K, Neighbor, Polygon, Query, polygon_of};
use nearflow_spatial::{Point, Rect, Space, distance_between};

use super::geo;
use super::names::{database_of, key, member, member_bytes};
use super::words::{Arguments, ONLY_GEO, SYNTAX, integer, is, number, position, value};
use super::writer::RespWriter;

/// A member that a search has found.
pub struct FoundMember<T> {
    pub name: T,
    /// In our metres.
    pub distance: f64,
    /// Nowhere unless the search needs it.
    pub at: Point,
}

#[derive(Default)]
pub struct GeoSearch {
    pub key: Id,
    /// The key that is to hold the members, in the place of a reply.
    pub store: Option<Id>,
    /// The keyspace sets that of a search from a member.
    pub centre: Option<Point>,
    /// The member at the centre.
    pub from: Option<Id>,
    /// In Redis's metres, as are the box's sides.
    radius: Option<f64>,
    sides: Option<[f64; 2]>,
    /// With one, the centre is that of its vertices.
    pub polygon: Option<Polygon>,
    unit: f64,
    pub count: Option<usize>,
    pub is_descending: bool,
    with_distance: bool,
    with_hash: bool,
    with_position: bool,
}

impl GeoSearch {
    pub fn parse(name: &str, source: Id, mut words: Arguments<'_>) -> Result<Self, String> {
        let (mut search, mut is_any) = (Self { key: source, unit: 1.0, ..Self::default() }, false);
        let is_positional = name.starts_with("georadius");
        let may_store = is_positional && !name.ends_with("_ro");
        if is_positional {
            if name.starts_with("georadiusbymember") {
                search.set_member(&mut words)?
            } else {
                search.set_centre(&mut words)?
            }
            search.set_radius(&mut words)?;
        }
        while let Some(word) = words.split_off_first() {
            let has_centre = search.centre.is_some() || search.from.is_some();
            let has_shape = search.has_shape();
            match &word.to_ascii_lowercase()[..] {
                b"withdist" => search.with_distance = true,
                b"withhash" => search.with_hash = true,
                b"withcoord" => search.with_position = true,
                b"any" => is_any = true,
                b"asc" | b"desc" => search.is_descending = is(word, "desc"),
                b"count" => search.count = Some(count(value(&mut words)?)?),
                b"frommember" if !has_centre => search.set_member(&mut words)?,
                b"fromlonlat" if !has_centre => search.set_centre(&mut words)?,
                b"byradius" if !has_shape => search.set_radius(&mut words)?,
                b"bybox" if !has_shape => search.set_sides(&mut words)?,
                b"bypolygon" if !has_centre && !has_shape => search.set_polygon(&mut words)?,
                b"m" | b"km" | b"ft" | b"mi" if name == "nf.nearest" && !has_shape => {
                    search.unit = geo::unit(word)?
                }
                b"store" if may_store => {
                    search.store = Some(key(database_of(&search.key) as u8, value(&mut words)?)?)
                }
                b"storedist" if may_store || name == "geosearchstore" => {
                    return Err(format!("ERR STOREDIST makes a key without positions; {ONLY_GEO}"));
                }
                _ => return Err(SYNTAX.to_owned()),
            }
        }
        let has_shape = search.has_shape();
        let shouted = || name.to_ascii_uppercase();
        Err(match () {
            () if search.extras() > 0 && (search.store.is_some() || name == "geosearchstore") => {
                format!(
                    "ERR {} is not compatible with WITHDIST, WITHHASH and WITHCOORD options",
                    if is_positional { "STORE option in GEORADIUS" } else { "GEOSEARCHSTORE" }
                )
            }
            () if search.centre.is_none() && search.from.is_none() => format!(
                "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for {}",
                shouted()
            ),
            () if !has_shape && name != "nf.nearest" => {
                format!("ERR exactly one of BYRADIUS and BYBOX can be specified for {}", shouted())
            }
            () if !has_shape && search.count.is_none() => {
                "ERR COUNT is needed where there is no radius".to_owned()
            }
            () if is_any && search.count.is_none() => {
                "ERR the ANY argument requires COUNT argument".to_owned()
            }
            () => return Ok(search),
        })
    }

    fn set_member(&mut self, words: &mut Arguments<'_>) -> Result<(), String> {
        self.from = Some(member(value(words)?));
        Ok(())
    }

    fn set_centre(&mut self, words: &mut Arguments<'_>) -> Result<(), String> {
        let taken = words.split_off(..2).ok_or(SYNTAX)?;
        self.centre = Some(position(&taken[0], &taken[1])?);
        Ok(())
    }

    fn set_radius(&mut self, words: &mut Arguments<'_>) -> Result<(), String> {
        let taken = words.split_off(..2).ok_or(SYNTAX)?;
        let radius = number(&taken[0]).ok_or("ERR need numeric radius")?;
        (radius >= 0.0).then_some(()).ok_or("ERR radius cannot be negative")?;
        self.unit = geo::unit(&taken[1])?;
        self.radius = Some(radius * self.unit);
        Ok(())
    }

    fn set_sides(&mut self, words: &mut Arguments<'_>) -> Result<(), String> {
        let taken = words.split_off(..3).ok_or(SYNTAX)?;
        let (width, height) = (
            number(&taken[0]).ok_or("ERR need numeric width")?,
            number(&taken[1]).ok_or("ERR need numeric height")?,
        );
        (width >= 0.0 && height >= 0.0)
            .then_some(())
            .ok_or("ERR height or width cannot be negative")?;
        self.unit = geo::unit(&taken[2])?;
        self.sides = Some([width * self.unit, height * self.unit]);
        Ok(())
    }

    fn set_polygon(&mut self, words: &mut Arguments<'_>) -> Result<(), String> {
        let count = integer(value(words)?).map_err(|_| "ERR invalid number of vertices")?;
        let taken = usize::try_from(count).ok().filter(|&count| count >= 3);
        let taken = taken.and_then(|count| words.split_off(..count.checked_mul(2)?));
        let pairs = taken.ok_or("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices")?.chunks(2);
        let mut ring =
            pairs.map(|pair| position(&pair[0], &pair[1])).collect::<Result<Vec<_>, _>>()?;
        self.centre = Some(geo::centroid(&ring));
        ring.push(ring[0]);
        self.polygon = Some(polygon_of(&[vec![ring]]).map_err(|fault| format!("ERR {fault}"))?);
        Ok(())
    }

    fn has_shape(&self) -> bool {
        self.radius.is_some() || self.sides.is_some() || self.polygon.is_some()
    }

    /// The count, if the answer is just so many nearest.
    fn nearest(&self, most: usize) -> Option<usize> {
        self.count.filter(|&count| count <= most && !self.is_descending && self.sides.is_none())
    }

    /// Whether a COUNT is of other than the nearest, or the shape is a box. Then the engine must give more
    /// members than the reply has.
    pub fn needs_post_filter(&self) -> bool {
        self.sides.is_some() || self.is_descending && self.count.is_some()
    }

    /// Whether it wants a member at `at`, which its [`query`](Self::query) has found.
    pub fn wants(&self, at: Point) -> bool {
        self.sides.zip(self.centre).is_none_or(|(sides, centre)| geo::is_in_box(centre, sides, at))
    }

    fn extras(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_position].map(usize::from).iter().sum()
    }

    /// One more than the limit of `most` shows that an answer would be incomplete.
    pub fn k(&self, most: usize) -> usize {
        self.nearest(most).unwrap_or(most + 1).min(MAX_K)
    }

    pub fn needs_positions(&self) -> bool {
        self.with_hash || self.with_position || self.sides.is_some()
    }

    fn narrow<'a>(&'a self, query: Query<'a>) -> Query<'a> {
        let query = self.polygon.iter().fold(query, Query::within);
        self.radius.into_iter().fold(query, |query, radius| query.radius(radius / geo::SCALE))
    }

    /// For all kinds, as a key's can be longer than a query takes.
    pub fn query(&self, centre: Point, most: usize) -> Query<'_> {
        let query = match self.sides.map(|sides| geo::box_bounds(centre, sides)) {
            Some(Rect { min, max }) => Query::inside(min.x, min.y, max.x, max.y),
            None => self.narrow(Query::near(centre.x, centre.y)),
        };
        query.k(self.k(most))
    }

    /// As a standing query, which follows the object `of` if it has no centre.
    pub fn standing<'a>(&'a self, of: &'a str, most: usize) -> Result<Query<'a>, String> {
        if self.needs_positions() || self.is_descending || self.count > Some(most) {
            return Err(format!(
                "ERR a channel takes FROMMEMBER or FROMLONLAT, a COUNT of at most {most}, and BYRADIUS"
            ));
        }
        let query = match &self.polygon {
            Some(polygon) if self.count.is_none() => Query::inside_polygon(polygon),
            _ => self.narrow(self.centre.map_or(Query::of(of), |at| Query::near(at.x, at.y))),
        };
        Ok(self.count.into_iter().fold(query.kind(&self.key), Query::k))
    }

    /// Writes the members, or else returns why they are refused.
    pub fn write<'a>(
        &self,
        answer: AnswerRef<'a>,
        most: usize,
        out: &mut RespWriter<'_>,
    ) -> Result<(), String> {
        if answer.len() > most {
            return Err(too_many(most));
        }
        let found = |near: Neighbor<'a>| {
            let at = near.position.map_or(Point::NOWHERE, |(x, y)| Point::new(x, y));
            let measured = || distance_between(Space::Sphere, self.centre.unwrap_or(at), at);
            FoundMember {
                name: &near.id[self.key.len()..],
                distance: near.distance.unwrap_or_else(measured),
                at,
            }
        };
        let mut members = Vec::with_capacity(answer.len());
        members.extend(answer.iter().map(found));
        if self.sides.is_some() {
            members.retain(|member| self.wants(member.at));
            // They are in the order of their names, which a stable sort keeps among ties.
            members.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        }
        if self.is_descending {
            members.reverse();
        }
        members.truncate(self.count.unwrap_or(usize::MAX));
        self.write_members(&members, out);
        Ok(())
    }

    pub fn write_members(
        &self,
        members: &[FoundMember<impl AsRef<str>>],
        out: &mut RespWriter<'_>,
    ) {
        let extras = self.extras();
        out.header(b'*', members.len());
        for FoundMember { name, distance, at } in members {
            if extras > 0 {
                out.header(b'*', 1 + extras);
            }
            out.bulk(&member_bytes(name.as_ref()));
            if self.with_distance {
                out.distance(distance * geo::SCALE / self.unit);
            }
            if self.with_hash {
                out.integer(geo::score(*at) as i64);
            }
            if self.with_position {
                out.position(*at);
            }
        }
    }
}

/// Why a search is refused that would give more than `most` members.
pub fn too_many(most: usize) -> String {
    format!(
        "more than the limit of {most} members are in range (--max-k); give a COUNT, or ask for less"
    )
}

fn count(word: &[u8]) -> Result<usize, String> {
    usize::try_from(integer(word)?)
        .ok()
        .filter(|&count| count > 0)
        .ok_or_else(|| "ERR COUNT must be > 0".to_owned())
}
