//! What Index sends back: hits, and news of where its objects are.

use std::fmt::Debug;

use nearflow_model::{AnswerHeader, flat_fields};
use nearflow_spatial::{HistogramBucket, Hits, RangeLoad};

use super::requests::SearchRequest;
use crate::exchange::ExchangeBatch;

/// Whole or partial answers.
#[derive(Clone, Debug, Default)]
pub struct SearchReplies {
    pub headers: Vec<AnswerHeader>,
    pub hits: Hits,
    /// On the way to Radius, the request behind each header. Its long strings are in the hits'
    /// arena.
    pub requests: Vec<SearchRequest>,
    /// On the way to Output, the query stream that all headers belong to.
    pub query_stream: usize,
    /// From Admit to Output, how many queries the query stream took. From a self-join, a bound on
    /// its numbers: that batch has no headers, and each hit is an object with its number for a distance.
    pub expected: usize,
}

flat_fields!(SearchReplies { headers, hits, requests, query_stream, expected });

impl ExchangeBatch for SearchReplies {
    fn records(&self) -> usize {
        self.headers.len()
    }
}

/// Where the objects of one Index are, in one family.
#[derive(Clone, Default)]
pub struct LoadReport {
    pub worker: usize,
    pub family: usize,
    /// The revision of the directory that its objects were placed by.
    pub revision: u64,
    pub ranges: Vec<RangeLoad>,
}

flat_fields!(LoadReport { worker, family, revision, ranges });

impl ExchangeBatch for LoadReport {
    fn records(&self) -> usize {
        self.ranges.len()
    }
}

/// One Index's buckets, for every Radius.
#[derive(Clone, Default)]
pub struct BucketHistogram {
    pub worker: usize,
    pub buckets: Vec<HistogramBucket>,
}

flat_fields!(BucketHistogram { worker, buckets });

impl ExchangeBatch for BucketHistogram {
    fn records(&self) -> usize {
        self.buckets.len()
    }
}
