//! An index whose ids all start alike, as those of a Redis key do. It holds only their endings.

use super::local_index::{LocalIndex, PiecewiseSearch, SplitsAndMerges};
use crate::geometry::Point;
use crate::kernels::{RadixSorter, Scratch};
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};

/// Endings are in the same order as their ids, so ties are settled as without it.
pub struct SharedPrefix {
    prefix: Vec<u8>,
    endings: Box<dyn LocalIndex>,
}

impl SharedPrefix {
    /// Wraps an empty index of points. Every object that it is given must [fit](Self::fits).
    pub fn new(prefix: &[u8], endings: Box<dyn LocalIndex>) -> Self {
        Self { prefix: prefix.into(), endings }
    }

    /// Whether every id is `prefix` and more.
    pub fn fits(prefix: &[u8], objects: &[Object], arena: &StringArena) -> bool {
        let mut ids = objects.iter().map(|object| arena.bytes(&object.id));
        ids.all(|id| id.len() > prefix.len() && id.starts_with(prefix))
    }

    fn shortened(&self, objects: &[Object], from: &StringArena) -> (Vec<Object>, StringArena) {
        let mut arena = StringArena::default();
        let ending = |object: &Object| Object {
            id: arena.add(&from.bytes(&object.id)[self.prefix.len()..]),
            at: object.at,
        };
        (objects.iter().map(ending).collect(), arena)
    }

    fn restore_hits(&self, searches: &[Search], buffers: &mut [Hits], spans: &[HitSpan]) {
        let mut joiner = IdJoiner::new(&self.prefix);
        for (search, span) in searches.iter().zip(spans) {
            let Hits { rows, arena, .. } = &mut buffers[search.buffer as usize];
            rows[span.clone()].iter_mut().for_each(|hit| hit.id = joiner.join(&hit.id, arena));
        }
    }
}

/// Puts one prefix before many endings.
struct IdJoiner {
    /// The prefix, and then the last ending that needed this room.
    text: Vec<u8>,
    prefix_bytes: usize,
    inline: InlineStr,
}

impl IdJoiner {
    fn new(prefix: &[u8]) -> Self {
        let inline = StringArena::default().add(prefix);
        Self { text: prefix.into(), prefix_bytes: prefix.len(), inline }
    }

    /// The ending and the id both belong to `arena`.
    #[inline]
    fn join(&mut self, ending: &InlineStr, arena: &mut StringArena) -> InlineStr {
        self.inline.followed_by(ending).unwrap_or_else(|| {
            self.text.truncate(self.prefix_bytes);
            self.text.extend_from_slice(arena.bytes(ending));
            arena.add(&self.text)
        })
    }
}

impl LocalIndex for SharedPrefix {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        let (objects, arena) = self.shortened(objects, arena);
        self.endings.insert(&objects, &arena);
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        let (objects, arena) = self.shortened(objects, arena);
        self.endings.remove(&objects, &arena);
    }

    fn clear(&mut self) {
        self.endings.clear();
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        let state = std::cell::RefCell::new((IdJoiner::new(&self.prefix), StringArena::default()));
        self.endings.retain(&|ending, from| {
            let (joiner, arena) = &mut *state.borrow_mut();
            arena.0.clear();
            keep(&joiner.join(&arena.adopt(*ending, from), arena), arena)
        });
    }

    fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        self.endings.commit(scratch)
    }

    fn len(&self) -> usize {
        self.endings.len()
    }

    fn loads(&self) -> Vec<RangeLoad> {
        self.endings.loads()
    }

    fn list(&mut self, each: &mut dyn FnMut(&[Object], &StringArena)) {
        let mut joiner = IdJoiner::new(&self.prefix);
        self.endings.list(&mut |endings, from| {
            let mut arena = StringArena::default();
            let whole = |object: &Object| Object {
                id: joiner.join(&arena.adopt(object.id, from), &mut arena),
                at: object.at,
            };
            each(&Vec::from_iter(endings.iter().map(whole)), &arena);
        });
    }

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        self.endings.search(searches, scratch, buffers, spans);
        self.restore_hits(searches, buffers, spans);
    }

    fn piecewise(&self) -> Option<&dyn PiecewiseSearch> {
        self.endings.piecewise().map(|_| self as _)
    }
}

const IS_PIECEWISE: &str = "it is offered only over an index that searches in pieces";

impl PiecewiseSearch for SharedPrefix {
    fn order<'a>(&self, anchors: &[Point], sorter: &'a mut RadixSorter) -> &'a [u64] {
        self.endings.piecewise().expect(IS_PIECEWISE).order(anchors, sorter)
    }

    fn search_piece(
        &self,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let endings = self.endings.piecewise().expect(IS_PIECEWISE);
        endings.search_piece(order, searches, scratch, buffers, spans);
        self.restore_hits(searches, buffers, spans);
    }
}
