//! The worker threads of one process.

mod command;
mod idling;
mod in_flight;
mod pool;
mod worker;

pub(crate) use command::Work;
pub(crate) use pool::WorkerPool;
pub(crate) use worker::PlanMaker;
