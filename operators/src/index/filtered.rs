//! Searches with filters. There are two ways to run one, and both test objects before k.
//!
//! A *masked* search runs in the index of all objects, and tests the blocks that it reads. Or else every
//! object is tested once, and those that pass go into a *selection*: an index of their own. That is the way
//! when few pass or many ask, and for an index that cannot mask.
//!
//! A sample says which is cheaper. It is wrong where the objects that pass are far from the queries, so
//! a filter's masked searches give up once they have cost as much as its selection would.

use std::cell::Cell;

use nearflow_model::{Condition, Details, Selector};
use nearflow_spatial::{BLOCK, BlockValues, Scratch, Search, SlotFilter, ValueTest};

use super::delta_records::EntryFilter;
use super::deltas::{Deltas, search_both};
use super::group_search::{add_details, search_group};
use super::index_set::IndexSet;
use super::reply_buffers::{ReplyBuffers, SearchResults};
use super::request_groups::RequestGroup;
use crate::fields::{FieldTable, Predicate};

/// The most filters that are held in memory at once. Each has a number of eight bits.
pub(super) const FILTERS_A_PASS: usize = 1 << u8::BITS;
const MOST_SAMPLED_BLOCKS: usize = 256;
/// Costs are counted in the blocks that a masked search reads. Testing one in a scan costs about this.
const SCANNED_BLOCK: f64 = 0.5;
/// Indexing an object costs about this.
const SELECTED_OBJECT: f64 = 2.0;
/// A masked search tests about this many objects for each that it must find.
const TESTED_PER_NEEDED: f64 = 5.0;

pub(super) struct FilterPlan<'a> {
    pub group: RequestGroup<'a>,
    pub condition: Condition,
    pub predicate: Predicate,
    held_per_passing: f64,
    /// The blocks that its masked searches may still read. Below zero, it takes a selection.
    budget: Cell<isize>,
}

impl<'a> FilterPlan<'a> {
    pub fn new(group: RequestGroup<'a>, family: &IndexSet) -> Self {
        let fields = family.fields.as_ref().expect("every Entrance has heard of the filter first");
        let condition = Selector::read(group.selector).condition().expect("the group has a filter");
        let predicate = Predicate::new(&condition, &fields.table);
        let (mut held_per_passing, mut budget) = (1.0, -1);
        if fields.is_in_main() && !family.has_selection(group.selector) {
            let passing = |values: &_, among| predicate.lanes(&fields.table, values, among);
            let (passed, seen) = fields
                .values(&*family.all)
                .sample((4 + 2 * group.len()).min(MOST_SAMPLED_BLOCKS), &passing);
            held_per_passing = (seen as f64 + 0.5) / (passed as f64 + 0.5);
            let objects = family.len() as f64;
            let selecting =
                objects * (SCANNED_BLOCK / BLOCK as f64 + SELECTED_OBJECT / held_per_passing);
            // Without a k, a search reads what its shape holds, which only the budget can tell.
            let needed = group.requests.iter().take(64).map(|own| f64::from(own.0.wanted.min(100)));
            let needed = needed.sum::<f64>() * (group.len() as f64 / 64.0).max(1.0);
            if needed * TESTED_PER_NEEDED * held_per_passing / (BLOCK as f64) < selecting {
                budget = selecting as isize;
            }
        }
        Self { group, condition, predicate, held_per_passing, budget: Cell::new(budget) }
    }

    #[inline]
    pub fn is_masked(&self) -> bool {
        self.budget.get() >= 0
    }
}

pub(super) struct BlockFilter<'a> {
    table: &'a FieldTable,
    plans: &'a [FilterPlan<'a>],
    plain_tests: Vec<Vec<ValueTest>>,
}

