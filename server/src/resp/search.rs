//! GEOSEARCH and its relatives: their options, their query, and their reply.

use nearflow_model::{AnswerRef, Id, MAX_K, Neighbor, Query};
use nearflow_spatial::Point;

use super::geo;
use super::words::{Arguments, SYNTAX, is, member, number, position};
use super::writer::RespWriter;

#[derive(Default)]
pub struct GeoSearch {
    pub key: Id,
    pub centre: Option<Point>,
    /// The member at the centre.
    pub from: Option<Id>,
    /// In Redis's metres, as are the box's sides.
    radius: Option<f64>,
    sides: Option<[f64; 2]>,
    unit: f64,
    count: Option<usize>,
    is_descending: bool,
    with_distance: bool,
    with_hash: bool,
    with_position: bool,
}

impl GeoSearch {
    pub fn parse(name: &str, key: Id, mut words: Arguments<'_>) -> Result<Self, String> {
        let (mut search, mut is_any) = (Self { key, unit: 1.0, ..Self::default() }, false);
        let is_positional = name.starts_with("georadius");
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
            let has_shape = search.radius.is_some() || search.sides.is_some();
            match &word.to_ascii_lowercase()[..] {
                b"withdist" => search.with_distance = true,
                b"withhash" => search.with_hash = true,
                b"withcoord" => search.with_position = true,
                b"any" => is_any = true,
                b"asc" | b"desc" => search.is_descending = is(word, "desc"),
                b"count" => search.count = Some(count(words.split_off_first().ok_or(SYNTAX)?)?),
                b"frommember" if !has_centre => search.set_member(&mut words)?,
                b"fromlonlat" if !has_centre => search.set_centre(&mut words)?,
                b"byradius" if !has_shape => search.set_radius(&mut words)?,
                b"bybox" if !has_shape => search.set_sides(&mut words)?,
                b"m" | b"km" | b"ft" | b"mi" if name == "nf.nearest" && !has_shape => {
                    search.unit = geo::unit(word)?
                }
                b"store" | b"storedist" if is_positional => {
                    return Err("ERR STORE and STOREDIST are not supported".to_owned());
                }
                _ => return Err(SYNTAX.to_owned()),
            }
        }
        let has_shape = search.radius.is_some() || search.sides.is_some();
        let shouted = || name.to_ascii_uppercase();
        Err(match () {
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
        self.from = Some(member(words.split_off_first().ok_or(SYNTAX)?)?);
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

    /// The count, if the answer is just so many nearest.
    fn nearest(&self, most: usize) -> Option<usize> {
        self.count.filter(|&count| count <= most && !self.is_descending && self.sides.is_none())
    }

    /// One more than the limit of `most` shows that an answer would be incomplete.
    pub fn k(&self, most: usize) -> usize {
        self.nearest(most).unwrap_or(most + 1).min(MAX_K)
    }

    pub fn needs_positions(&self) -> bool {
        self.with_hash || self.with_position || self.sides.is_some()
    }

    fn narrow<'a>(&'a self, query: Query<'a>) -> Query<'a> {
        // No corner of a box is farther than the way along two of its sides.
        let radius = self.radius.or(self.sides.map(|[width, height]| (width + height) * 0.500_001));
        radius
            .into_iter()
            .fold(query.kind(&self.key), |query, radius| query.radius(radius / geo::SCALE))
    }

    pub fn query(&self, centre: Point, most: usize) -> Query<'_> {
        self.narrow(Query::near(centre.x, centre.y)).k(self.k(most))
    }

    /// As a standing query, which follows the object `of` if it has no centre.
    pub fn standing<'a>(&'a self, of: &'a str, most: usize) -> Result<Query<'a>, String> {
        if self.needs_positions() || self.is_descending || self.count > Some(most) {
            return Err(format!(
                "ERR a channel takes FROMMEMBER or FROMLONLAT, a COUNT of at most {most}, and BYRADIUS"
            ));
        }
        let query = self.narrow(self.centre.map_or(Query::of(of), |at| Query::near(at.x, at.y)));
        Ok(self.count.into_iter().fold(query, Query::k))
    }

    /// Writes the members, or else returns why they are refused.
    pub fn write(
        &self,
        answer: AnswerRef<'_>,
        most: usize,
        out: &mut RespWriter<'_>,
    ) -> Result<(), String> {
        let at =
            |near: &Neighbor<'_>| near.position.map_or(Point::NOWHERE, |(x, y)| Point::new(x, y));
        let bounds = self.sides.zip(answer.centre());
        let mut members: Vec<_> = answer
            .iter()
            .filter(|near| {
                bounds.is_none_or(|(sides, centre)| geo::is_in_box(centre, sides, at(near)))
            })
            .collect();
        let count = self.count.unwrap_or(usize::MAX);
        if answer.len() > most && (self.is_descending || members.len() < count) {
            return Err(format!(
                "more than the limit of {most} members are in range (--max-k); give a COUNT, or ask for less"
            ));
        }
        if self.is_descending {
            members.reverse();
        }
        members.truncate(count);
        let extras = [self.with_distance, self.with_hash, self.with_position]
            .into_iter()
            .filter(|&is_wanted| is_wanted)
            .count();
        out.header(b'*', members.len());
        for near in members {
            if extras > 0 {
                out.header(b'*', 1 + extras);
            }
            out.bulk(&near.id.as_bytes()[self.key.len()..]);
            if self.with_distance {
                out.distance(near.distance.unwrap_or_default() * geo::SCALE / self.unit);
            }
            if self.with_hash {
                out.integer(geo::score(at(&near)));
            }
            if self.with_position {
                out.position(at(&near));
            }
        }
        Ok(())
    }
}

fn count(word: &[u8]) -> Result<usize, String> {
    let count: i64 = std::str::from_utf8(word)
        .ok()
        .and_then(|word| word.parse().ok())
        .ok_or("ERR value is not an integer or out of range")?;
    usize::try_from(count)
        .ok()
        .filter(|&count| count > 0)
        .ok_or_else(|| "ERR COUNT must be > 0".to_owned())
}
