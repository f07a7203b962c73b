//! Objects that may be rectangles, for the two indexes that take them.

use crate::geometry::Point;
use crate::search::Object;
use crate::strings::StringArena;

/// A rectangle, by its least corner and its greatest.
pub(crate) type ExtendedObject = (Object, Point);

/// Takes one object out of `held` for each of `leaving`, in time that is not quadratic for a pile.
pub(crate) fn take_out<T: Copy>(
    held: &mut Vec<T>,
    leaving: &mut [ExtendedObject],
    whole: impl Fn(T) -> ExtendedObject,
    arena: &StringArena,
) {
    let bits =
        |(object, far): &ExtendedObject| [object.at.x, object.at.y, far.x, far.y].map(f64::to_bits);
    let order = |a: &ExtendedObject, b: &ExtendedObject| {
        bits(a).cmp(&bits(b)).then_with(|| arena.order(&a.0.id, &b.0.id))
    };
    if let [only] = leaving {
        let i = held
            .iter()
            .position(|&one| whole(one).0.at == only.0.at && order(&whole(one), only).is_eq());
        if let Some(i) = i {
            held.swap_remove(i);
        }
        return;
    }
    leaving.sort_unstable_by(order);
    let mut is_gone = vec![false; leaving.len()];
    held.retain(|&one| {
        !leaving
            .binary_search_by(|leaver| order(leaver, &whole(one)))
            .is_ok_and(|found| !std::mem::replace(&mut is_gone[found], true))
    });
}
