//! A stream from CSV to CSV, event by event, through one kiddo tree of unit vectors. Each query
//! sees another state, so there is nothing to batch, sort or share among threads.

use std::io::{BufWriter, Write};
use std::num::NonZero;

use hashbrown::HashMap;
use kiddo::{MutableKdTree, SquaredEuclidean};

const EARTH_DIAMETER_M: f64 = 2.0 * 6_371_008.8;
const K: NonZero<usize> = NonZero::new(10).unwrap();

/// A line of `id,time,lon,lat`.
struct Row<'a> {
    id: &'a str,
    written_time: &'a str,
    time: f64,
    vector: [f64; 3],
}

impl<'a> Row<'a> {
    fn parse(line: &'a str) -> Self {
        let mut cells = line.split(',');
        let [id, written_time, lon, lat] = [(); 4].map(|()| cells.next().unwrap());
        let [(sin_lon, cos_lon), (sin_lat, cos_lat)] =
            [lon, lat].map(|degrees| degrees.parse::<f64>().unwrap().to_radians().sin_cos());
        let vector = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat];
        Self { id, written_time, time: written_time.parse().unwrap(), vector }
    }
}

/// Both files are in time order, and every object is first placed at time zero.
pub fn run(updates: &str, queries: &str) {
    let [updates, queries] = [updates, queries].map(|path| std::fs::read_to_string(path).unwrap());
    let mut updates = updates.lines().skip(1).map(Row::parse).peekable();
    let (mut ids, mut vectors, mut numbers) = (Vec::new(), Vec::new(), HashMap::new());
    while let Some(row) = updates.next_if(|row| row.time == 0.0) {
        numbers.insert(row.id, ids.len() as u32);
        ids.push(row.id);
        vectors.push(row.vector);
    }
    let mut tree: MutableKdTree<f64, 3> = MutableKdTree::new_from_slice(&vectors).unwrap();
    let mut out = BufWriter::with_capacity(1 << 18, std::io::stdout().lock());
    out.write_all(b"time,query,rank,id,distance\n").unwrap();
    let (mut rank_digits, mut distance_digits) = (itoa::Buffer::new(), zmij::Buffer::new());
    for query in queries.lines().skip(1).map(Row::parse) {
        while let Some(row) = updates.next_if(|row| row.time <= query.time) {
            let number = numbers[row.id];
            tree.remove(&vectors[number as usize], number);
            tree.add(&row.vector, number).unwrap();
            vectors[number as usize] = row.vector;
        }
        let found = tree.query(&query.vector).nearest_n::<SquaredEuclidean<f64>>(K).execute();
        for (place, near) in found.into_iter().enumerate() {
            let rank = rank_digits.format(place + 1);
            for cell in [query.written_time, query.id, rank, ids[near.item as usize]] {
                out.write_all(cell.as_bytes()).and_then(|()| out.write_all(b",")).unwrap();
            }
            let distance_m = EARTH_DIAMETER_M * (0.5 * near.distance.sqrt()).asin();
            out.write_all(distance_digits.format(distance_m).as_bytes()).unwrap();
            out.write_all(b"\n").unwrap();
        }
    }
    out.flush().unwrap();
}
