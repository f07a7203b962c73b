//! A query on its way to an index.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_model::{AnswerHeader, QueryForm, QueryOrigin, QueryRow};
use nearflow_spatial::{HitSpan, Point, Reach, SearchScope, prefetch_first};

use crate::plan::{ReplyTo, Visit};

/// The ways by which queries enter a worker. Each has its own numbers, and its own answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum QueryStream {
    /// The caller's queries.
    Snapshot,
    /// The standing queries that a tick asks again.
    Standing,
}

/// How many kinds of [`QueryStream`] there are.
pub const QUERY_STREAMS: usize = 2;

/// A query on its way to one index.
///
/// There is one for each visit of each query, so it is kept to 96 bytes. Its [`SearchScope`] would
/// add 24 more, and is packed into spare room: the variant in `family_and_scope`, its first number
/// in `scope_bits`, and its second in `query.extent.y`, which a circle does not use. Only
/// [`visit`](Self::visit) and [`scope`](Self::scope) know that.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct SearchRequest {
    /// The query, with the radius of this visit.
    pub query: QueryRow,
    /// Where its answer must go in the end.
    pub origin: QueryOrigin,
    /// How many hits this visit should return.
    pub wanted: u32,
    /// A strip, a quad, or the reach already asked, as the scope has it.
    pub(crate) scope_bits: u32,
    /// How many requests the query sent in this round, and so how many replies Radius awaits.
    pub siblings: u16,
    /// The worker that it is for.
    pub target: u16,
    /// The worker whose Radius and Merge serve the query.
    pub coordinator: u16,
    /// The family of indexes in the low four bits, and the variant of the scope in the high four.
    pub(crate) family_and_scope: u8,
    /// Where this visit's hits go.
    pub reply: ReplyTo,
}

impl SearchRequest {
    /// Makes it the request for one of a round's `siblings` visits.
    #[inline]
    pub fn visit(&mut self, visit: &Visit, siblings: usize) {
        if let Some(radius) = visit.radius {
            self.query.extent.x = radius;
        }
        // A box uses all of its extent, and is only ever asked for all the cells that it touches.
        let scope = if self.query.form == QueryForm::BOX { SearchScope::All } else { visit.scope };
        let (tag, scope_bits, spare) = match scope {
            SearchScope::All => (0, 0, self.query.extent.y),
            SearchScope::Strip(scope_bits) => (1, scope_bits, 0.0),
            SearchScope::Cells(asked, wanted) => (2, asked.pack().to_bits(), wanted.pack().into()),
            SearchScope::Bucket { quad, least } => (3, quad, least),
        };
        self.query.extent.y = spare;
        (self.siblings, self.target) = (siblings as u16, visit.worker as u16);
        (self.wanted, self.scope_bits, self.reply) = (visit.wanted, scope_bits, visit.reply);
        self.family_and_scope = tag << 4 | visit.family;
    }

    /// Starts to load it.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_first(std::slice::from_ref(self), 1);
    }

    #[inline]
    pub fn family(&self) -> usize {
        usize::from(self.family_and_scope & 0xF)
    }

    #[inline]
    pub fn scope(&self) -> SearchScope {
        match self.family_and_scope >> 4 {
            0 => SearchScope::All,
            1 => SearchScope::Strip(self.scope_bits),
            2 => SearchScope::Cells(
                Reach::unpack(f32::from_bits(self.scope_bits)),
                Reach::unpack(self.query.extent.y as f32),
            ),
            _ => SearchScope::Bucket { quad: self.scope_bits, least: self.query.extent.y },
        }
    }

    /// The header of its reply, whose hits are at `span`.
    #[inline]
    pub fn header(&self, span: HitSpan) -> AnswerHeader {
        let QueryRow { at, k, form, .. } = self.query;
        let centre = if form == QueryForm::BOX { Point::NOWHERE } else { at };
        AnswerHeader { origin: self.origin, k, length: 0, start: 0, centre }.spanning(span)
    }
}

const _: () = assert!(size_of::<SearchRequest>() == 96);
