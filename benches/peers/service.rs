//! `nearflow serve` beside `redis-server`, over loopback, with one client for both.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nearflow_spatial::{Point, Space};
use nearflow_workloads::generate::{Placement, Script};

use crate::binary::nearflow;
use crate::events::STANDARD;
use crate::median_ms;

/// Holds about 35 of a million objects in a city 15 km across.
const RADIUS_M: f64 = 50.0;
const PIPELINE: usize = 1000;

struct Server {
    is_redis: bool,
    port: u16,
    process: Child,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Server {
    fn start(is_redis: bool, folder: &Path, is_durable: bool) -> std::io::Result<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let mut command = if is_redis { Command::new("redis-server") } else { nearflow() };
        if is_redis {
            command.args([
                "--bind",
                "127.0.0.1",
                "--port",
                &port.to_string(),
                "--save",
                "",
                "--appendfsync",
                "always",
            ]);
            command
                .args(["--appendonly", if is_durable { "yes" } else { "no" }, "--dir"])
                .arg(folder);
        } else {
            command.args([
                "serve",
                "-w",
                "2",
                "--http",
                "off",
                "--resp",
                "off",
                "--listen",
                &format!("127.0.0.1:{port}"),
            ]);
            command.args(
                is_durable
                    .then(|| ["--data".into(), folder.join("nearflow")])
                    .into_iter()
                    .flatten(),
            );
        }
        Ok(Self { is_redis, port, process: command.stdout(Stdio::null()).spawn()? })
    }

    fn connect(&self) -> BufReader<TcpStream> {
        let attempts = (0..10_000).map(|_| {
            TcpStream::connect(("127.0.0.1", self.port))
                .inspect_err(|_| std::thread::sleep(Duration::from_millis(2)))
        });
        let socket = attempts.flatten().next().expect("the server starts");
        socket.set_nodelay(true).unwrap();
        BufReader::with_capacity(1 << 18, socket)
    }

    fn command(words: &[&str]) -> Vec<u8> {
        words
            .iter()
            .fold(format!("*{}\r\n", words.len()), |all, word| {
                format!("{all}${}\r\n{word}\r\n", word.len())
            })
            .into_bytes()
    }

    fn set(&self, object: u32, Point { x, y }: Point) -> Vec<u8> {
        match self.is_redis {
            true => Self::command(&[
                "GEOADD",
                "fleet",
                &format!("{x:.7}"),
                &format!("{y:.7}"),
                &format!("v{object}"),
            ]),
            false => {
                format!("{{\"op\":\"set\",\"id\":\"v{object}\",\"lon\":{x:.7},\"lat\":{y:.7}}}\n")
                    .into_bytes()
            }
        }
    }

    fn query(&self, Point { x, y }: Point) -> Vec<u8> {
        let (x, y, radius) = (format!("{x:.7}"), format!("{y:.7}"), RADIUS_M.to_string());
        match self.is_redis {
            true => Self::command(&[
                "GEOSEARCH",
                "fleet",
                "FROMLONLAT",
                &x,
                &y,
                "BYRADIUS",
                &radius,
                "m",
                "ASC",
                "COUNT",
                "10",
                "WITHDIST",
            ]),
            false => {
                format!("{{\"op\":\"query\",\"lon\":{x},\"lat\":{y},\"k\":10}}\n").into_bytes()
            }
        }
    }

    fn read_reply(&self, socket: &mut BufReader<TcpStream>, line: &mut Vec<u8>) {
        let mut lines = 1;
        while lines > 0 {
            line.clear();
            socket.read_until(b'\n', line).unwrap();
            assert!(
                if self.is_redis {
                    !line.is_empty() && line[0] != b'-'
                } else {
                    line.starts_with(b"{\"ok\":true")
                },
                "{}",
                String::from_utf8_lossy(line)
            );
            lines += match line[0] {
                b'*' if self.is_redis => {
                    std::str::from_utf8(line[1..].trim_ascii()).unwrap().parse::<i32>().unwrap()
                }
                b'$' if self.is_redis => 1,
                _ => 0,
            } - 1;
        }
    }

    /// Sends without waiting for replies, and returns the time until the last.
    fn flood(&self, requests: &[Vec<u8>]) -> Duration {
        let (mut socket, runs): (_, Vec<_>) =
            (self.connect(), requests.chunks(PIPELINE).map(<[_]>::concat).collect());
        let (mut writer, start, mut line) =
            (socket.get_ref().try_clone().unwrap(), Instant::now(), Vec::new());
        std::thread::scope(|scope| {
            scope.spawn(move || runs.iter().for_each(|run| writer.write_all(run).unwrap()));
            requests.iter().for_each(|_| self.read_reply(&mut socket, &mut line));
        });
        start.elapsed()
    }

