//! Telling whether an id is only a row's key, beside a column that names the objects.
//!
//! The first rows cannot show it: in a large fleet, each of them is another vehicle's.

use std::hash::BuildHasher;
use std::ops::ControlFlow;

use hashbrown::{DefaultHashBuilder, HashMap, HashSet};

use super::columns::Role;
use super::error::ReadError;
use super::schema::Schema;
use super::syntax::Chunks;
use crate::parallel::map_ahead;

/// Later rows are compared with this many first ones, which bounds the memory.
const REMEMBERED_ROWS: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IdVerdict {
    /// The id repeats, or its rival does not.
    Keep,
    /// The id never repeats, and its rival does, at different times.
    Replace,
    /// So it seems, but the rival is empty in some rows, or mostly repeats at one time.
    Suspect,
}

/// Reads until the id repeats.
pub(super) fn judge_id(
    schema: &Schema,
    rival: usize,
    chunks: Chunks,
) -> Result<IdVerdict, ReadError> {
    let (schema, hasher) = (schema.clone(), DefaultHashBuilder::default());
    let hashed = map_ahead(chunks, move |chunk| {
        let mut rows = Vec::new();
        schema.records(&chunk?, |cells| {
            let hash = |cell: &[u8]| (!cell.trim_ascii().is_empty()).then(|| hasher.hash_one(cell));
            let time = hasher.hash_one(schema.time_text(cells));
            rows.push((hash(schema.cell(cells, Role::Id)), hash(cells.get(rival)), time));
            ControlFlow::Continue(())
        });
        Ok::<_, ReadError>(rows)
    });
    let (mut ids, mut latest) = (HashSet::new(), HashMap::new());
    let (mut moves, mut clashes, mut blanks) = (0_u64, 0_u64, 0_u64);
    for rows in hashed {
        for (id, rival, time) in rows? {
            let has_room = ids.len() < REMEMBERED_ROWS;
            if id.is_some_and(|id| if has_room { !ids.insert(id) } else { ids.contains(&id) }) {
                return Ok(IdVerdict::Keep);
            }
            let has_room = latest.len() < REMEMBERED_ROWS;
            match rival.map(|rival| (rival, latest.get_mut(&rival))) {
                None => blanks += u64::from(id.is_some()),
                Some((_, Some(before))) if *before == time => clashes += 1,
                Some((_, Some(before))) => (*before, moves) = (time, moves + 1),
                Some((rival, None)) if has_room => _ = latest.insert(rival, time),
                Some(_) => {}
            }
        }
    }
    // A feed that is polled faster than it changes repeats its reports.
    Ok(match (moves, blanks) {
        (0, _) => IdVerdict::Keep,
        (_, 0) if clashes <= 10 * moves => IdVerdict::Replace,
        _ => IdVerdict::Suspect,
    })
}
