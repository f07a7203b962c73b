//! Searching for a group of requests in one index and its delta, and giving the hits their details.

use std::convert::Infallible;

use nearflow_model::{Condition, Details, Selector, put_field, reserved};
use nearflow_spatial::{Delta, LocalIndex, Object, Scratch, Search};

use super::delta_records::{DeltaRecords, EntryFilter};
use super::deltas::search_both;
use super::index_set::IndexSet;
use super::pieces::SEARCHES_A_PIECE;
use super::reply_buffers::{ReplyBuffers, SearchResults};
use super::request_groups::RequestGroup;

/// Has `main` and the delta answer a group. Only the delta's entries are tested by `condition`.
pub(super) fn search_group(
    group: &RequestGroup<'_>,
    (family, main): (&IndexSet, Option<&dyn LocalIndex>),
    (delta, condition): (Option<(&mut Delta, &DeltaRecords)>, Option<&Condition>),
    scratch: &mut Scratch,
    buffers: &mut ReplyBuffers<'_>,
) {
    if let Some(index) = main.and_then(LocalIndex::piecewise)
        && (group.len() > SEARCHES_A_PIECE && delta.is_none() && !group.has_details)
    {
        return buffers.search_in_pieces(group, index, scratch);
    }
    let (delta, records) = delta.unzip();
    let filter =
        records.zip(condition).map(|(records, own)| EntryFilter::new(records, [own].into_iter()));
    let search_main =
        |searches: &[Search], scratch: &mut Scratch, (hits, spans): SearchResults<'_>| {
            main.inspect(|main| main.search(searches, scratch, hits, spans));
        };
    let Ok(()) = buffers.fill::<Infallible>(group, |searches, (hits, spans)| {
        let delta = delta.map(|delta| (delta, filter.as_ref().map(|filter| filter as _)));
        search_both(
            (main.map_or(0, LocalIndex::len), search_main),
            delta,
            searches,
            scratch,
            (hits, spans),
        );
        if group.has_details {
            add_details(
                family,
                records,
                &[Selector::read(group.selector).details],
                searches,
                (hits, spans),
            );
        }
        Ok(())
    });
}

/// Gives each hit a record with the `details` of its search's filter.
pub(super) fn add_details(
    family: &IndexSet,
    moved: Option<&DeltaRecords>,
    details: &[Details],
    searches: &[Search],
    (buffers, spans): SearchResults<'_>,
) {
    let (mut values, mut record) = (Vec::new(), Vec::new());
    for (search, span) in searches.iter().zip(spans) {
        let (hits, details) =
            (&mut buffers[search.buffer as usize], details[search.filter as usize]);
        for row in span.clone().take_while(|_| details != Details::NONE) {
            let (id, at) = (hits.rows[row].id, hits.positions[row]);
            record.clear();
            if let Some(own) =
                moved.and_then(|moved| moved.find(hits.arena.bytes(&id), search.version))
            {
                own.filter(|field| details.covers(field.0))
                    .for_each(|(name, value)| put_field(&mut record, name, value));
            } else if let Some(fields) =
                family.fields.as_ref().filter(|_| details != Details::POSITION)
            {
                fields.write_details(
                    &*family.all,
                    (Object { id, at }, &hits.arena),
                    details,
                    &mut values,
                    &mut record,
                );
            }
            if details.has(Details::POSITION) {
                put_field(&mut record, reserved::POSITION[0], at.x.into());
                put_field(&mut record, reserved::POSITION[1], at.y.into());
            }
            let record = hits.arena.add(&record);
            hits.set_record(row, record);
        }
    }
}
