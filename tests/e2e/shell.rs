//! Running the command in a scratch folder.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

/// Long enough for a slow machine; it only keeps a hang from hanging the tests.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Shell(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Words are split at spaces, and `~` stands for a space inside one.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nearflow"));
        command
            .args(words.split_whitespace().map(|word| word.replace('~', " ")))
            .current_dir(self.0.path());
        command
            .env_remove("NEARFLOW_SECRET")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn start(&self, words: &str) -> Running {
        Running(self.command(words).spawn().unwrap())
    }

    /// Starts it after some shell commands, such as `ulimit`.
    pub fn start_after(&self, script: &str, words: &str) -> Running {
        let mut command = Command::new("sh");
        command.args([
            "-c",
            &format!("{script}; exec \"$0\" {words}"),
            env!("CARGO_BIN_EXE_nearflow"),
        ]);
        command.current_dir(self.0.path()).env_remove("NEARFLOW_SECRET").stderr(Stdio::piped());
        Running(command.spawn().unwrap())
    }

    pub fn output(&self, words: &str) -> String {
        let outcome = self.start(words).wait();
        assert_eq!(outcome.status, Some(0), "{words}: {}", outcome.err);
        outcome.out
    }

    /// The command must end with status 2, and say all of `parts`.
    pub fn refuses(&self, words: &str, parts: &[&str]) {
        self.start(words).wait().assert(2, parts);
    }

    /// Writes a host file of free loopback ports, and returns them.
    pub fn hosts(&self, count: usize) -> Vec<String> {
        let hosts: Vec<String> = (0..count).map(|_| free_address()).collect();
        self.file("hosts", hosts.join("\n"));
        hosts
    }
}

/// An address below the range that the system hands out, so that no outgoing connection takes it.
pub fn free_address() -> String {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let start = 10_000 + (std::process::id() % 40) as u16 * 500;
    let addresses = std::iter::repeat_with(|| {
        format!("127.0.0.1:{}", start + NEXT.fetch_add(1, Ordering::Relaxed))
    });
    addresses.take(400).find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

impl Outcome {
    #[track_caller]
    pub fn assert(&self, status: i32, parts: &[&str]) {
        assert_eq!(self.status, Some(status), "{}", self.err);
        parts
            .iter()
            .for_each(|part| assert!(self.err.contains(part), "{part:?} is not in: {}", self.err));
    }
}

/// A process that is killed if the test ends first.
pub struct Running(pub Child);

impl Running {
    /// The lines of its output, as they come.
    pub fn lines(&mut self) -> Receiver<String> {
        let (out, (sender, lines)) = (BufReader::new(self.0.stdout.take().unwrap()), channel());
        std::thread::spawn(move || {
            out.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        lines
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.0.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Closes its input, and waits for it to end.
    pub fn wait(mut self) -> Outcome {
        drop(self.0.stdin.take());
        self.ended()
    }

    /// Waits for it to end by itself.
    pub fn ended(&mut self) -> Outcome {
        fn drain(pipe: Option<impl Read + Send + 'static>) -> std::thread::JoinHandle<String> {
            std::thread::spawn(|| {
                pipe.map(|pipe| std::io::read_to_string(pipe).unwrap()).unwrap_or_default()
            })
        }
        let (out, err, start) =
            (drain(self.0.stdout.take()), drain(self.0.stderr.take()), Instant::now());
        while self.0.try_wait().unwrap().is_none() {
            assert!(start.elapsed() < PATIENCE, "the command hangs");
            std::thread::sleep(Duration::from_millis(2));
        }
        Outcome {
            status: self.0.wait().unwrap().code(),
            out: out.join().unwrap(),
            err: err.join().unwrap(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
