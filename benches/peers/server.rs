//! A server on loopback, and a client that speaks its protocol.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nearflow_spatial::{Point, Space};
use nearflow_workloads::generate::{Placement, Scenario};

use crate::binary::nearflow;
use crate::events::STANDARD;
use crate::median_ms;

/// Holds about 35 of a million objects in a city 15 km across.
pub const RADIUS_M: f64 = 50.0;
const PIPELINE: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    JsonPort,
    RedisPort,
    Redis,
}

pub struct Server {
    kind: Kind,
    pub port: u16,
    pub process: Child,
}

/// nearflow and then Redis, each with a script of what comes next.
pub type Both = [(Server, Scenario); 2];

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Says so if it is not.
pub fn is_redis_installed(section: &str) -> bool {
    let version = Command::new("redis-server").arg("--version").output();
    version
        .inspect_err(|_| println!("{section:<26} skipped: redis-server is not installed"))
        .is_ok()
}

pub fn redis_command(words: &str) -> Vec<u8> {
    let head = format!("*{}\r\n", words.split(' ').count());
    words.split(' ').fold(head, |all, word| format!("{all}${}\r\n{word}\r\n", word.len())).into()
}

impl Server {
    /// nearflow has its HTTP port open, and so its monitoring on, as it does by default.
    pub fn start(kind: Kind, folder: &Path, is_durable: bool) -> Self {
        let [port, http] = [(); 2].map(|()| free_port());
        let (mut command, words) = match kind {
            Kind::Redis => {
                let log = if is_durable { "yes" } else { "no" };
                let words = format!(
                    "--bind 127.0.0.1 --port {port} --appendfsync always --appendonly {log} --save "
                );
                (Command::new("redis-server"), words)
            }
            _ => {
                let [on, off] =
                    if kind == Kind::JsonPort { ["listen", "resp"] } else { ["resp", "listen"] };
                let data = if is_durable { " --data nearflow" } else { "" };
                let words = format!(
                    "serve -w 2 --http 127.0.0.1:{http} --{on} 127.0.0.1:{port} --{off} off{data}"
                );
                (nearflow(), words)
            }
        };
        command.args(words.split(' ')).current_dir(folder).stdout(Stdio::null());
        Self { kind, port, process: command.spawn().unwrap() }
    }

    /// nearflow's JSON port, with its Redis port open too.
    pub fn with_both_ports(folder: &Path, redis_port: u16) -> Self {
        Self::with_options(folder, &format!("--resp 127.0.0.1:{redis_port}"))
    }

    /// nearflow's JSON port, with these options too.
    pub fn with_options(folder: &Path, options: &str) -> Self {
        let [port, http] = [(); 2].map(|()| free_port());
        let words =
            format!("serve -w 2 --listen 127.0.0.1:{port} --http 127.0.0.1:{http} {options}");
        let process = nearflow().args(words.split(' ')).current_dir(folder).spawn().unwrap();
        Self { kind: Kind::JsonPort, port, process }
    }

    pub fn connect(&self) -> BufReader<TcpStream> {
        let attempts = (0..10_000).map(|_| {
            TcpStream::connect(("127.0.0.1", self.port))
                .inspect_err(|_| std::thread::sleep(Duration::from_millis(2)))
        });
        let socket = attempts.flatten().next().expect("the server starts");
        socket.set_nodelay(true).unwrap();
        BufReader::with_capacity(1 << 18, socket)
    }

    pub fn set(&self, object: u32, Point { x, y }: Point) -> Vec<u8> {
        match self.kind {
            Kind::JsonPort => {
                format!("{{\"op\":\"set\",\"id\":\"v{object}\",\"lon\":{x:.7},\"lat\":{y:.7}}}\n")
                    .into()
            }
            _ => redis_command(&format!("GEOADD fleet {x:.7} {y:.7} v{object}")),
        }
    }

    pub fn query(&self, Point { x, y }: Point) -> Vec<u8> {
        match self.kind {
            Kind::JsonPort => {
                format!("{{\"op\":\"query\",\"lon\":{x:.7},\"lat\":{y:.7},\"k\":10}}\n").into()
            }
            _ => redis_command(&format!(
                "GEOSEARCH fleet FROMLONLAT {x:.7} {y:.7} BYRADIUS {RADIUS_M} m ASC COUNT 10 WITHDIST"
            )),
        }
    }

