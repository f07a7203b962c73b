//! No index at all: every search reads every object, with the vector kernel.

use super::extended::{ExtendedObject, take_out};
use super::local_index::{LocalIndex, SplitsAndMerges};
use crate::geometry::{QueryMetric, Rect, Space};
use crate::kernels::{PointColumns, Scratch, scan};
use crate::partition::RangeLoad;
use crate::search::{FarCorner, Hit, HitSpan, Hits, Object, Search, TopK};
use crate::strings::{InlineStr, StringArena};

/// This many searches share each read of this many points, which stay in cache meanwhile.
const SEARCHES_AT_ONCE: usize = 64;
const POINTS_AT_ONCE: usize = 2048;

/// Objects in no order. A search costs O(n), and so does a commit.
pub struct LinearScan {
    space: Space,
    objects: Vec<ExtendedObject>,
    leaving: Vec<ExtendedObject>,
    arena: StringArena,
    /// The points among `objects`, in columns, and the rectangles.
    xs: Vec<f64>,
    ys: Vec<f64>,
    ids: Vec<InlineStr>,
    rects: Vec<ExtendedObject>,
}

impl LinearScan {
    /// No objects.
    pub fn new(space: Space) -> Self {
        let (objects, leaving, rects) = Default::default();
        Self {
            space,
            objects,
            leaving,
            arena: StringArena::default(),
            xs: Vec::new(),
            ys: Vec::new(),
            ids: Vec::new(),
            rects,
        }
    }
}

fn adopt<'a>(
    own: &'a mut StringArena,
    objects: &'a [Object],
    corners: &'a [FarCorner],
    arena: &'a StringArena,
) -> impl Iterator<Item = ExtendedObject> {
    objects
        .iter()
        .enumerate()
        .map(move |(row, object)| (object.adopted(arena, own), FarCorner::at(corners, row)))
}

impl LocalIndex for LinearScan {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.insert_extended(objects, &[], arena);
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.remove_extended(objects, &[], arena);
    }

    fn insert_extended(&mut self, objects: &[Object], corners: &[FarCorner], arena: &StringArena) {
        self.objects.extend(adopt(&mut self.arena, objects, corners, arena));
    }

    fn remove_extended(&mut self, objects: &[Object], corners: &[FarCorner], arena: &StringArena) {
        self.leaving.extend(adopt(&mut self.arena, objects, corners, arena));
    }

    fn clear(&mut self) {
        *self = Self::new(self.space);
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        self.objects.retain(|(object, _)| keep(&object.id, &self.arena));
    }

    fn commit(&mut self, _: &mut Scratch) -> SplitsAndMerges {
        take_out(
            &mut self.objects,
            &mut std::mem::take(&mut self.leaving),
            |object| object,
            &self.arena,
        );
        self.arena.compact(self.objects.iter_mut().map(|(object, _)| &mut object.id));
        let points =
            || self.objects.iter().filter(|(_, far)| !far.exists()).map(|(object, _)| object);
        (self.xs, self.ys) = points().map(|object| (object.at.x, object.at.y)).unzip();
        self.ids = points().map(|object| object.id).collect();
        self.rects = self.objects.iter().copied().filter(|(_, far)| far.exists()).collect();
        SplitsAndMerges::default()
    }

    fn len(&self) -> usize {
        self.objects.len() - self.leaving.len()
    }

    fn loads(&self) -> Vec<RangeLoad> {
        Vec::new()
    }

    fn search(
        &self,
        searches: &[Search],
        _: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let mut bests: Vec<TopK> =
            std::iter::repeat_with(TopK::default).take(SEARCHES_AT_ONCE).collect();
        for (searches, spans) in
            searches.chunks(SEARCHES_AT_ONCE).zip(spans.chunks_mut(SEARCHES_AT_ONCE))
        {
            let metrics: Vec<_> =
                searches.iter().map(|search| QueryMetric::of(self.space, search.shape)).collect();
            searches
                .iter()
                .zip(&metrics)
                .zip(&mut bests)
                .for_each(|((search, metric), best)| best.reset(search.k, metric.1));
            for ((xs, ys), ids) in self
                .xs
                .chunks(POINTS_AT_ONCE)
                .zip(self.ys.chunks(POINTS_AT_ONCE))
                .zip(self.ids.chunks(POINTS_AT_ONCE))
            {
                metrics.iter().zip(&mut bests).for_each(|(metric, best)| {
                    scan(&metric.0, PointColumns { xs, ys, ids, arena: &self.arena }, best)
                });
            }
            for (((search, (metric, _)), best), span) in
                searches.iter().zip(&metrics).zip(&mut bests).zip(spans)
            {
                for &(object, far) in &self.rects {
                    let nearest = Rect { min: object.at, max: far }.nearest(search.shape.anchor());
                    best.offer(
                        Hit { id: object.id, distance: metric.distance(nearest) },
                        nearest,
                        &self.arena,
                    );
                }
                *span = best.finish(
                    &self.arena,
                    search.wants_positions,
                    &mut buffers[search.buffer as usize],
                );
            }
        }
    }
}
