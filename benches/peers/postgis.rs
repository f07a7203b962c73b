//! PostGIS with a GiST index, as Debian packages it, on a socket in a temporary folder.

use std::path::Path;
use std::process::{Command, Stdio};

const LOAD: [&str; 6] = [
    "create extension postgis",
    "create unlogged table raw (id text, time text, x float8, y float8)",
    "copy raw from stdin csv header",
    "create unlogged table points as select id, st_makepoint(x, y) as at from raw order by 2",
    "create index on points using gist (at)",
    "vacuum analyze points",
];
const QUERY: &str = "\\set x random(0, 1000000) / 1e6\n\\set y random(0, 1000000) / 1e6\n\
    select id, at <-> st_makepoint(:x, :y) from points order by 2 limit 10;\n";

/// Uniform 10-NN queries a second, one at a time and warm. None if PostGIS is not installed.
pub fn rate(points: &Path) -> Option<f64> {
    let programs = std::fs::read_dir("/usr/lib/postgresql").ok()?.last()?.ok()?.path().join("bin");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    std::fs::write(folder.path().join("query"), QUERY).unwrap();
    // PostgreSQL refuses to run as root.
    let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
    if is_root {
        Command::new("chown").args(["postgres", path]).status().unwrap();
    }
    let run = |program: &str, words: &[&str], input: Stdio| {
        let mut command = Command::new(if is_root { "runuser" } else { "env" });
        command
            .args(["-u", "postgres", "--"].iter().filter(|_| is_root))
            .arg(programs.join(program));
        command.args(words).env("PGDATA", "data").env("PGHOST", path).env("PGDATABASE", "postgres");
        let output = command.current_dir(path).stdin(input).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
    };
    let settings = format!(
        "-k {path} -c listen_addresses= -c shared_buffers=2GB -c maintenance_work_mem=1GB -c work_mem=1GB -c jit=off"
    );
    run("initdb", &["--no-sync"], Stdio::null())?;
    run("pg_ctl", &["start", "-l", "log", "-o", &settings], Stdio::null())?;
    let measure = || {
        LOAD.iter().try_for_each(|step| {
            run("psql", &["-c", step], std::fs::File::open(points).unwrap().into()).map(drop)
        })?;
        let bench =
            || run("pgbench", &["-n", "-M", "prepared", "-T", "5", "-f", "query"], Stdio::null());
        bench().and(bench())?.split_once("tps = ")?.1.split(' ').next()?.parse().ok()
    };
    let rate = measure();
    run("pg_ctl", &["stop", "-m", "immediate"], Stdio::null());
    rate
}
