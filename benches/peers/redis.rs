//! The Redis port beside `redis-server`, both under `redis-benchmark`.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::Duration;

use nearflow_spatial::Space;
use nearflow_workloads::generate::Placement;

use crate::binary::nearflow;
use crate::events::STANDARD;

/// The digits that `redis-benchmark` puts for `__rand_int__`.
const DIGITS: usize = 12;

/// Requests a second, from 50 clients that each send 100 at a time, unless there are too few.
fn rate(port: &str, requests: usize, command: &str) -> f64 {
    let mut run = Command::new("redis-benchmark");
    run.args([
        "--csv",
        "-p",
        port,
        "-r",
        &STANDARD.objects.to_string(),
        "-n",
        &requests.to_string(),
        "-P",
        &(requests / 500).clamp(1, 100).to_string(),
    ]);
    let table = String::from_utf8(run.args(command.split(' ')).output().unwrap().stdout).unwrap();
    table.lines().last().unwrap().split("\",\"").nth(1).unwrap().parse().unwrap()
}

pub fn beside_redis() {
    let free =
        || TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let (ports, folder) = ([free(), free()], tempfile::tempdir().unwrap());
    let mut theirs = Command::new("redis-server");
    theirs.args(["--bind", "127.0.0.1", "--save", "", "--port", &ports[1]]).current_dir(&folder);
    let Ok(theirs) = theirs.stdout(Stdio::null()).spawn() else {
        return println!("this section needs redis-server");
    };
    let ours = nearflow()
        .args([
            "serve",
            "-w",
            "2",
            "--http",
            "off",
            "--listen",
            "off",
            "--resp",
            &format!("127.0.0.1:{}", ports[0]),
        ])
        .spawn()
        .unwrap();
    std::thread::sleep(Duration::from_secs(1));

    // A square of one degree on the equator, where random digits make a coordinate.
    let script = STANDARD.script(Placement::Uniform, Space::Plane);
    let add = |n: u32| {
        format!("GEOADD fleet {} {} {n:0DIGITS$}\r\n", script.position(n).x, script.position(n).y)
    };
    let load: String = (0..STANDARD.objects).map(add).chain(["QUIT\r\n".to_owned()]).collect();
    for port in &ports {
        let socket = TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| (&socket).write_all(load.as_bytes()).unwrap());
            std::io::copy(&mut &socket, &mut std::io::sink()).unwrap();
        });
    }
    let at = "__rand_int__e-6 __rand_int__e-6";
    let search =
        |metres| format!("GEOSEARCH fleet FROMLONLAT {at} BYRADIUS {metres} m ASC COUNT 10");
    for (title, requests, command) in [
        ("GEOADD", [2_000_000, 1_000_000], format!("GEOADD fleet {at} __rand_int__")),
        ("GEOSEARCH, 35 in range", [1_000_000, 100_000], search(371)),
        ("GEOSEARCH, 10,000", [1_000_000, 500], search(6275)),
    ] {
        // The first search has the indexes built.
        rate(&ports[0], 500, &command);
        let [ours, theirs] = [0, 1].map(|side| rate(&ports[side], requests[side], &command));
        println!(
            "{title:<26} nearflow {ours:>9.0}/s   Redis {theirs:>9.0}/s   {:.1} times faster",
            ours / theirs
        );
    }
    for mut server in [ours, theirs] {
        server.kill().and_then(|()| server.wait()).unwrap();
    }
}