    /// The time of each request, one after another, in order of length.
    fn one_by_one(&self, requests: &[Vec<u8>]) -> Vec<Duration> {
        let (mut socket, mut line) = (self.connect(), Vec::new());
        let time = |request: &Vec<u8>| {
            let start = Instant::now();
            socket.get_mut().write_all(request).unwrap();
            self.read_reply(&mut socket, &mut line);
            start.elapsed()
        };
        let mut times: Vec<_> = requests.iter().map(time).collect();
        times.sort();
        times
    }

    fn moves(&self, script: &mut Script, count: usize) -> Vec<Vec<u8>> {
        script
            .step(count)
            .into_iter()
            .map(|mover| self.set(mover, script.position(mover)))
            .collect()
    }

    fn queries(&self, script: &mut Script, count: usize) -> Vec<Vec<u8>> {
        (0..count).map(|_| self.query(script.query())).collect()
    }
}

/// Both servers with the same million objects, and a script of what comes next for each.
fn loaded(folder: &Path, is_durable: bool) -> [(Server, Script); 2] {
    [false, true].map(|is_redis| {
        let server =
            Server::start(is_redis, folder, is_durable).expect("this section needs redis-server");
        let script = STANDARD.script(Placement::Uniform, Space::Sphere);
        server.flood(
            &(0..STANDARD.objects)
                .map(|object| server.set(object, script.position(object)))
                .collect::<Vec<_>>(),
        );
        (server, script)
    })
}

/// The median of five, with the servers taking turns.
fn compare(
    title: &str,
    both: &mut [(Server, Script); 2],
    show: impl Fn(f64) -> String,
    run: impl Fn(&Server, &mut Script) -> Duration,
) {
    let turns: Vec<[Duration; 2]> =
        (0..5).map(|_| both.each_mut().map(|(server, script)| run(server, script))).collect();
    let [ours, theirs] =
        [0, 1].map(|side| median_ms(turns.iter().map(|turn| turn[side]).collect()));
    println!(
        "{title:<26} nearflow {:>11}   Redis {:>11}   {:>5.2} times faster",
        show(ours),
        show(theirs),
        theirs / ours
    );
}

pub fn beside_redis() {
    if Command::new("redis-server").arg("--version").output().is_err() {
        return println!("{:<26} skipped: redis-server is not installed", "service");
    }
    let folder = tempfile::tempdir().unwrap();
    let rate =
        |count: usize| move |milliseconds: f64| format!("{:.0}k/s", count as f64 / milliseconds);
    let latency = |milliseconds: f64| format!("{:.0} µs", 1e3 * milliseconds);
    let moves = |server: &Server, script: &mut Script| {
        server.flood(&server.moves(script, 100_000))
            + server.one_by_one(&server.queries(script, 1))[0]
    };
    let mut both = loaded(folder.path(), false);
    compare("pipelined moves", &mut both, rate(100_000), moves);
    compare("pipelined 10-NN", &mut both, rate(10_000), |server, script| {
        server.flood(&server.queries(script, 10_000))
    });
    compare("one query, median", &mut both, latency, |server, script| {
        server.one_by_one(&server.queries(script, 300))[150]
    });
    compare("one query, p99 under load", &mut both, latency, |server, script| {
        let (load, queries, is_done) =
            (server.moves(script, 20_000), server.queries(script, 300), AtomicBool::new(false));
        std::thread::scope(|scope| {
            // Another client sends bursts of 100 moves, at most 50,000 a second.
            scope.spawn(|| {
                let (mut socket, mut line) = (server.connect(), Vec::new());
                for burst in load
                    .chunks(100)
                    .cycle()
                    .take(100_000)
                    .take_while(|_| !is_done.load(Ordering::Relaxed))
                {
                    socket.get_mut().write_all(&burst.concat()).unwrap();
                    burst.iter().for_each(|_| server.read_reply(&mut socket, &mut line));
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
            let times = server.one_by_one(&queries);
            is_done.store(true, Ordering::Relaxed);
            times[297]
        })
    });
    drop(both);
    let mut both = loaded(folder.path(), true);
    compare("durable moves", &mut both, rate(100_000), moves);
    drop(both);
    let restart = |_| {
        let (start, server) = (Instant::now(), Server::start(false, folder.path(), true).unwrap());
        server.one_by_one(&[server.query(Point::new(13.4, 52.5))]);
        start.elapsed()
    };
    println!(
        "{:<26} {:.2} s from kill -9 to the first answer",
        "restart, 1M objects",
        median_ms((0..5).map(restart).collect()) / 1e3
    );
}
