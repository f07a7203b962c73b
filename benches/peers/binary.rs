//! The release build of the `nearflow` command.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

/// A command that runs `nearflow`, which is built on first use.
pub fn nearflow() -> Command {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    let path = PATH.get_or_init(|| {
        let manifest = Path::new(env!("CARGO_MANIFEST_DIR")).join("../Cargo.toml");
        let mut build = Command::new(env!("CARGO"));
        assert!(
            build
                .args(["build", "--release", "--quiet", "--manifest-path"])
                .arg(manifest)
                .status()
                .unwrap()
                .success()
        );
        // This program is in `deps`, one folder below the binary.
        std::env::current_exe().unwrap().parent().unwrap().with_file_name("nearflow")
    });
    let mut command = Command::new(path);
    command.stderr(Stdio::null());
    command
}
