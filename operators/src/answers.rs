//! Answers as callers read them. The hits stay in the batches that the indexes wrote.

use std::fmt;

use nearflow_spatial::{Hit, Hits, Point, StringArena};
use prefetch_index::prefetch_index;

use crate::messages::{AnswerHeader, SearchReplies};

/// The answers to a batch of queries, in the order asked.
#[derive(Clone, Default)]
pub struct Answers {
    sections: Vec<Section>,
}

/// The answers that one worker gathered.
#[derive(Clone)]
struct Section {
    /// The number of its first query.
    start: usize,
    batches: Vec<SearchReplies>,
    /// Each query's batch and head. A query that went nowhere has neither.
    locations: Vec<[u32; 2]>,
}

impl Answers {
    pub(crate) fn assemble(batches: Vec<SearchReplies>) -> Self {
        let mut locations = vec![[u32::MAX; 2]; batches.iter().map(|batch| batch.asked).sum()];
        for (batch, found) in batches.iter().enumerate() {
            for (row, header) in found.headers.iter().enumerate() {
                locations[header.origin.number as usize] = [batch as u32, row as u32];
            }
        }
        Self { sections: vec![Section { start: 0, batches, locations }] }
    }

    /// The batches of one worker's answers, and each query's batch and head.
    pub(crate) fn into_parts(mut self) -> (Vec<SearchReplies>, Vec<[u32; 2]>) {
        self.sections.pop().map(|section| (section.batches, section.locations)).unwrap_or_default()
    }

    /// One answer that was worked out elsewhere. `centre` is nowhere for a box.
    #[doc(hidden)]
    pub fn of_one(hits: Hits, centre: Point) -> Self {
        let header =
            AnswerHeader { centre, ..bytemuck::Zeroable::zeroed() }.spanning(0..hits.rows.len());
        Self::assemble(vec![SearchReplies {
            headers: vec![header],
            hits,
            asked: 1,
            ..SearchReplies::default()
        }])
    }

    /// Puts `more` after these answers.
    #[doc(hidden)]
    pub fn append(&mut self, more: Self) {
        for section in more.sections {
            self.sections.push(Section { start: self.len(), ..section });
        }
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.sections.last().map_or(0, |section| section.start + section.locations.len())
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The answer to the query with this place in its batch.
    #[inline]
    pub fn get(&self, query: usize) -> Option<Answer<'_>> {
        let section = self.sections.iter().rfind(|section| section.start <= query)?;
        let &[batch, header] = section.locations.get(query - section.start)?;
        let found = section.batches.get(batch as usize);
        Some(Answer(found.map(|found| (&found.headers[header as usize], &found.hits))))
    }

    /// The answers in order.
    pub fn iter(&self) -> impl Iterator<Item = Answer<'_>> {
        (0..self.len()).filter_map(|query| self.get(query))
    }
}

impl fmt::Debug for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// One query's neighbours: nearest first, and in the byte order of their ids among equal
/// distances and in a box.
#[derive(Clone, Copy)]
pub struct Answer<'a>(pub(crate) Option<(&'a AnswerHeader, &'a Hits)>);

impl<'a> Answer<'a> {
    /// The number of neighbours.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.map_or(0, |(header, _)| header.length as usize)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The neighbours.
    pub fn iter(&self) -> impl Iterator<Item = Neighbor<'a>> + use<'a> {
        self.0.into_iter().flat_map(|(header, hits)| {
            header.span().map(|row| Neighbor {
                id: hits.arena.str(&hits.rows[row].id),
                distance: header.centre.exists().then_some(hits.rows[row].distance),
                position: hits.position(row).map(|at| (at.x, at.y)),
            })
        })
    }

    /// The point that distances are from. None for a box, and for an absent object.
    #[doc(hidden)]
    #[inline]
    pub fn centre(&self) -> Option<Point> {
        self.0.map(|(header, _)| header.centre).filter(|centre| centre.exists())
    }

    /// The neighbours as they are stored, and the text of their long ids.
    #[doc(hidden)]
    #[inline]
    pub fn hits(&self) -> (&'a [Hit], &'a StringArena) {
        static EMPTY_ARENA: StringArena = StringArena(Vec::new());
        self.0
            .map_or((&[], &EMPTY_ARENA), |(header, hits)| (&hits.rows[header.span()], &hits.arena))
    }

    /// Starts to load the neighbours, which lie in the order searched and not the order asked.
    #[doc(hidden)]
    #[inline]
    pub fn prefetch(&self) {
        let (hits, _) = self.hits();
        (0..hits.len().min(16)).step_by(2).for_each(|row| prefetch_index(hits, row));
    }
}

impl fmt::Debug for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// One object of an answer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbor<'a> {
    /// Its id.
    pub id: &'a str,
    /// How far it is from the query: metres on the sphere. None in a box answer.
    pub distance: Option<f64>,
    /// Its x and y, if the batch asked for positions. A longitude is from -180 to 180.
    pub position: Option<(f64, f64)>,
}
