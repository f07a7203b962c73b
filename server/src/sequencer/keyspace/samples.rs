//! Samples of the large keys' positions, which tell whether a search may find too many members.

use hashbrown::HashMap;
use nearflow_model::Id;
use nearflow_spatial::{Point, Rect};

use super::member_rows::MemberRows;

/// A sample has about this many of as many members as a reply may have.
const SAMPLED_AT_LIMIT: usize = 48;
/// With this many of the sample in range, there may be too many. A range above the limit has fewer
/// less than once in a million times, and its search is then refused.
const CROWD_IN_SAMPLE: usize = 16;
/// The samples are drawn again once the limit, divided by this, is the number of changes.
const STALE_AT_ONE_IN: usize = 16;

pub(super) struct KeySamples {
    /// The most members in a reply.
    limit: usize,
    /// Each from south to north.
    by_key: HashMap<Id, Vec<Point>>,
    /// To any key, since the oldest was drawn.
    changes: usize,
}

impl KeySamples {
    pub fn new(limit: usize) -> Self {
        Self { limit, by_key: HashMap::new(), changes: 0 }
    }

    #[inline]
    pub fn note_change(&mut self) {
        self.changes += 1;
    }

    /// Whether more than the limit of a key's `members` may be in a range, which lies within `cover`.
    pub fn is_crowded(
        &mut self,
        key: &Id,
        members: &MemberRows,
        cover: Rect,
        is_in_range: impl Fn(Point) -> bool,
    ) -> bool {
        let step = self.limit / SAMPLED_AT_LIMIT;
        if members.len() <= self.limit || step < 2 {
            return members.len() > self.limit;
        }
        if self.changes > self.limit / STALE_AT_ONE_IN {
            (self.by_key, self.changes) = Default::default();
        }
        let sample = self.by_key.entry(key.clone()).or_insert_with(|| draw(members, step));
        let from_south = &sample[sample.partition_point(|at| at.y < cover.min.y)..];
        let band = from_south.iter().take_while(|at| at.y <= cover.max.y);
        band.filter(|&&at| is_in_range(at)).nth(CROWD_IN_SAMPLE - 1).is_some()
    }
}

/// One position from each run of `step` members, at a place that follows no period of the input.
fn draw(members: &MemberRows, step: usize) -> Vec<Point> {
    let place =
        |number: u64| ((number * number).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize;
    let drawn = |(start, number): (usize, u64)| {
        members.position(start + place(number) % step.min(members.len() - start))
    };
    let mut sample = Vec::from_iter((0..members.len()).step_by(step).zip(0..).map(drawn));
    sample.sort_unstable_by(|a, b| a.y.total_cmp(&b.y));
    sample
}
