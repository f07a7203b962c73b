//! The operators as one verb, for use inside another timely dataflow.

use std::sync::Arc;

use nearflow_operators::{Answers, Slice};
use nearflow_workloads::{Queries, Updates};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, OkErr};

use crate::config::Config;
use crate::error::Error;
use crate::wiring::wire;

/// Nearest-neighbour search over a stream of updates.
pub trait Nearest<'scope>: sealed::Sealed {
    /// Answers the queries of each timestamp from the updates up to and including it.
    ///
    /// Updates and queries may enter at any worker. A worker gets one [`Answers`] for each
    /// timestamp at which it put in queries, covering them in order. A batch for another space
    /// gives an error instead, and is otherwise ignored. Every worker must pass the same `config`,
    /// whose worker count is not used.
    fn nearest(
        self,
        queries: StreamVec<'scope, u64, Queries>,
        config: &Config,
    ) -> Result<StreamVec<'scope, u64, Result<Answers, Error>>, Error>;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::StreamVec<'_, u64, super::Updates> {}
}

impl<'scope> Nearest<'scope> for StreamVec<'scope, u64, Updates> {
    fn nearest(
        self,
        queries: StreamVec<'scope, u64, Queries>,
        config: &Config,
    ) -> Result<StreamVec<'scope, u64, Result<Answers, Error>>, Error> {
        config.check()?;
        let (space, plan) = (config.space, config.plan(self.scope().peers()));
        let (updates, bad_updates) = self.ok_err::<Vec<_>, _, Vec<_>, _, _>(move |batch| {
            let length = batch.len();
            Error::check_space(space, batch.space())
                .map(|()| Slice::new(batch.into_reports(), length))
        });
        let (queries, bad_queries) = queries.ok_err::<Vec<_>, _, Vec<_>, _, _>(move |batch| {
            let length = batch.len();
            Error::check_space(space, batch.space())
                .map(|()| Slice::new(batch.into_questions(), length))
        });
        let answers = wire(config, plan, Arc::default(), updates, queries);
        Ok(answers.map(Ok).concat(bad_updates.concat(bad_queries).map(Err)))
    }
}