    /// Appends the next reply to `out`. It must not be an error.
    pub fn read_reply(&self, socket: &mut BufReader<TcpStream>, out: &mut Vec<u8>) {
        let mut lines = 1;
        while lines > 0 {
            let start = out.len();
            socket.read_until(b'\n', out).unwrap();
            lines += match (self.kind, &out[start..]) {
                (Kind::JsonPort, line) if line.starts_with(b"{\"ok\":true") => 0,
                (Kind::JsonPort, line) | (_, line @ ([] | [b'-', ..])) => {
                    panic!("the reply is {:?}", String::from_utf8_lossy(line))
                }
                (_, [b'*', count @ ..]) => {
                    str::from_utf8(count.trim_ascii()).unwrap().parse().unwrap()
                }
                (_, [b'$', ..]) => 1,
                _ => 0,
            } - 1;
        }
    }

    /// Sends without waiting for replies. Returns the time until the last, and all of them.
    pub fn flood(&self, requests: &[Vec<u8>]) -> (Duration, Vec<u8>) {
        let (mut socket, runs): (_, Vec<_>) =
            (self.connect(), requests.chunks(PIPELINE).map(<[_]>::concat).collect());
        let (mut writer, start, mut replies) =
            (socket.get_ref().try_clone().unwrap(), Instant::now(), Vec::new());
        std::thread::scope(|scope| {
            scope.spawn(move || runs.iter().for_each(|run| writer.write_all(run).unwrap()));
            requests.iter().for_each(|_| self.read_reply(&mut socket, &mut replies));
        });
        (start.elapsed(), replies)
    }

    /// The time of each request, on a connection that awaits every reply.
    pub fn one_by_one(&self, requests: &[Vec<u8>]) -> Vec<Duration> {
        let (mut socket, mut reply) = (self.connect(), Vec::new());
        let time = |request: &Vec<u8>| {
            let start = Instant::now();
            socket.get_mut().write_all(request).unwrap();
            reply.clear();
            self.read_reply(&mut socket, &mut reply);
            start.elapsed()
        };
        requests.iter().map(time).collect()
    }

    pub fn moves(&self, scenario: &mut Scenario, count: usize) -> Vec<Vec<u8>> {
        let movers = scenario.step(count).into_iter();
        movers.map(|mover| self.set(mover, scenario.position(mover))).collect()
    }

    pub fn queries(&self, scenario: &mut Scenario, count: usize) -> Vec<Vec<u8>> {
        (0..count).map(|_| self.query(scenario.query())).collect()
    }
}

/// Both servers, with the same million objects indexed.
pub fn loaded(ours: Kind, folder: &Path, is_durable: bool) -> Both {
    [ours, Kind::Redis].map(|kind| {
        let server = Server::start(kind, folder, is_durable);
        let mut scenario = STANDARD.scenario(Placement::Uniform, Space::Sphere);
        let all = (0..STANDARD.objects).map(|object| server.set(object, scenario.position(object)));
        let mut load: Vec<_> = all.collect();
        load.extend(server.queries(&mut scenario, 1));
        server.flood(&load);
        (server, scenario)
    })
}

/// The time that `percent` in a hundred are within.
pub fn percentile(mut times: Vec<Duration>, percent: usize) -> Duration {
    times.sort();
    times[times.len() * percent / 100]
}

pub fn as_microseconds(milliseconds: f64) -> String {
    format!("{:.0} µs", 1e3 * milliseconds)
}

pub fn as_rate(requests: usize) -> impl Fn(f64) -> String {
    move |milliseconds| format!("{:.1}k/s", requests as f64 / milliseconds)
}

/// Prints the medians of five turns each, and returns how many times faster nearflow is.
pub fn compare(
    title: &str,
    both: &mut Both,
    show: impl Fn(f64) -> String,
    mut run: impl FnMut(&Server, &mut Scenario) -> Duration,
) -> f64 {
    let turns: Vec<[Duration; 2]> =
        (0..5).map(|_| both.each_mut().map(|(server, scenario)| run(server, scenario))).collect();
    let [ours, theirs] =
        [0, 1].map(|side| median_ms(turns.iter().map(|turn| turn[side]).collect()));
    println!(
        "{title:<26} nearflow {:>11}   Redis {:>11}   {:>5.2} times faster",
        show(ours),
        show(theirs),
        theirs / ours
    );
    theirs / ours
}
