//! The keyword arguments that queries, standing queries and fences share.

use nearflow_model::{Filter, Polygon, Query};
use pyo3::prelude::*;

use crate::errors::refusal;

/// k, the radius, the kind, the filter, and the polygon as WKT.
pub type SearchArguments =
    (Option<usize>, Option<f64>, Option<String>, Option<String>, Option<String>);

pub struct SearchOptions {
    pub k: Option<usize>,
    radius: Option<f64>,
    kind: String,
    pub filter: Option<Filter>,
    pub polygon: Option<Polygon>,
}

impl SearchOptions {
    pub fn parse((k, radius, kind, filter, polygon): SearchArguments) -> PyResult<Self> {
        let filter = filter
            .map(|text| text.parse().map_err(|cause| refusal(format_args!("where: {cause}"))));
        let polygon = polygon
            .map(|text| text.parse().map_err(|cause| refusal(format_args!("within: {cause}"))));
        Ok(Self {
            k,
            radius,
            kind: kind.unwrap_or_default(),
            filter: filter.transpose()?,
            polygon: polygon.transpose()?,
        })
    }

    /// Narrows a query from a position, an object or a box. Without one, it is about the polygon alone.
    pub fn query<'a>(&'a self, from: Option<Query<'a>>) -> PyResult<Query<'a>> {
        let query = match (from, &self.polygon) {
            (Some(query), polygon) => polygon.iter().fold(query, Query::within),
            (None, Some(polygon)) => Query::inside_polygon(polygon),
            (None, None) => {
                return Err(refusal("a fence needs within, or box, or centre and radius"));
            }
        };
        let query =
            self.radius.into_iter().fold(self.k.into_iter().fold(query, Query::k), Query::radius);
        Ok(self.filter.iter().fold(query.kind(&self.kind), Query::filter))
    }
}
