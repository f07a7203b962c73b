//! Crossings of zones, by `geo`'s prepared polygons under an rstar tree.

use std::io::{stdin, stdout};
use std::time::Instant;

use geo::indexed::IntervalTreeMultiPolygon;
use geo::{BoundingRect, Coord, Intersects, LineString, Polygon};
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};

use crate::pipe::{receive, send};

/// The numbers of the zones that hold a point, from 1, and then zeros.
type Holding = [u16; 4];
/// A report's number, a zone, and whether the object has entered it.
type Crossing = (u32, u16, bool);
type Zones = RTree<GeomWithData<Rectangle<[f64; 2]>, (u16, IntervalTreeMultiPolygon<f64>)>>;

/// Each part comes as its zone and its number of rings, and then each ring. An empty array ends them.
fn receive_zones() -> Zones {
    let (input, mut parts) = (&mut stdin().lock(), Vec::new());
    while let [zone, rings] = receive::<u16>(input).unwrap()[..] {
        let mut rings = (0..rings).map(|_| LineString::from(receive::<[f64; 2]>(input).unwrap()));
        let polygon = Polygon::new(rings.next().unwrap(), rings.collect());
        let bounds = polygon.bounding_rect().unwrap();
        let bounds = Rectangle::from_corners(bounds.min().into(), bounds.max().into());
        parts.push(GeomWithData::new(
            bounds,
            (zone + 1, IntervalTreeMultiPolygon::new(&polygon.into())),
        ));
    }
    RTree::bulk_load(parts)
}

fn holding(zones: &Zones, at: [f64; 2]) -> Holding {
    let (mut found, mut count) = (Holding::default(), 0);
    let _ = zones.locate_all_at_point_int(at, |part| {
        if part.data.1.intersects(&Coord::from(at)) && !found.contains(&part.data.0) {
            (found[count], count) = (part.data.0, count + 1);
        }
        std::ops::ControlFlow::<()>::Continue(())
    });
    found
}

/// Tests the points in rows of cells, so that those which follow one another read the same edges.
fn holding_by_place(zones: &Zones, points: &[[f64; 2]]) -> Vec<Holding> {
    let key = |[x, y]: [f64; 2]| {
        u64::from((x * 100.0 + 36_000.0) as u16) << 48 | u64::from((y * 5000.0) as u32 as u16) << 32
    };
    let mut order: Vec<u64> =
        points.par_iter().enumerate().map(|(number, &at)| key(at) | number as u64).collect();
    order.par_sort_unstable();
    let found: Vec<Holding> =
        order.par_iter().map(|&own| holding(zones, points[own as u32 as usize])).collect();
    let mut all = vec![Holding::default(); points.len()];
    order.iter().zip(found).for_each(|(&own, found)| all[own as u32 as usize] = found);
    all
}

/// For each batch of reports, replies with the nanoseconds, the number of crossings, and a sum over them.
pub fn serve(is_sorted: bool) {
    let (zones, mut held) = (receive_zones(), Vec::<Holding>::new());
    let (input, output) = (&mut stdin().lock(), &mut stdout().lock());
    while let Some((movers, points)) = receive::<u32>(input).zip(receive::<[f64; 2]>(input)) {
        held.resize(held.len().max(*movers.iter().max().unwrap() as usize + 1), Holding::default());
        let (start, mut crossings) = (Instant::now(), Vec::<Crossing>::new());
        let found = if is_sorted {
            holding_by_place(&zones, &points)
        } else {
            points.par_iter().map(|&at| holding(&zones, at)).collect()
        };
        for (report, (&mover, new)) in (0..).zip(movers.iter().zip(found)) {
            let old = std::mem::replace(&mut held[mover as usize], new);
            for (own, other, has_entered) in
                [(old, new, false), (new, old, true)].into_iter().filter(|_| old != new)
            {
                let changed = own.into_iter().filter(|zone| *zone > 0 && !other.contains(zone));
                crossings.extend(changed.map(|zone| (report, zone - 1, has_entered)));
            }
        }
        let time = start.elapsed().as_nanos() as u64;
        let term = |&(report, zone, has_entered): &Crossing| {
            u64::from(movers[report as usize]) * (2 * u64::from(zone) + u64::from(has_entered))
        };
        send(output, &[time, crossings.len() as u64, crossings.iter().map(term).sum()]);
    }
}
