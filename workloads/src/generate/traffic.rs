//! Vehicles that drive between destinations on a road map.

use std::fmt::Debug;

use nearflow_spatial::{Point, Space, distance_between};
use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};

use super::population::{MoverSampler, Population, Random};
use super::roads::RoadMap;

const DESTINATIONS: usize = 128;
/// Bounds the work of one move, on a map of very short roads.
const MOST_TURNS: usize = 1000;

/// Where on the roads vehicles start, and where they go: the DKNN paper's four data sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spread {
    /// Evenly along the roads.
    Ud,
    /// 70% in a Gaussian of deviation 0.1 at the centre.
    Gd1,
    /// 70% in a Gaussian of deviation 0.03 at the centre.
    Gd2,
    /// A road's share falls as its rank by length to the power 0.9.
    Zipf,
}

impl Spread {
    fn weights(self, map: &RoadMap) -> Vec<f64> {
        let lengths: Vec<f64> = map.roads.iter().map(|&road| map.length(road).max(1e-12)).collect();
        let deviation = match self {
            Self::Ud => return lengths,
            Self::Gd1 => 0.1,
            Self::Gd2 => 0.03,
            Self::Zipf => {
                let mut ranked: Vec<usize> = (0..lengths.len()).collect();
                ranked.sort_by(|&a, &b| lengths[b].total_cmp(&lengths[a]));
                let mut weights = lengths;
                (1..)
                    .zip(ranked)
                    .for_each(|(rank, road)| weights[road] = f64::from(rank).powf(-0.9));
                return weights;
            }
        };
        let activator = |(&road, length): (&[u32; 2], &f64)| {
            let away =
                distance_between(Space::Plane, map.point_on(road, 0.5), Point::new(0.5, 0.5));
            length * (-0.5 * (away / deviation).powi(2)).exp()
        };
        let crowd: Vec<f64> = map.roads.iter().zip(&lengths).map(activator).collect();
        let (all, crowded) =
            (lengths.iter().sum::<f64>(), crowd.iter().sum::<f64>().max(f64::MIN_POSITIVE));
        lengths
            .iter()
            .zip(crowd)
            .map(|(length, crowd)| 0.3 * length / all + 0.7 * crowd / crowded)
            .collect()
    }
}

#[derive(Clone, Debug)]
struct Vehicle {
    road: [u32; 2],
    share: f64,
    speed: f64,
    destination: usize,
}

/// Vehicles on a map. Each keeps its own speed, and picks a new destination on arrival.
#[derive(Clone, Debug)]
pub struct Traffic {
    map: RoadMap,
    roads: WeightedIndex<f64>,
    signposts: Vec<Vec<u32>>,
    vehicles: Vec<Vehicle>,
    positions: Vec<Point>,
    mover_sampler: MoverSampler,
    random: Random,
}

impl Traffic {
    /// Puts vehicles on `map`, which must have a road. Speeds are even from 0 to `top_speed` a
    /// move.
    pub fn new(map: RoadMap, spread: Spread, count: u32, top_speed: f64, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let roads = WeightedIndex::new(spread.weights(&map)).expect("a map has a road");
        let signposts =
            (0..DESTINATIONS).map(|_| map.signposts(map.roads[random.sample(&roads)][0])).collect();
        let vehicle = |_| {
            let [from, to] = map.roads[random.sample(&roads)];
            let road = if random.random() { [from, to] } else { [to, from] };
            let (share, speed) = (random.random(), top_speed * random.random::<f64>());
            Vehicle { road, share, speed, destination: random.random_range(0..DESTINATIONS) }
        };
        let vehicles: Vec<Vehicle> = (0..count).map(vehicle).collect();
        let positions =
            vehicles.iter().map(|vehicle| map.point_on(vehicle.road, vehicle.share)).collect();
        Self {
            map,
            roads,
            signposts,
            vehicles,
            positions,
            mover_sampler: MoverSampler::new(count),
            random,
        }
    }

    fn drive(&mut self, number: usize) {
        let vehicle = &mut self.vehicles[number];
        let mut left = vehicle.speed;
        for _ in 0..MOST_TURNS {
            let (length, [from, here]) = (self.map.length(vehicle.road), vehicle.road);
            if left < length * (1.0 - vehicle.share) {
                vehicle.share += left / length;
                break;
            }
            left -= length * (1.0 - vehicle.share);
            if self.signposts[vehicle.destination][here as usize] == here {
                vehicle.destination = self.random.random_range(0..DESTINATIONS);
            }
            // Where no road leads on to the destination, the vehicle turns back.
            let next = self.signposts[vehicle.destination][here as usize];
            (vehicle.road, vehicle.share) = ([here, if next == here { from } else { next }], 0.0);
        }
        self.positions[number] = self.map.point_on(vehicle.road, vehicle.share);
    }
}

impl Population for Traffic {
    fn positions(&self) -> &[Point] {
        &self.positions
    }

    fn step(&mut self, count: usize) -> Vec<u32> {
        let movers = self.mover_sampler.draw(count, &mut self.random);
        movers.iter().for_each(|&mover| self.drive(mover as usize));
        movers
    }

    fn query(&mut self) -> Point {
        self.map.point_on(self.map.roads[self.random.sample(&self.roads)], self.random.random())
    }
}
