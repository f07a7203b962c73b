//! End-to-end tests of the library and of the command, in one program so that they link once.

mod cluster;
mod command;
mod durability;
mod files;
mod interleaved;
mod map;
mod model;
mod output;
mod redis;
mod releases;
mod service;
mod shell;
mod snapshots;
mod standing;
mod store;
mod topologies;
