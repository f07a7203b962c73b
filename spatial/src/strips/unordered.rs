//! The published strip: a list of objects in no order.

use super::list::{Strip, StripIndex};
use crate::best::TopK;
use crate::gauge::QueryMetric;
use crate::geometry::{Point, Rect, range};
use crate::hits::{HitSpan, Hits};
use crate::local::{Object, Scratch, Search, SearchScope};
use crate::name::{InlineStr, StringArena};
use crate::radix::number;
use crate::scan::{BLOCK, PointColumns, scan};

#[derive(Default)]
pub struct UnorderedStrip {
    xs: Vec<f64>,
    ys: Vec<f64>,
    names: Vec<InlineStr>,
    bounds: Rect,
    /// Removals wait for the settle, so that each strip is read while it is in cache.
    leaving: Vec<Object>,
}

impl UnorderedStrip {
    fn scan(&self, gauge: &QueryMetric, text: &StringArena, best: &mut TopK) {
        scan(gauge, PointColumns { xs: &self.xs, ys: &self.ys, names: &self.names, text }, best);
    }

    fn find(&self, object: &Object, text: &StringArena) -> Option<usize> {
        let blocks = self.xs.chunks(BLOCK).enumerate();
        let likely =
            blocks.filter(|(_, xs)| xs.iter().fold(false, |is, &x| is | (x == object.at.x)));
        let mut places = likely.flat_map(|(block, xs)| block * BLOCK..block * BLOCK + xs.len());
        places.find(|&place| {
            Point::new(self.xs[place], self.ys[place]) == object.at
                && text.same(&self.names[place], &object.name, text)
        })
    }

    fn take_out_leavers(&mut self, text: &StringArena) {
        let mut leaving = std::mem::take(&mut self.leaving);
        // A pile can be any size, and a scan for each of many leavers would be quadratic.
        if leaving.len() > 512 {
            let order = |a: &Object, b: &Object| {
                let place = (a.at.x, a.at.y).partial_cmp(&(b.at.x, b.at.y));
                text.order(&a.name, &b.name).then(place.unwrap_or(std::cmp::Ordering::Equal))
            };
            leaving.sort_unstable_by(order);
            let mut gone = vec![false; leaving.len()];
            for place in (0..self.names.len()).rev() {
                let found = leaving.binary_search_by(|leaver| order(leaver, &self.object(place)));
                if found.is_ok_and(|leaver| !std::mem::replace(&mut gone[leaver], true)) {
                    self.take_out(place);
                }
            }
            return;
        }
        for object in &leaving {
            let place = self.find(object, text).expect("a removal names an object of the strip");
            self.take_out(place);
        }
    }

    fn object(&self, place: usize) -> Object {
        Object { name: self.names[place], at: Point::new(self.xs[place], self.ys[place]) }
    }

    fn take_out(&mut self, place: usize) {
        self.xs.swap_remove(place);
        self.ys.swap_remove(place);
        self.names.swap_remove(place);
    }
}

impl Strip for UnorderedStrip {
    fn len(&self) -> usize {
        self.names.len() - self.leaving.len()
    }

    fn bounds(&self) -> Rect {
        self.bounds
    }

    fn insert(&mut self, object: Object) {
        self.xs.push(object.at.x);
        self.ys.push(object.at.y);
        self.names.push(object.name);
    }

    fn remove(&mut self, object: Object, _: &StringArena) {
        self.leaving.push(object);
    }

    fn clear(&mut self) {
        self.xs.clear();
        self.ys.clear();
        self.names.clear();
    }

    fn reserve(&mut self, objects: usize) {
        self.xs.reserve_exact(objects + objects / 4);
        self.ys.reserve_exact(objects + objects / 4);
        self.names.reserve_exact(objects + objects / 4);
    }

    fn copy_to(&mut self, out: &mut Vec<Object>, text: &StringArena) {
        self.take_out_leavers(text);
        out.extend((0..self.names.len()).map(|place| self.object(place)));
    }

    fn settle(&mut self, text: &StringArena, _: &mut Scratch) {
        self.take_out_leavers(text);
        let (xs, ys) = (range(&self.xs), range(&self.ys));
        self.bounds = Rect { min: Point::new(xs.0, ys.0), max: Point::new(xs.1, ys.1) };
    }

    fn names_mut(&mut self) -> impl Iterator<Item = &mut InlineStr> {
        self.names.iter_mut()
    }

    fn search(
        list: &StripIndex<Self>,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let best = &mut scratch.best;
        for (number, home) in
            order.iter().map(|&entry| (number(entry), StripIndex::<Self>::home(entry)))
        {
            let search = &searches[number];
            let (gauge, radius) = QueryMetric::of(list.space, search.shape);
            best.reset(search.k, radius);
            if search.scope != SearchScope::All {
                list.strips[home].scan(&gauge, &list.text, best);
            } else {
                list.walk(&gauge, best, |strip, best| {
                    list.strips[strip].scan(&gauge, &list.text, best)
                });
            }
            spans[number] =
                best.finish(&list.text, search.places, &mut trays[search.tray as usize]);
        }
    }
}