impl<'a> BlockFilter<'a> {
    pub fn new(table: &'a FieldTable, plans: &'a [FilterPlan<'a>]) -> Self {
        let plain_tests =
            plans.iter().map(|plan| plan.predicate.plain_tests().unwrap_or_default()).collect();
        Self { table, plans, plain_tests }
    }
}

impl SlotFilter for BlockFilter<'_> {
    #[inline]
    fn lanes(&self, filter: u32, values: &[BlockValues], among: u16) -> u16 {
        let plan = &self.plans[filter as usize];
        plan.budget.set(plan.budget.get() - 1);
        // A search that has given up ends soonest if it sees everything. Its hits are not used.
        if plan.is_masked() { plan.predicate.lanes(self.table, values, among) } else { among }
    }

    fn plain_tests(&self) -> &[Vec<ValueTest>] {
        &self.plain_tests
    }

    fn held_per_passing(&self, filter: u32) -> f64 {
        let plan = &self.plans[filter as usize];
        if plan.is_masked() { plan.held_per_passing } else { 1.0 }
    }
}

/// Answers groups that each have a filter.
pub(super) fn search_filtered(
    groups: Vec<RequestGroup<'_>>,
    family: &mut IndexSet,
    (deltas, epoch): (&mut Deltas, u64),
    scratch: &mut Scratch,
    buffers: &mut ReplyBuffers<'_>,
) {
    let mut plans = Vec::from_iter(groups.into_iter().map(|group| FilterPlan::new(group, family)));
    // Together they cross the index once, where each alone would read as much of it.
    let mut masked = RequestGroup::default();
    for (number, plan) in (0..=u8::MAX).zip(&mut plans).filter(|own| own.1.is_masked()) {
        masked.has_details |= plan.group.has_details;
        masked.requests.append(&mut plan.group.requests);
        masked.filters.resize(masked.requests.len(), number);
    }
    for number in search_masked(&masked, &plans, family, (deltas, epoch), scratch, buffers) {
        plans[usize::from(masked.filters[number])].group.requests.push(masked.requests[number]);
    }
    for FilterPlan { group, condition, predicate, .. } in
        plans.iter().filter(|plan| plan.group.len() > 0)
    {
        let selection = family.selection(group.selector, predicate, scratch);
        let delta = (deltas.delta_for(epoch, &[]), Some(condition));
        search_group(group, (family, Some(&*selection)), delta, scratch, buffers);
    }
}

/// Returns the numbers of the requests that it has given up on.
fn search_masked(
    group: &RequestGroup<'_>,
    plans: &[FilterPlan<'_>],
    family: &IndexSet,
    (deltas, epoch): (&mut Deltas, u64),
    scratch: &mut Scratch,
    buffers: &mut ReplyBuffers<'_>,
) -> Vec<usize> {
    let Some(fields) = family.fields.as_ref().filter(|_| group.len() > 0) else {
        return Vec::new();
    };
    let (index, filter) = (fields.values(&*family.all), BlockFilter::new(&fields.table, plans));
    let (mut delta, records) = deltas.delta_for(epoch, &[]).unzip();
    let entry_filter =
        records.map(|records| EntryFilter::new(records, plans.iter().map(|plan| &plan.condition)));
    let details: Vec<Details> =
        plans.iter().map(|plan| Selector::read(plan.group.selector).details).collect();
    let run = |order: &[u64],
               searches: &[Search],
               scratch: &mut Scratch,
               (hits, spans): SearchResults<'_>| {
        let main = |searches: &[Search], scratch: &mut Scratch, results: SearchResults<'_>| {
            index.search_where(&filter, order, searches, scratch, results)
        };
        let delta = delta
            .as_deref_mut()
            .map(|delta| (delta, entry_filter.as_ref().map(|filter| filter as _)));
        search_both((index.len(), main), delta, searches, scratch, (hits, spans));
        if group.has_details {
            add_details(family, records, &details, searches, (hits, spans));
        }
    };
    let mut given_up = Vec::new();
    buffers.fill_in_pieces(group, index, scratch, run, |number, search| {
        let is_done = plans[search.filter as usize].is_masked();
        given_up.extend((!is_done).then_some(number));
        is_done
    });
    given_up
}
