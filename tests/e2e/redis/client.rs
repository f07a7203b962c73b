//! A client of the Redis protocol, and the servers to try it on.

use std::io::{BufRead, Read, Write};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::service::Client;
use crate::shell::{Running, Shell, free_address};

pub struct Redis(Client);

impl Redis {
    pub fn new(address: &str) -> Self {
        Self(Client::new(address))
    }

    pub fn send(&mut self, command: &str) {
        self.0.0.get_mut().write_all(format!("{command}\r\n").as_bytes()).unwrap();
    }

    /// Bulk strings, escaped unless they are UTF-8, and integers are themselves, and arrays too. All else has its mark.
    pub fn read(&mut self) -> Value {
        let mut line = String::new();
        self.0.0.read_line(&mut line).unwrap();
        let (mark, rest) = line.trim_end().split_at(1);
        match (mark, rest.parse::<usize>()) {
            ("$", Ok(length)) => {
                let mut bytes = vec![0; length + 2];
                self.0.0.read_exact(&mut bytes).unwrap();
                let escaped = || bytes[..length].escape_ascii().to_string();
                str::from_utf8(&bytes[..length]).map_or_else(|_| escaped(), str::to_owned).into()
            }
            ("*", Ok(count)) => (0..count).map(|_| self.read()).collect(),
            (">" | "~", Ok(count)) => {
                json!({mark: (0..count).map(|_| self.read()).collect::<Value>()})
            }
            ("%", Ok(count)) => {
                json!({mark: (0..2 * count).map(|_| self.read()).collect::<Value>()})
            }
            (":", Ok(number)) => number.into(),
            _ => json!({mark: rest}),
        }
    }

    pub fn call(&mut self, command: &str) -> Value {
        self.send(command);
        self.read()
    }

    #[track_caller]
    pub fn refuses(&mut self, command: &str, part: &str) {
        let reply = self.call(command);
        assert!(reply["-"].as_str().is_some_and(|error| error.contains(part)), "{reply}");
    }
}

/// A service, and the addresses of its Redis and JSON ports.
pub fn serve(shell: &Shell, options: &str) -> (Running, String, String) {
    let (redis, lines) = (free_address(), free_address());
    (
        shell.start(&format!("serve --http off --resp {redis} --listen {lines} {options}")),
        redis,
        lines,
    )
}

/// A real Redis, and its address.
pub fn redis_server(shell: &Shell, options: &[&str]) -> (Running, String) {
    let (address, mut server) = (free_address(), Command::new("redis-server"));
    server.args([
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--port",
        address.split_once(':').unwrap().1,
    ]);
    (
        Running(
            server.args(options).current_dir(shell.path("")).stdout(Stdio::null()).spawn().unwrap(),
        ),
        address,
    )
}
