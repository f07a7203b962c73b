//! G-order: points sorted by the cell of a square grid that they lie in, first axis first.

use std::ops::Range;

use super::rotation::{RotatedBounds, Vector};
use super::settings::GorderSettings;
use crate::kernels::{RadixSorter, entry, number};

/// Three segment numbers must fit 32 bits.
const MOST_SEGMENTS: usize = 1024;
/// A cell with more than this many sub-blocks gets a finer grid of its own.
const CROWDED: usize = 4;

/// A rotated point, and its number in the caller's list.
pub(super) type RotatedPoint = (Vector, usize);

/// A run of points in G-order, or of sub-blocks.
pub(super) struct GorderBlock {
    pub bounds: RotatedBounds,
    pub members: Range<usize>,
}

/// A set in G-order, in two tiers.
pub(super) struct GOrdered {
    pub items: Vec<RotatedPoint>,
    pub sub_blocks: Vec<GorderBlock>,
    pub blocks: Vec<GorderBlock>,
}

pub(super) fn bounds(items: &[RotatedPoint]) -> RotatedBounds {
    items.iter().fold(RotatedBounds::EMPTY, |bounds, item| bounds.union(RotatedBounds::at(item.0)))
}

/// The segments along the longest of the `sides`: as `given`, or else so many that a cell holds about
/// `size` of the `points`.
pub(super) fn segments_for(
    points: usize,
    mut sides: Vector,
    given: Option<usize>,
    size: usize,
) -> usize {
    sides.sort_by(f64::total_cmp);
    let cells = (points / size) as f64;
    let fitting = (cells * sides[2] / sides[1]).sqrt().min(cells) as usize;
    given.unwrap_or(fitting).clamp(2, MOST_SEGMENTS)
}

impl GOrdered {
    pub fn new(
        mut items: Vec<RotatedPoint>,
        settings: GorderSettings,
        sorter: &mut RadixSorter,
    ) -> Self {
        let size = settings.sub_block_points();
        let per_block = settings.sub_blocks_per_block();
        let (mut columns, mut sub_blocks, mut blocks) =
            (Vec::new(), Vec::new(), Vec::<GorderBlock>::new());
        sort(&mut items, 0, settings.segments, size, sorter, &mut columns);
        // A block that ran from the top of one column to the foot of the next would span both.
        for (column, is_one_point) in columns {
            let (first, step) = (sub_blocks.len(), if is_one_point { column.len() } else { size });
            for start in column.clone().step_by(step) {
                let members = start..column.end.min(start + step);
                sub_blocks.push(GorderBlock { bounds: bounds(&items[members.clone()]), members });
            }
            for start in (first..sub_blocks.len()).step_by(per_block) {
                let members = start..sub_blocks.len().min(start + per_block);
                let bounds = sub_blocks[members.clone()]
                    .iter()
                    .fold(RotatedBounds::EMPTY, |all, one| all.union(one.bounds));
                // Scraps of columns share a block, or there would be too many blocks to schedule.
                match blocks
                    .last_mut()
                    .filter(|last| 4 * (last.members.len() + members.len()) <= per_block)
                {
                    Some(last) => {
                        *last = GorderBlock {
                            bounds: last.bounds.union(bounds),
                            members: last.members.start..members.end,
                        }
                    }
                    None => blocks.push(GorderBlock { bounds, members }),
                }
            }
        }
        Self { items, sub_blocks, blocks }
    }
}

/// Sorts `items`, which start at `offset` in the whole, and lists the grid's columns, each with
/// whether it is a crowd that no grid can separate.
fn sort(
    items: &mut [RotatedPoint],
    offset: usize,
    segments: Option<usize>,
    size: usize,
    sorter: &mut RadixSorter,
    columns: &mut Vec<(Range<usize>, bool)>,
) {
    let RotatedBounds { min, max } = bounds(items);
    let sides = [0, 1, 2].map(|axis| max[axis] - min[axis]);
    let segments = segments_for(items.len(), sides, segments, size);
    let per_unit = segments as f64 / sides.into_iter().fold(0.0, f64::max);
    if items.is_empty() || !per_unit.is_finite() {
        return columns.extend((!items.is_empty()).then_some((offset..offset + items.len(), true)));
    }
    let segment = |point: &Vector, axis: usize| {
        (((point[axis] - min[axis]) * per_unit) as u32).min(segments as u32 - 1)
    };
    let counts = [0, 1, 2].map(|axis| segment(&max, axis) + 1);
    let cell = |point: &Vector| {
        (segment(point, 0) * counts[1] + segment(point, 1)) * counts[2] + segment(point, 2)
    };
    let entries = items.iter().enumerate().map(|(i, item)| entry(cell(&item.0), i));
    let entries = sorter.sort(entries, counts.iter().product::<u32>().ilog2() + 1).to_vec();
    let sorted: Vec<RotatedPoint> = entries.iter().map(|&entry| items[number(entry)]).collect();
    items.copy_from_slice(&sorted);
    drop(sorted);
    let (mut start, mut open) = (0, None);
    for cell in entries.chunk_by(|a, b| a >> 32 == b >> 32) {
        let (end, column) =
            (start + cell.len(), (cell[0] >> 32) / u64::from(counts[1] * counts[2]));
        if cell.len() > CROWDED * size {
            sort(&mut items[start..end], offset + start, None, size, sorter, columns);
            open = None;
        } else if let Some((last, _)) =
            columns.last_mut().filter(|_| open.replace(column) == Some(column))
        {
            last.end = offset + end;
        } else {
            columns.push((offset + start..offset + end, false));
            open = Some(column);
        }
        start = end;
    }
}
