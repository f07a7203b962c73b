//! A grid over one part of a polygon, which settles most points without a look at any edge.

use std::cell::Cell;
use std::ops::Range;

use prefetch_index::prefetch_index;

use super::edge::ShiftedPoint;
use crate::geometry::{Point, Rect};

/// Along each axis.
const MOST_CELLS: usize = 1024;
const CELLS_AN_EDGE: usize = 64;
/// An edge is listed in each row that it crosses. So a shape like a comb gets fewer rows.
const MOST_ROWS_AN_EDGE: f64 = 8.0;
/// In cells. It is far more than the rounding of a coordinate in the grid.
const MARGIN: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RasterCell {
    Outside,
    Inside,
    /// No edge touches it, and no point in it has been tested yet.
    Unknown,
    Boundary,
}

pub(super) struct Raster {
    origin: Point,
    /// Cells a unit.
    scale: Point,
    columns: usize,
    rows: usize,
    cells: Box<[Cell<RasterCell>]>,
    /// By row, the first vertex of each edge that touches it.
    edges: Box<[Box<[u32]>]>,
}

/// Each row of a grid that an edge comes within `margin` of, with those cells. Coordinates are in cells, and
/// what lies beyond the grid counts as on its rim.
pub(super) fn cells_along(
    [a, b]: [Point; 2],
    [columns, rows]: [usize; 2],
    margin: f64,
) -> impl Iterator<Item = (usize, Range<usize>)> {
    let span = move |[from, to]: [f64; 2], cells: usize| {
        let cell = |coordinate: f64| (coordinate as usize).min(cells - 1);
        cell(from.min(to) - margin)..cell(from.max(to) + margin) + 1
    };
    span([a.y, b.y], rows).map(move |row| {
        let x_at = |y: f64| a.x + ((y - a.y) / (b.y - a.y)).clamp(0.0, 1.0) * (b.x - a.x);
        let sides = [row as f64 - margin, row as f64 + 1.0 + margin];
        (row, span(if a.y == b.y { [a.x, b.x] } else { sides.map(x_at) }, columns))
    })
}

impl Raster {
    /// `vertices` has the rings end to end, with a point that is nowhere between them.
    pub fn new(vertices: &[Point], Rect { min, max }: Rect) -> Self {
        let edges = || {
            (0..).zip(vertices.windows(2)).filter(|(_, ends)| ends.iter().all(|end| end.exists()))
        };
        let columns = (CELLS_AN_EDGE * vertices.len()).isqrt().min(MOST_CELLS);
        let heights =
            edges().map(|(_, ends)| (ends[0].y - ends[1].y).abs()).sum::<f64>() / (max.y - min.y);
        let rows =
            ((MOST_ROWS_AN_EDGE * vertices.len() as f64 / heights) as usize).clamp(1, columns);
        let scale = |cells: usize, length: f64| {
            Some(cells as f64 / length).filter(|own| own.is_finite()).unwrap_or(0.0)
        };
        let scale = Point::new(scale(columns, max.x - min.x), scale(rows, max.y - min.y));
        let (mut cells, mut by_row) =
            (vec![RasterCell::Unknown; rows * columns], vec![Vec::new(); rows]);
        for (first, ends) in edges() {
            let [a, b] = [ends[0], ends[1]]
                .map(|end| Point::new((end.x - min.x) * scale.x, (end.y - min.y) * scale.y));
            for (row, touched) in cells_along([a, b], [columns, rows], MARGIN) {
                cells[row * columns..][touched].fill(RasterCell::Boundary);
                by_row[row].push(first);
            }
        }
        let (cells, edges) = (
            cells.into_iter().map(Cell::new).collect(),
            by_row.into_iter().map(Vec::into).collect(),
        );
        Self { origin: min, scale, columns, rows, cells, edges }
    }

    /// The column and the row of a point within the bounds.
    #[inline(always)]
    fn cell_of(&self, point: ShiftedPoint) -> [usize; 2] {
        let cell = |offset: f64, cells: usize| (offset as u32 as usize).min(cells - 1);
        [
            cell((point.at.x - point.unshifted(self.origin.x)) * self.scale.x, self.columns),
            cell((point.at.y - self.origin.y) * self.scale.y, self.rows),
        ]
    }

    #[inline(always)]
    pub fn prefetch(&self, point: ShiftedPoint) {
        let [column, row] = self.cell_of(point);
        prefetch_index(&self.cells, row * self.columns + column);
        prefetch_index(&self.edges, row);
    }

    /// For a point within the bounds.
    #[inline]
    pub fn holds(&self, vertices: &[Point], point: ShiftedPoint) -> bool {
        let [column, row] = self.cell_of(point);
        match self.cells[row * self.columns + column].get() {
            known @ (RasterCell::Inside | RasterCell::Outside) => known == RasterCell::Inside,
            _ => self.test(vertices, point, [column, row]),
        }
    }

    #[inline(never)]
    fn test(&self, vertices: &[Point], point: ShiftedPoint, [column, row]: [usize; 2]) -> bool {
        let edges = self.edges[row]
            .iter()
            .map(|&first| [vertices[first as usize], vertices[first as usize + 1]]);
        let is_inside = point.is_enclosed(edges);
        let (west, east) = self.cells[row * self.columns..][..self.columns].split_at(column);
        let is_unknown = |cell: &&Cell<RasterCell>| cell.get() == RasterCell::Unknown;
        if is_unknown(&&east[0]) {
            // No edge comes between the cells of a run, so one point speaks for them all.
            let run =
                west.iter().rev().take_while(is_unknown).chain(east.iter().take_while(is_unknown));
            run.for_each(|cell| {
                cell.set(if is_inside { RasterCell::Inside } else { RasterCell::Outside })
            });
        }
        is_inside
    }
}
