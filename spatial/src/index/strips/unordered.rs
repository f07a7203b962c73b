//! The published strip: a list of objects in no order.

use super::list::{Strip, StripIndex};
use crate::geometry::{Point, QueryMetric, Rect, range};
use crate::kernels::{BLOCK, PointColumns, Scratch, number, scan};
use crate::search::{HitSpan, Hits, Object, Search, SearchScope, TopK};
use crate::strings::{InlineStr, StringArena};

#[derive(Default)]
pub struct UnorderedStrip {
    xs: Vec<f64>,
    ys: Vec<f64>,
    ids: Vec<InlineStr>,
    bounds: Rect,
    /// Removals wait for the commit, so that each strip is read while it is in cache.
    leaving: Vec<Object>,
}

impl UnorderedStrip {
    fn scan(&self, metric: &QueryMetric, arena: &StringArena, best: &mut TopK) {
        scan(metric, PointColumns { xs: &self.xs, ys: &self.ys, ids: &self.ids, arena }, best);
    }

    fn find(&self, object: &Object, arena: &StringArena) -> Option<usize> {
        let blocks = self.xs.chunks(BLOCK).enumerate();
        let likely =
            blocks.filter(|(_, xs)| xs.iter().fold(false, |is, &x| is | (x == object.at.x)));
        let mut rows = likely.flat_map(|(block, xs)| block * BLOCK..block * BLOCK + xs.len());
        rows.find(|&row| {
            Point::new(self.xs[row], self.ys[row]) == object.at
                && arena.same(&self.ids[row], &object.id, arena)
        })
    }

    fn take_out_leavers(&mut self, arena: &StringArena) {
        let mut leaving = std::mem::take(&mut self.leaving);
        // A pile can be any size, and a scan for each of many leavers would be quadratic.
        if leaving.len() > 512 {
            let order = |a: &Object, b: &Object| {
                let row = (a.at.x, a.at.y).partial_cmp(&(b.at.x, b.at.y));
                arena.order(&a.id, &b.id).then(row.unwrap_or(std::cmp::Ordering::Equal))
            };
            leaving.sort_unstable_by(order);
            let mut gone = vec![false; leaving.len()];
            for row in (0..self.ids.len()).rev() {
                let found = leaving.binary_search_by(|leaver| order(leaver, &self.object(row)));
                if found.is_ok_and(|leaver| !std::mem::replace(&mut gone[leaver], true)) {
                    self.take_out(row);
                }
            }
            return;
        }
        for object in &leaving {
            let row = self.find(object, arena).expect("a removal names an object of the strip");
            self.take_out(row);
        }
    }

    fn object(&self, row: usize) -> Object {
        Object { id: self.ids[row], at: Point::new(self.xs[row], self.ys[row]) }
    }

    fn take_out(&mut self, row: usize) {
        self.xs.swap_remove(row);
        self.ys.swap_remove(row);
        self.ids.swap_remove(row);
    }
}

impl Strip for UnorderedStrip {
    const HAS_SCOPES: bool = true;
    type Spare = ();

    fn len(&self) -> usize {
        self.ids.len() - self.leaving.len()
    }

    fn bounds(&self) -> Rect {
        self.bounds
    }

    fn insert(&mut self, object: Object) {
        self.xs.push(object.at.x);
        self.ys.push(object.at.y);
        self.ids.push(object.id);
    }

    fn remove(&mut self, object: Object) {
        self.leaving.push(object);
    }

    fn clear(&mut self) {
        self.xs.clear();
        self.ys.clear();
        self.ids.clear();
    }

    fn reserve(&mut self, objects: usize) {
        self.xs.reserve_exact(objects + objects / 4);
        self.ys.reserve_exact(objects + objects / 4);
        self.ids.reserve_exact(objects + objects / 4);
    }

    fn copy_to(&mut self, out: &mut Vec<Object>, arena: &StringArena) {
        self.take_out_leavers(arena);
        out.extend((0..self.ids.len()).map(|row| self.object(row)));
    }

    fn commit(&mut self, arena: &StringArena, _: &mut Scratch, (): &mut (), _: Option<&Self>) {
        self.take_out_leavers(arena);
        let (xs, ys) = (range(&self.xs), range(&self.ys));
        self.bounds = Rect { min: Point::new(xs.0, ys.0), max: Point::new(xs.1, ys.1) };
    }

    fn ids_mut(&mut self) -> impl Iterator<Item = &mut InlineStr> {
        self.ids.iter_mut()
    }

    fn search(
        list: &StripIndex<Self>,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let best = &mut scratch.best;
        for (number, home) in
            order.iter().map(|&entry| (number(entry), StripIndex::<Self>::home(entry)))
        {
            let search = &searches[number];
            let (metric, radius) = QueryMetric::of(list.space, search.shape);
            best.reset(search.k, radius);
            if search.scope != SearchScope::All {
                list.strips[home].scan(&metric, &list.arena, best);
            } else {
                list.walk(&metric, best, |strip, best| {
                    list.strips[strip].scan(&metric, &list.arena, best)
                });
            }
            spans[number] = best.finish(
                &list.arena,
                search.wants_positions,
                &mut buffers[search.buffer as usize],
            );
        }
    }
}
