//! The programs that the benchmark starts, each built on first use.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

fn cargo_build(change: impl FnOnce(&mut Command) -> &mut Command) {
    let manifest = Path::new(env!("CARGO_MANIFEST_DIR")).join("../Cargo.toml");
    let mut build = Command::new(env!("CARGO"));
    // Build scripts watch these. Left as cargo has set them for this program, they would have half
    // of the project built anew at each run.
    let is_own = |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_own)) {
        build.env_remove(name);
    }
    change(build.args(["build", "--quiet", "--manifest-path"]).arg(manifest));
    assert!(build.status().unwrap().success());
}

/// The folder of release builds. This program is in `deps`, below it.
fn release_folder() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned()
}

/// A command that runs `nearflow`, built as users build it.
pub fn nearflow() -> Command {
    static BUILT: OnceLock<()> = OnceLock::new();
    BUILT.get_or_init(|| cargo_build(|build| build.arg("--release")));
    let mut command = Command::new(release_folder().join("nearflow"));
    command.stderr(Stdio::null());
    command
}

/// A command that runs kiddo or rstar, built for this processor.
pub fn trees() -> Command {
    static BUILT: OnceLock<()> = OnceLock::new();
    BUILT.get_or_init(|| {
        cargo_build(|build| {
            let build = build.args(["--profile", "peers", "--package", "nearflow-bench-trees"]);
            build.env_remove("CARGO_ENCODED_RUSTFLAGS").env("RUSTFLAGS", "-C target-cpu=native")
        })
    });
    Command::new(release_folder().with_file_name("peers").join("trees"))
}
