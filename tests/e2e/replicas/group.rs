//! Starting and stopping a group's replicas, each of which has its messages in a file.

use std::fs::File;
use std::io::{BufReader, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::service::{Client, eventually};
use crate::shell::{Running, Shell, free_address};

pub struct Member {
    /// Where the others reach it.
    pub address: String,
    pub json: String,
    pub redis: String,
    pub http: String,
    /// Its own, after those of the group.
    pub options: String,
    pub process: Option<Running>,
}

pub struct Group {
    pub members: Vec<Member>,
    pub options: String,
    pub shell: Shell,
}

/// A connection that gives up, unless none can be made.
pub fn try_connect(address: &str) -> Option<Client> {
    let socket = TcpStream::connect(address).ok()?;
    socket.set_read_timeout(Some(Duration::from_secs(8))).and(socket.set_nodelay(true)).ok()?;
    Some(Client(BufReader::new(socket)))
}

/// Sends a request until it is taken.
#[track_caller]
pub fn insist(address: &str, request: Value) -> Value {
    let mut reply = Value::Null;
    eventually(|| {
        reply = try_connect(address)
            .and_then(|mut client| client.try_call(&request))
            .unwrap_or_default();
        assert!(reply["ok"] != false || reply["retry"] == true, "{request}: {reply}");
        reply["ok"] == true
    });
    reply
}

impl Group {
    /// Writes the file of three replicas, and starts none.
    pub fn planned(options: &str) -> Self {
        let mut group =
            Self { members: Vec::new(), options: options.to_owned(), shell: Shell::new() };
        (0..3).for_each(|_| _ = group.plan());
        group
    }

    pub fn started(options: &str) -> Self {
        let mut group = Self::planned(options);
        group.start_all();
        group
    }

    /// Gives one more replica a line in the file, and returns its number.
    pub fn plan(&mut self) -> usize {
        let ([address, json, redis, http], number) =
            ([(); 4].map(|()| free_address()), self.members.len());
        writeln!(self.appending("replicas"), "{address}").unwrap();
        let options = format!("-w {}", 1 + number % 2);
        self.members.push(Member { address, json, redis, http, options, process: None });
        number
    }

    fn appending(&self, name: &str) -> File {
        File::options().create(true).append(true).open(self.shell.path(name)).unwrap()
    }

    pub fn words(&self, n: usize) -> String {
        let Member { json, redis, http, options, .. } = &self.members[n];
        format!(
            "serve --replicas replicas -r {n} --data data{n} --listen {json} --resp {redis} --http {http} {} {options}",
            self.options
        )
    }

    pub fn command(&self, n: usize) -> Command {
        let mut command = self.shell.command(&self.words(n));
        command.stderr(self.appending(&format!("messages{n}")));
        command
    }

    pub fn start(&mut self, n: usize) {
        self.members[n].process = Some(Running(self.command(n).spawn().unwrap()));
    }

    pub fn start_all(&mut self) {
        (0..3).for_each(|n| self.start(n));
        (0..3).for_each(|n| self.wait_for(n));
    }

    /// Waits until a replica votes, and is current.
    pub fn wait_for(&self, n: usize) {
        eventually(|| self.voters(n).contains(&self.members[n].address));
        self.insist(n, json!({"op": "get", "id": "any"}));
    }

    pub fn voters(&self, n: usize) -> Vec<String> {
        serde_json::from_value(self.status(n)["replicas"].take()).unwrap()
    }

    pub fn kill(&mut self, n: usize) {
        self.members[n].process = None;
    }

    pub fn lose_folder(&mut self, n: usize) {
        self.kill(n);
        std::fs::remove_dir_all(self.shell.path(&format!("data{n}"))).unwrap();
    }

    pub fn signal(&self, n: usize, name: &str) {
        self.members[n].process.as_ref().unwrap().signal(name);
    }

    #[track_caller]
    pub fn insist(&self, n: usize, request: Value) -> Value {
        insist(&self.members[n].json, request)
    }

    pub fn status(&self, n: usize) -> Value {
        self.insist(n, json!({"op": "status"}))
    }

    pub fn client(&self, n: usize) -> Client {
        Client::new(&self.members[n].json)
    }

    /// None that runs may be frozen.
    pub fn leader(&self) -> usize {
        let (running, mut leader) = (|&n: &usize| self.members[n].process.is_some(), None);
        eventually(|| {
            leader = (0..self.members.len())
                .filter(running)
                .find(|&n| self.status(n)["role"] == "leader");
            leader.is_some()
        });
        leader.unwrap()
    }

    /// The leader, and the two others.
    pub fn roles(&self) -> [usize; 3] {
        let leader = self.leader();
        [0, 1, 2].map(|step| (leader + step) % 3)
    }

    pub fn messages(&self, n: usize) -> String {
        std::fs::read_to_string(self.shell.path(&format!("messages{n}"))).unwrap_or_default()
    }

    pub fn addresses(&self, numbers: impl IntoIterator<Item = usize>) -> String {
        Vec::from_iter(numbers.into_iter().map(|n| &*self.members[n].json)).join(",")
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for n in 0..self.members.len() {
                let messages = self.messages(n);
                let lines = Vec::from_iter(messages.lines());
                eprintln!("replica {n}:\n{}", lines[lines.len().saturating_sub(20)..].join("\n"));
            }
        }
    }
}
