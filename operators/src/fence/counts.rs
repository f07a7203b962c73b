//! Each fence's number of members, by differential's own operators.

use differential_dataflow::operators::CountTotal;
use nearflow_model::Id;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::Exchange;

use super::events::Membership;
use crate::moment::Moment;

/// A fence's count, when that changed, and 1 if it is the new one or -1 if it is the old. Zero has no record.
pub type FenceCount = ((Id, isize), Moment, isize);

/// The changes of the counts, on worker 0.
pub fn counts(members: Membership<'_>) -> StreamVec<'_, Moment, FenceCount> {
    members.map(|(fence, _)| fence).count_total().inner.exchange(|_| 0)
}
