//! How a change of a standing query's answer travels, and how two answers are compared.

use nearflow_model::{AnswerRef, Id, WatchStatus};
use nearflow_spatial::Hit;

/// An object has entered or left an answer, as `((worker, query, object), (sign, distance))`.
///
/// The worker is the one that started the query, and so must hear of it. The sign is 1 or -1. The
/// distance is the bits of a float, and is NaN for an object that left and in a box. With an
/// empty object, it is news of the query instead, and has a [`WatchStatus`] for its distance.
pub type NeighborDiff = ((u16, Id, Id), (isize, i64));

pub(super) fn status_diff(home: u16, id: &Id, status: WatchStatus) -> NeighborDiff {
    ((home, id.clone(), Id::default()), (1, status as i64))
}

pub(super) fn neighbor_diff(
    (home, id): (u16, &Id),
    is_box: bool,
    sign: isize,
    answer: AnswerRef<'_>,
    rank: usize,
) -> NeighborDiff {
    let (hits, arena) = answer.hits();
    let distance = if is_box || sign < 0 { f64::NAN } else { hits[rank].distance };
    ((home, id.clone(), arena.str(&hits[rank].id).into()), (sign, distance.to_bits() as i64))
}

/// Calls `changed` with -1 and the old rank of each object that has left, and then with 1 and the
/// new rank of each that has entered.
#[inline]
pub(super) fn compare(
    old: AnswerRef<'_>,
    new: AnswerRef<'_>,
    mut changed: impl FnMut(isize, usize),
) {
    let (mut old, mut new) = (old.hits(), new.hits());
    // Most answers differ only in the middle.
    let is_same = |(a, b): &(&Hit, &Hit)| old.1.same(&a.id, &b.id, new.1);
    let start = old.0.iter().zip(new.0).take_while(is_same).count();
    let end =
        old.0[start..].iter().rev().zip(new.0[start..].iter().rev()).take_while(is_same).count();
    (old.0, new.0) = (&old.0[start..old.0.len() - end], &new.0[start..new.0.len() - end]);
    for (sign, (these, own), (those, theirs)) in [(-1, old, new), (1, new, old)] {
        // Comparing each with each is fastest for the usual k, and quadratic for a wide geofence.
        let many: Option<hashbrown::HashSet<&[u8]>> = (those.len() > 32 && !these.is_empty())
            .then(|| those.iter().map(|hit| theirs.bytes(&hit.id)).collect());
        let is_kept = |hit: &Hit| match &many {
            Some(many) => many.contains(own.bytes(&hit.id)),
            None => {
                those.iter().fold(false, |any, other| any | own.same(&hit.id, &other.id, theirs))
            }
        };
        for (rank, _) in (start..).zip(these).filter(|(_, hit)| !is_kept(hit)) {
            changed(sign, rank);
        }
    }
}
