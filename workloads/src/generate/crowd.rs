//! Objects that jitter about the unit square.

use std::fmt::Debug;

use nearflow_spatial::Point;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::population::{MoverSampler, Population, Random};

/// The farthest that one move goes along each axis.
const STEP: f64 = 0.001;

/// How objects and queries are spread over the unit square.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// Evenly.
    Uniform,
    /// 70% in a Gaussian of deviation 0.02 at the centre, and the rest evenly.
    Skewed,
    /// All in a Gaussian of deviation 0.1 at the centre.
    Normal,
    /// In eight Gaussians of different sizes and weights.
    Clusters,
}

impl Placement {
    fn draw(self, random: &mut Random) -> Point {
        match self {
            Self::Skewed if random.random_bool(0.7) => gaussian(Point::new(0.5, 0.5), 0.02, random),
            Self::Normal => gaussian(Point::new(0.5, 0.5), 0.1, random),
            Self::Clusters => {
                // Irrational steps scatter the centres, and squaring favours the first.
                let cluster = (8.0 * random.random::<f64>().powi(2)).floor() + 1.0;
                let centre = Point::new(
                    0.1 + 0.8 * (cluster * 0.754_877_666).fract(),
                    0.1 + 0.8 * (cluster * 0.569_840_291).fract(),
                );
                gaussian(centre, 0.005 * cluster, random)
            }
            Self::Uniform | Self::Skewed => Point::new(random.random(), random.random()),
        }
    }
}

pub(super) fn gaussian(centre: Point, deviation: f64, random: &mut Random) -> Point {
    let mut offset = || deviation * random.sample::<f64, _>(StandardNormal);
    Point::new((centre.x + offset()).clamp(0.0, 1.0), (centre.y + offset()).clamp(0.0, 1.0))
}

/// Objects, numbered from zero, that take small random steps.
#[derive(Clone, Debug)]
pub struct Crowd {
    placement: Placement,
    positions: Vec<Point>,
    mover_sampler: MoverSampler,
    random: Random,
}

impl Crowd {
    /// Places the objects.
    pub fn new(placement: Placement, objects: u32, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let positions = (0..objects).map(|_| placement.draw(&mut random)).collect();
        Self { placement, positions, mover_sampler: MoverSampler::new(objects), random }
    }
}

impl Population for Crowd {
    fn positions(&self) -> &[Point] {
        &self.positions
    }

    fn step(&mut self, count: usize) -> Vec<u32> {
        let movers = self.mover_sampler.draw(count, &mut self.random);
        for &mover in &movers {
            let at = &mut self.positions[mover as usize];
            for coordinate in [&mut at.x, &mut at.y] {
                // Bouncing off the walls keeps objects from piling up on them.
                let moved = (*coordinate + self.random.random_range(-STEP..=STEP)).abs();
                *coordinate = moved.min(2.0 - moved);
            }
        }
        movers
    }

    fn query(&mut self) -> Point {
        self.placement.draw(&mut self.random)
    }
}
