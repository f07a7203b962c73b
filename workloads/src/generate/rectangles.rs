//! Rectangles that start at the centre and spread to the edges, changing size as they go, in the
//! manner of the GSTD generator (Theodoridis, Silva and Nascimento, 1999).

use std::fmt::Debug;

use nearflow_spatial::Point;
use rand::{RngExt, SeedableRng};

use super::crowd::gaussian;
use super::population::{MoverSampler, Population, Random};

const CENTRE: Point = Point::new(0.5, 0.5);
const DEVIATION: f64 = 0.1;
/// A move takes a rectangle up to this share further from the centre, and resizes it as much.
const CHANGE: f64 = 0.05;

/// Rectangles in the unit square.
#[derive(Clone, Debug)]
pub struct Rectangles {
    corners: Vec<Point>,
    sizes: Vec<Point>,
    most_side: f64,
    mover_sampler: MoverSampler,
    random: Random,
}

impl Rectangles {
    /// Rectangles whose sides are even from 0 to `most_side`.
    pub fn new(count: u32, most_side: f64, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let sizes: Vec<Point> = (0..count)
            .map(|_| {
                Point::new(most_side * random.random::<f64>(), most_side * random.random::<f64>())
            })
            .collect();
        let corner = |size: &Point| {
            let middle = gaussian(CENTRE, DEVIATION, &mut random);
            Point::new(middle.x - size.x / 2.0, middle.y - size.y / 2.0)
        };
        Self {
            corners: sizes.iter().map(corner).collect(),
            sizes,
            most_side,
            mover_sampler: MoverSampler::new(count),
            random,
        }
    }
}

impl Population for Rectangles {
    fn positions(&self) -> &[Point] {
        &self.corners
    }

    fn sizes(&self) -> &[Point] {
        &self.sizes
    }

    fn step(&mut self, count: usize) -> Vec<u32> {
        let movers = self.mover_sampler.draw(count, &mut self.random);
        for &mover in &movers {
            let (corner, size) =
                (&mut self.corners[mover as usize], &mut self.sizes[mover as usize]);
            for (low, side) in [(&mut corner.x, &mut size.x), (&mut corner.y, &mut size.y)] {
                let middle = 0.5
                    + (*low + *side / 2.0 - 0.5) * (1.0 + self.random.random_range(0.0..CHANGE));
                *side =
                    (*side * (1.0 + self.random.random_range(-CHANGE..CHANGE))).min(self.most_side);
                *low = middle.clamp(0.0, 1.0) - *side / 2.0;
            }
        }
        movers
    }

    fn query(&mut self) -> Point {
        Point::new(self.random.random(), self.random.random())
    }
}
