//! The scheduled block nested-loop join, as published.
//!
//! Every outer point's pruning distance starts at infinity, or at its radius, and shrinks as candidates
//! are found. For each outer block, the inner blocks are taken in order of MinDist, and so are the
//! sub-blocks of each pair. Rule 2 ends such an order once MinDist passes the greatest pruning distance of
//! the outer block. Rule 1 spares one point a sub-block.

use super::cells::{CellBlock, CellGrid, CellOrdered};
use super::rotation::{Rotation, Vector};
use super::settings::GorderSettings;
use crate::geometry::{QueryMetric, Rect, Shape, Space};
use crate::kernels::Scratch;
use crate::search::{Hit, HitSpan, Hits, Object, Search, TopK};
use crate::strings::StringArena;

/// The inner set, in G-order.
pub(super) struct ClassicInnerSet {
    space: Space,
    settings: GorderSettings,
    rotation: Rotation,
    grid: CellGrid,
    ordered: CellOrdered,
    /// In the same order as the points.
    objects: Vec<Object>,
}

struct OuterPoint {
    at: Vector,
    metric: QueryMetric,
    candidates: TopK,
    /// Squared and in the rotated space, as MinDist is.
    pruning_distance: f64,
}

/// The pruning distance of a block.
fn greatest_pruning_distance(points: &[OuterPoint]) -> f64 {
    points.iter().map(|point| point.pruning_distance).fold(0.0, f64::max)
}

/// Each block with its MinDist to `outer`, the nearest first.
fn schedule<'a, B>(
    blocks: &'a [B],
    block: impl Fn(&B) -> &CellBlock,
    outer: &CellBlock,
) -> Vec<(f64, &'a B)> {
    let mut order = Vec::from_iter(
        blocks.iter().map(|inner| (block(inner).bounds.min_dist(&outer.bounds), inner)),
    );
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    order
}

impl ClassicInnerSet {
    pub fn new(space: Space, settings: GorderSettings, objects: &[Object]) -> Self {
        let rotation = Rotation::new(space, objects.iter().map(|object| object.at));
        let points =
            Vec::from_iter(objects.iter().map(|object| rotation.rotate(object.at)).zip(0..));
        let grid = CellGrid::new(&points, settings);
        let ordered = CellOrdered::new(points, &grid, settings);
        let objects = ordered.points.iter().map(|point| objects[point.1]).collect();
        Self { space, settings, rotation, grid, ordered, objects }
    }

    pub fn join(
        &self,
        searches: &[Search],
        arena: &StringArena,
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let mut finish = |number: usize, candidates: &mut TopK| {
            let Search { buffer, wants_positions, .. } = searches[number];
            spans[number] =
                candidates.finish(arena, wants_positions, &mut buffers[buffer as usize]);
        };
        let mut centres = Vec::new();
        for (number, search) in searches.iter().enumerate() {
            match search.shape {
                Shape::Circle { centre, .. } => {
                    centres.push((self.rotation.rotate(centre), number))
                }
                Shape::Box(rect) => {
                    self.scan_box(rect, search.k, arena, &mut scratch.best);
                    finish(number, &mut scratch.best);
                }
            }
        }
        let outer = CellOrdered::new(centres, &self.grid, self.settings);
        for (block, sub_blocks) in &outer.blocks {
            let members = &outer.points[block.points.clone()];
            let mut points = Vec::from_iter(
                members.iter().map(|&(at, number)| self.outer_point(at, &searches[number])),
            );
            let mut order =
                schedule(&self.ordered.blocks, |inner| &inner.0, block).into_iter().peekable();
            while let Some((_, (_, inner))) =
                order.next_if(|next| next.0 <= greatest_pruning_distance(&points))
            {
                for sub_block in sub_blocks {
                    let own = &mut points[sub_block.points.start - block.points.start..]
                        [..sub_block.points.len()];
                    self.join_in_memory(sub_block, own, inner, arena, scratch);
                }
            }
            scratch.blocks_pruned +=
                order.map(|(_, (_, inner))| (inner.len() * points.len()) as u64).sum::<u64>();
            members
                .iter()
                .zip(&mut points)
                .for_each(|(member, point)| finish(member.1, &mut point.candidates));
        }
    }

    fn outer_point(&self, at: Vector, search: &Search) -> OuterPoint {
        let ((metric, radius), mut candidates) =
            (QueryMetric::of(self.space, search.shape), TopK::default());
        candidates.reset(search.k, radius);
        OuterPoint {
            at,
            metric,
            candidates,
            pruning_distance: self.rotation.score_limit(&at, radius),
        }
    }

    /// The paper's MemoryJoin, for one outer sub-block and the sub-blocks of one inner block.
    fn join_in_memory(
        &self,
        outer: &CellBlock,
        points: &mut [OuterPoint],
        inner: &[CellBlock],
        arena: &StringArena,
        scratch: &mut Scratch,
    ) {
        let mut order = schedule(inner, |sub_block| sub_block, outer).into_iter().peekable();
        while let Some((min_dist, inner)) =
            order.next_if(|next| next.0 <= greatest_pruning_distance(points))
        {
            let axis = outer.active_axis.min(inner.active_axis);
            let gap = outer.bounds.gap(&inner.bounds, axis);
            for point in points.iter_mut() {
                if min_dist > point.pruning_distance {
                    scratch.blocks_pruned += 1;
                } else {
                    scratch.blocks_joined += 1;
                    self.count_distances(point, inner, axis, gap, arena);
                }
            }
        }
        scratch.blocks_pruned += (order.len() * points.len()) as u64;
    }

    /// The paper's CountDistance. The blocks are `gap` apart along the active `axis`, and know least
    /// about the later axes. So those are summed first, and may end a sum early.
    fn count_distances(
        &self,
        point: &mut OuterPoint,
        inner: &CellBlock,
        axis: usize,
        gap: f64,
        arena: &StringArena,
    ) {
        let members = self.ordered.points[inner.points.clone()]
            .iter()
            .zip(&self.objects[inner.points.clone()]);
        for ((at, _), object) in members {
            let square = |axis: usize| (at[axis] - point.at[axis]).powi(2);
            let later: f64 = (axis + 1..3).map(square).sum();
            if gap * gap + later > point.pruning_distance
                || later + (0..=axis).map(square).sum::<f64>() > point.pruning_distance
            {
                continue;
            }
            let hit = Hit { id: object.id, distance: point.metric.distance(object.at) };
            if point.candidates.offer(hit, object.at, arena) {
                point.pruning_distance =
                    self.rotation.score_limit(&point.at, point.candidates.limit());
            }
        }
    }

    /// The paper has no boxes, so one reads every object.
    fn scan_box(&self, rect: Rect, k: u32, arena: &StringArena, best: &mut TopK) {
        let (metric, radius) = QueryMetric::of(self.space, Shape::Box(rect));
        best.reset(k, radius);
        for object in &self.objects {
            best.offer(
                Hit { id: object.id, distance: metric.distance(object.at) },
                object.at,
                arena,
            );
        }
    }
}
