//! Replicas on loopback. The ignored test needs libfaketime, which `.ci/run` installs.
#![cfg(unix)]

mod clients;
mod group;
mod histories;
mod members;
mod proxy;
mod same_state;
mod service;
