//! How full a strip may be, and where one that is too full is cut.

use std::fmt::Debug;

use crate::geometry::{Axis, AxisKey};
use crate::search::Object;

/// The limits on the objects in a strip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Occupancy {
    /// θ: a strip splits above this. By default it follows the number of objects.
    pub theta: Option<usize>,
    /// ξ: a strip merges below this. By default a quarter of θ.
    pub xi: Option<usize>,
}

impl Occupancy {
    /// ξ and θ for a worker that holds `objects` and is one of `workers`.
    pub(crate) fn limits(self, objects: usize, workers: usize) -> (usize, usize) {
        let theta = self.theta.unwrap_or_else(|| {
            // Strips of a few √n are about as wide as a small query's circle. With many workers
            // they must also be fine enough to balance the load with.
            let square = 9 * (objects * workers).isqrt();
            let floor = self.xi.map_or(0, |xi| 2 * xi).max(128);
            square.min(objects / 16).max(floor)
        });
        (self.xi.unwrap_or(theta / 4).max(1), theta)
    }
}

/// Halves `objects` at the median until no piece is above `theta`. Reorders them, and appends each
/// piece's least key and length.
///
/// More than `theta` objects at one position cannot be separated. They become a *pile*: a piece
/// whose keys are that position alone, so that nothing else ever joins it.
pub(crate) fn cut(
    objects: &mut [Object],
    low: AxisKey,
    axis: Axis,
    theta: usize,
    pieces: &mut Vec<(AxisKey, usize)>,
) {
    let length = objects.len();
    if length <= theta {
        return pieces.push((low, length));
    }
    let key = |object: &Object| object.at.key(axis);
    let (below, middle, above) =
        objects.select_nth_unstable_by(length / 2, |a, b| key(a).order(&key(b)));
    let median = key(middle);
    let less = move_to_front(below, |object| key(object) < median);
    let at_most = length / 2 + 1 + move_to_front(above, |object| key(object) == median);
    if at_most - less > theta {
        if low < median {
            cut(&mut objects[..less], low, axis, theta, pieces);
        }
        pieces.push((median, at_most - less));
        return cut(&mut objects[at_most..], median.next(), axis, theta, pieces);
    }
    let evener_below = (2 * less).abs_diff(length) <= (2 * at_most).abs_diff(length);
    let (i, line) = if evener_below { (less, median) } else { (at_most, median.next()) };
    cut(&mut objects[..i], low, axis, theta, pieces);
    cut(&mut objects[i..], line, axis, theta, pieces);
}

fn move_to_front(objects: &mut [Object], wanted: impl Fn(&Object) -> bool) -> usize {
    let mut front = 0;
    for i in 0..objects.len() {
        if wanted(&objects[i]) {
            objects.swap(front, i);
            front += 1;
        }
    }
    front
}
