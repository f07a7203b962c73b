//! End-to-end tests of the library and of the command, in one program so that they link once.

mod backup;
mod clocks;
mod cluster;
mod command;
mod durability;
mod feeds;
mod fences;
mod fields;
mod files;
mod interleaved;
mod knn_join;
mod large;
mod limits;
mod map;
mod model;
mod operations;
mod output;
mod redis;
mod releases;
mod replicas;
mod service;
mod shell;
mod snapshots;
mod standing;
mod store;
mod topologies;
