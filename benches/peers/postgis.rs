//! PostGIS with a GiST index, as Debian packages it, on a socket in a temporary folder.

use std::path::Path;
use std::process::{Command, Stdio};

const RANDOM_POINT: &str = "\\set x random(0, 1000000) / 1e6\n\\set y random(0, 1000000) / 1e6\n";

/// Uniform 10-NN queries a second, one at a time and warm, for each of the `filters`. `points` has four
/// columns, of which the second is the `field`, or else is not used. None if PostGIS is not installed.
pub fn rates(points: &Path, field: Option<&str>, filters: &[&str]) -> Option<Vec<f64>> {
    let (second, kept) = field.map_or(("unused text".to_owned(), String::new()), |name| {
        (format!("{name} float8"), format!(", {name}"))
    });
    let mut load = vec![
        "create extension postgis".to_owned(),
        format!("create unlogged table raw (id text, {second}, x float8, y float8)"),
        "copy raw from stdin csv header".to_owned(),
        format!(
            "create unlogged table points as select id, st_makepoint(x, y) as at{kept} from raw order by 2"
        ),
        "create index on points using gist (at)".to_owned(),
    ];
    // The planner takes this index instead when few points pass.
    load.extend(field.map(|name| format!("create index on points ({name})")));
    load.push("vacuum analyze points".to_owned());
    let programs = std::fs::read_dir("/usr/lib/postgresql").ok()?.last()?.ok()?.path().join("bin");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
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
        load.iter().try_for_each(|step| {
            run("psql", &["-c", step], std::fs::File::open(points).unwrap().into()).map(drop)
        })?;
        let bench =
            || run("pgbench", &["-n", "-M", "prepared", "-T", "5", "-f", "query"], Stdio::null());
        let rate = |filter: &&str| {
            let search = format!(
                "select id, at <-> st_makepoint(:x, :y) from points where {filter} order by 2 limit 10;"
            );
            std::fs::write(folder.path().join("query"), format!("{RANDOM_POINT}{search}\n"))
                .unwrap();
            bench().and(bench())?.split_once("tps = ")?.1.split(' ').next()?.parse().ok()
        };
        filters.iter().map(rate).collect()
    };
    let rates = measure();
    run("pg_ctl", &["stop", "-m", "immediate"], Stdio::null());
    rates
}
