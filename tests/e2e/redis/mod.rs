//! The Redis port. The ignored tests need programs that `.ci/run` installs.

mod client;
mod commands;
mod import;
mod large_keys;
mod seeded;

pub use client::{Redis, serve};
pub use seeded::command;
