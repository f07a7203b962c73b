//! First requests that differ only in their centres and origins, as most of a large batch do.

use nearflow_model::{QueryOrigin, QueryRow, flat_fields};
use nearflow_spatial::Point;

use super::requests::SearchRequest;

/// Each takes 24 bytes, where a whole request takes 96.
#[derive(Default)]
pub struct AlikeRequests {
    /// One request with all that they share, unless there are none. It has no long strings.
    pattern: Vec<SearchRequest>,
    pub centres: Vec<Point>,
    pub origins: Vec<QueryOrigin>,
}

flat_fields!(AlikeRequests { pattern, centres, origins });

impl AlikeRequests {
    /// With room for `count` requests like this one.
    pub fn like(request: SearchRequest, count: usize) -> Self {
        let (query, origin) = (
            QueryRow { at: Point::default(), ..request.query },
            QueryOrigin { worker: 0, number: 0, ..request.origin },
        );
        Self {
            pattern: vec![SearchRequest { query, origin, ..request }],
            centres: Vec::with_capacity(count),
            origins: Vec::with_capacity(count),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.centres.len()
    }

    /// The whole request with this number.
    #[inline(always)]
    pub fn get(&self, number: usize) -> SearchRequest {
        let pattern = &self.pattern[0];
        let query = QueryRow { at: self.centres[number], ..pattern.query };
        SearchRequest { query, origin: self.origins[number], ..*pattern }
    }

    /// Takes all of `more`, if they are like these or these are none.
    pub fn append_if_alike(&mut self, more: &mut Self) {
        let bytes = bytemuck::cast_slice::<SearchRequest, u8>;
        if self.len() == 0 {
            std::mem::swap(self, more);
        } else if bytes(&self.pattern) == bytes(&more.pattern) {
            self.centres.append(&mut more.centres);
            self.origins.append(&mut more.origins);
        }
    }
}
