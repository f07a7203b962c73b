//! One step of a query's way: an index to search, and where its hits go.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_model::QueryRow;
use nearflow_spatial::SearchScope;

/// Where a visit's hits go. It is a number and not an enum, so that it can travel as plain bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct ReplyTo(u8);

impl ReplyTo {
    /// They are the whole answer.
    pub const OUTPUT: Self = Self(0);
    /// They are the whole answer if the directory [`encloses`](crate::Directory::encloses) them.
    /// Otherwise they go to Radius.
    pub const OUTPUT_IF_ENCLOSED: Self = Self(1);
    /// They help to choose the next visits.
    pub const RADIUS: Self = Self(2);
    /// They are a share of the answer.
    pub const MERGE: Self = Self(3);
}

/// A search of one index on a query's behalf.
#[derive(Clone, Copy, Debug)]
pub struct Visit {
    /// The worker.
    pub worker: usize,
    /// Which of its families of indexes.
    pub family: u8,
    /// Which of its objects to look at.
    pub scope: SearchScope,
    /// How many hits to return.
    pub wanted: u32,
    /// A radius in place of a circular query's own.
    pub radius: Option<f64>,
    /// Where the hits go.
    pub reply: ReplyTo,
}

impl Visit {
    /// The whole of `query`, put to the first family of `worker`.
    #[inline]
    pub fn new(worker: usize, query: &QueryRow, reply: ReplyTo) -> Self {
        Self { worker, family: 0, scope: SearchScope::All, wanted: query.k, radius: None, reply }
    }

    /// Appends a last round that asks each of `workers`.
    pub fn all(workers: impl Iterator<Item = usize>, query: &QueryRow, visits: &mut Vec<Self>) {
        visits.extend(workers.map(|worker| Self::new(worker, query, ReplyTo::MERGE)));
        if let [only] = visits.as_mut_slice() {
            only.reply = ReplyTo::OUTPUT;
        }
    }
}
