//! Telling Standing what has moved.

use nearflow_spatial::Point;

use super::registry::Registry;
use crate::context::Context;
use crate::messages::MoveNotice;

/// Finding the queries that this many moves touch costs about as much as asking one again.
const MOVES_PER_QUERY: usize = 2;

/// The message for each worker that has anything to hear.
pub(super) fn move_notices(context: &Context, registry: &Registry) -> Vec<(usize, MoveNotice)> {
    // Every worker hears every move, and each has about as many queries as this one.
    let most = MOVES_PER_QUERY * context.counters.standing.get() as usize / context.workers + 32;
    // Only points are looked up among the circles, so a rectangle counts as everything.
    let mut notice = MoveNotice::default();
    match registry.moves().filter(|moves| moves.len() <= most && !registry.has_rectangles()) {
        None => notice.is_everything = true,
        Some(moves) => {
            let arena = &registry.arena;
            notice.reserve(moves.len());
            for (row, change) in moves.iter().enumerate() {
                let [before, after] = registry.extras_of_move(row, change);
                if arena.same(&before.kind, &after.kind, arena) {
                    notice.push([change.from, change.to], change.id, after.kind, arena);
                } else {
                    notice.push([change.from, Point::NOWHERE], change.id, before.kind, arena);
                    notice.push([Point::NOWHERE, change.to], change.id, after.kind, arena);
                }
                if registry.fields.are_sent {
                    notice.set_last_record(|out| registry.write_record(after.slot, out));
                }
            }
        }
    }
    let mut notices: Vec<_> = vec![notice; context.workers].into_iter().enumerate().collect();
    let own = &mut notices[context.worker].1;
    for object in registry.presence_changes.iter().flatten() {
        own.presence_changes.push(object.adopted(&registry.arena, &mut own.arena));
    }
    notices.retain(|(_, notice)| {
        notice.is_everything || !notice.paths.is_empty() || !notice.presence_changes.is_empty()
    });
    notices
}
