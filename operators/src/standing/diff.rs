//! Comparing two answers of a standing query.

use hashbrown::HashSet;
use nearflow_model::AnswerRef;
use nearflow_spatial::{Hit, InlineStr, StringArena};

/// An answer's hits, and the arena of their long ids.
pub(super) type HitsRef<'a> = (&'a [Hit], &'a StringArena, &'a [InlineStr]);

#[inline]
pub(super) fn hits_of(answer: AnswerRef<'_>) -> HitsRef<'_> {
    let (hits, arena) = answer.hits();
    (hits, arena, answer.records())
}

/// Calls `changed` with -1 and the old rank of each object that has left, and then with 1 and the
/// new rank of each that has entered. If `distances_matter`, one at a new distance does both.
#[inline]
pub(super) fn compare(
    mut old: HitsRef<'_>,
    mut new: HitsRef<'_>,
    distances_matter: bool,
    mut changed: impl FnMut(i64, usize),
) {
    let bits = |hit: &Hit| if distances_matter { hit.distance.to_bits() } else { 0 };
    // Most answers differ only in the middle.
    let is_same = |(a, b): &(&Hit, &Hit)| old.1.same(&a.id, &b.id, new.1) && bits(a) == bits(b);
    let start = old.0.iter().zip(new.0).take_while(is_same).count();
    let end =
        old.0[start..].iter().rev().zip(new.0[start..].iter().rev()).take_while(is_same).count();
    (old.0, new.0) = (&old.0[start..old.0.len() - end], &new.0[start..new.0.len() - end]);
    for (sign, (these, own, _), (those, theirs, _)) in [(-1, old, new), (1, new, old)] {
        // Comparing each with each is fastest for the usual k, and quadratic for a wide geofence.
        let many: Option<HashSet<(&[u8], u64)>> = (those.len() > 32 && !these.is_empty())
            .then(|| those.iter().map(|hit| (theirs.bytes(&hit.id), bits(hit))).collect());
        let is_kept = |hit: &Hit| match &many {
            Some(many) => many.contains(&(own.bytes(&hit.id), bits(hit))),
            None => those.iter().fold(false, |any, other| {
                any | own.same(&hit.id, &other.id, theirs) & (bits(hit) == bits(other))
            }),
        };
        for (rank, _) in (start..).zip(these).filter(|(_, hit)| !is_kept(hit)) {
            changed(sign, rank);
        }
    }
}
