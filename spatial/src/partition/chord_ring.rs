//! The Hilbert curve as a Chord ring, with each worker in charge of one run of it: the overlay of
//! VIHCO (Zhang, Chen, Ge and Xiao, EDBT/ICDT workshops 2016).

use std::fmt::Debug;

use super::cell_set::CellSet;
use super::grid::Grid;
use super::quad::{GridCell, Quad};
use crate::geometry::{Point, QueryMetric};

/// Who has which cells, and who knows whom.
#[derive(Clone, Debug)]
pub struct ChordRing {
    /// The cells.
    pub grid: Grid,
    /// Where each worker's run starts along the curve. A worker's run may be empty.
    starts: Vec<u32>,
    links: Vec<RingLinks>,
}

/// The workers that one knows.
#[derive(Clone, Debug)]
struct RingLinks {
    /// With its predecessor.
    fingers: Vec<usize>,
    vicinity: Vec<usize>,
}

impl ChordRing {
    /// Runs that hold about equal shares of `sample`, whose points have weights.
    pub fn new(grid: Grid, sample: &[(Point, u64)], workers: usize) -> Self {
        let mut keys: Vec<(u32, u64)> =
            sample.iter().map(|&(at, weight)| (grid.hilbert(grid.cell(at)), weight)).collect();
        keys.sort_unstable();
        let (total, mut before) = (keys.iter().map(|key| key.1).sum::<u64>(), 0);
        let mut starts = vec![0];
        for (key, weight) in keys {
            starts.resize(starts.len().max(1 + (before * workers as u64 / total) as usize), key);
            before += weight;
        }
        starts.resize(workers, 1 << (2 * grid.order));
        let mut ring = Self { grid, starts, links: Vec::new() };
        ring.links = (0..workers).map(|worker| ring.neighbours(worker)).collect();
        ring
    }

    /// The number of workers.
    pub fn workers(&self) -> usize {
        self.starts.len()
    }

    #[inline]
    fn in_charge_of(&self, key: u32) -> usize {
        self.starts.partition_point(|&start| start <= key) - 1
    }

    /// The worker in charge of a cell.
    #[inline]
    pub fn owner(&self, cell: GridCell) -> usize {
        self.in_charge_of(self.grid.hilbert(cell))
    }

    /// The first and last worker in charge of a quad's cells.
    fn owners(&self, quad: Quad) -> (usize, usize) {
        let first = self.grid.hilbert(quad.corners()[0]) >> (2 * quad.level) << (2 * quad.level);
        (self.in_charge_of(first), self.in_charge_of(first + ((1 << (2 * quad.level)) - 1)))
    }

    fn neighbours(&self, worker: usize) -> RingLinks {
        let (keys, side) = (1_u32 << (2 * self.grid.order), self.grid.side());
        // A node's key is that of its last cell.
        let key = (self.starts.get(worker + 1).unwrap_or(&keys) + keys - 1) % keys;
        let fingers = (0..2 * self.grid.order).map(|power| (key + (1 << power)) % keys);
        let fingers = fingers
            .chain([(self.starts[worker] + keys - 1) % keys])
            .map(|key| self.in_charge_of(key))
            .collect();
        let (mut own, mut vicinity) = (self.grid.whole(), Vec::new());
        while own.level > 0 {
            let holds_key = |quad: &Quad| {
                self.grid.hilbert(quad.corners()[0]) >> (2 * quad.level) == key >> (2 * quad.level)
            };
            own = own.quarters().into_iter().find(holds_key).expect("one quarter holds each key");
        }
        for step in [[-1, 0], [1, 0], [0, -1], [0, 1]] {
            let next = |cell: &GridCell| {
                Some([cell[0].checked_add_signed(step[0])?, cell[1].checked_add_signed(step[1])?])
                    .filter(|cell| cell[0] < side && cell[1] < side)
            };
            vicinity.extend(
                std::iter::successors(Some(own.at), next)
                    .map(|cell| self.owner(cell))
                    .find(|&other| other != worker),
            );
        }
        RingLinks { fingers, vicinity }
    }

    /// The next worker on the way: the target if there is a link to it, and otherwise the link that
    /// gets furthest round the ring without passing it.
    pub fn hop(&self, from: usize, to: usize, uses_vicinity: bool) -> usize {
        let RingLinks { fingers, vicinity } = &self.links[from];
        let links = fingers.iter().chain(vicinity.iter().filter(|_| uses_vicinity));
        let ahead = |worker: usize| (worker + self.workers() - from) % self.workers();
        let useful = links.copied().filter(|&link| (1..=ahead(to)).contains(&ahead(link)));
        useful.max_by_key(|&link| ahead(link)).unwrap_or(to)
    }

    /// Appends the workers that have a cell in `wanted` but not in `asked`, each once.
    pub fn touched(
        &self,
        metric: &QueryMetric,
        asked: &CellSet,
        wanted: &CellSet,
        workers: &mut Vec<usize>,
    ) {
        wanted.quads().for_each(|quad| self.search(quad, metric, [asked, wanted], workers));
    }

    fn search(
        &self,
        quad: Quad,
        metric: &QueryMetric,
        [asked, wanted]: [&CellSet; 2],
        workers: &mut Vec<usize>,
    ) {
        let (first, last) = self.owners(quad);
        if first == last && workers.contains(&first) {
            return;
        }
        let min_dist = metric.min_dist(&self.grid.rect(quad));
        if !wanted.meets(quad, min_dist) || asked.covers(quad, min_dist) {
            return;
        }
        // Proving that a large circle has nothing new for a worker costs more than asking it.
        if quad.level == 0 || first == last && (quad.level > 3 || !asked.meets(quad, min_dist)) {
            return workers.push(first);
        }
        quad.quarters()
            .into_iter()
            .for_each(|quarter| self.search(quarter, metric, [asked, wanted], workers));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Space;

    #[test]
    fn any_worker_is_reached_in_a_logarithmic_number_of_hops() {
        let points: Vec<Point> =
            (0..40_000).map(|n| Point::new(f64::from(n % 200), f64::from(n / 200))).collect();
        let sample: Vec<_> = points.iter().map(|&at| (at, 1)).collect();
        for workers in [2, 16, 64, 256] {
            let ring =
                ChordRing::new(Grid::fitted(Space::Plane, &points, 1e6, 0.0), &sample, workers);
            let hops = |from, to| {
                std::iter::successors(Some(from), |&here| {
                    (here != to).then(|| ring.hop(here, to, true))
                })
                .count()
                    - 1
            };
            let most = (0..workers)
                .flat_map(|from| (0..workers).map(move |to| (from, to)))
                .map(|(from, to)| hops(from, to))
                .max()
                .unwrap();
            assert!(
                most <= workers.ilog2() as usize + 1 && (most > 1) == (workers > 2),
                "{most} hops among {workers}"
            );
        }
    }
}
