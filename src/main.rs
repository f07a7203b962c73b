//! The `nearflow` command.

mod allocator;

use std::process::ExitCode;

fn main() -> ExitCode {
    allocator::keep_freed_memory();
    nearflow_cli::main(std::env::args_os().collect(), allocator::collect).into()
}
