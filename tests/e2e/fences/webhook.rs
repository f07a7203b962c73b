//! `--webhook`, with a receiver on loopback that comes and goes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use serde_json::{Value, json};

use super::service::{crossings, depot, listener};
use crate::service::{Client, eventually, metric, serve, set};
use crate::shell::{Shell, free_address};

/// The bodies of the posts that were answered with success.
pub type Posts = Arc<Mutex<Vec<Value>>>;

/// Its port is closed once it is dropped.
pub struct Receiver(Arc<AtomicBool>, String, Option<JoinHandle<()>>);

fn read_post(socket: &TcpStream) -> Option<Value> {
    let mut reader = BufReader::new(socket);
    let head = Vec::from_iter(
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()),
    );
    let length =
        head.iter().find_map(|line| line.strip_prefix("content-length: "))?.parse().ok()?;
    assert_eq!(head[0], "POST /hook?token=1 HTTP/1.1");
    serde_json::from_reader(reader.take(length)).ok()
}

impl Receiver {
    /// Of its first seven posts it fails one, and hangs up on another.
    pub fn start(address: &str, posts: &Posts) -> Self {
        let (port, is_over, posts) =
            (TcpListener::bind(address).unwrap(), Arc::new(AtomicBool::new(false)), posts.clone());
        let has_ended = is_over.clone();
        let thread = std::thread::spawn(move || {
            for (number, mut socket) in
                port.incoming().flatten().take_while(|_| !has_ended.load(SeqCst)).enumerate()
            {
                let Some(post) = read_post(&socket).filter(|_| number != 6) else { continue };
                posts.lock().unwrap().extend((number != 1).then_some(post));
                let _ = write!(
                    socket,
                    "HTTP/1.1 {} -\r\nContent-Length: 0\r\n\r\n",
                    if number == 1 { 500 } else { 200 }
                );
            }
        });
        Self(is_over, address.to_owned(), Some(thread))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
        let _ = TcpStream::connect(&self.1);
        self.2.take().unwrap().join().unwrap();
    }
}

pub fn events(posts: &Posts) -> Vec<Value> {
    posts
        .lock()
        .unwrap()
        .iter()
        .flat_map(|post| post["events"].as_array().unwrap().clone())
        .collect()
}

pub fn last_number(posts: &Posts) -> Option<u64> {
    posts.lock().unwrap().last()?["events"].as_array()?.last()?["event"].as_u64()
}

#[test]
fn every_event_is_delivered_in_order_while_the_service_and_the_receiver_die_in_turn() {
    let (shell, hook, posts) = (Shell::new(), free_address(), Posts::default());
    let start = || {
        serve(
            &shell,
            &format!(
                "-w 2 --data data --checkpoint-bytes 20000 --webhook http://{hook}/hook?token=1"
            ),
        )
    };
    let ((mut service, mut address), mut receiver) =
        (start(), Some(Receiver::start(&hook, &posts)));
    Client::new(&address).ok(depot());
    for turn in 0..12 {
        let mut client = Client::new(&address);
        client.all_ok(crossings(0..1500));
        // These are in flight at the kill, so any number of them may count.
        client.send_all(crossings(0..500));
        if turn % 2 == 0 {
            drop(service);
            (service, address) = start();
        } else {
            (0..500).for_each(|_| _ = client.try_read());
            receiver = receiver.is_none().then(|| Receiver::start(&hook, &posts));
        }
    }
    Client::new(&address).ok(set("last", 0.0));
    let (mut stream, mut all) = (listener(&address, 0), Vec::<Value>::new());
    while all.last().is_none_or(|event| event["id"] != "last") {
        all.push(stream.try_read().unwrap());
    }
    assert!(all.len() > 18_000);
    let changes = all[..all.len() - 1].iter().zip(["enter", "leave"].iter().cycle());
    changes.for_each(|(event, change)| assert_eq!(event["change"], *change, "{event}"));
    eventually(|| last_number(&posts) == Some(all.len() as u64));
    let mut reached = 0;
    for event in events(&posts) {
        let number = event["event"].as_u64().unwrap() as usize;
        assert!(number <= reached + 1 && event == all[number - 1], "{event} after {reached}");
        reached = reached.max(number);
    }
    // A restart repeats at most the one post that was under way.
    assert!(events(&posts).len() <= all.len() + 6 * 1000);
}

#[test]
fn events_wait_on_disk_for_a_dead_receiver_and_a_loss_is_told() {
    for (options, is_lossy) in
        [("--data data", false), ("--data data --max-undelivered-bytes 100000", true), ("", true)]
    {
        let (shell, hook, http, posts) =
            (Shell::new(), free_address(), free_address(), Posts::default());
        let (service, address) = serve(
            &shell,
            &format!(
                "{options} --keep-events 100 --http {http} --webhook http://{hook}/hook?token=1"
            ),
        );
        let mut client = Client::new(&address);
        client.ok(depot());
        (0..60).for_each(|_| client.all_ok(crossings(0..1000)));
        eventually(|| {
            metric(&http, "webhook_lag_events") + metric(&http, "webhook_lost_events_total")
                == 60_000.0
        });
        let _receiver = Receiver::start(&hook, &posts);
        eventually(|| {
            last_number(&posts) == Some(60_000) && metric(&http, "webhook_lag_events") == 0.0
        });
        let lost = metric(&http, "webhook_lost_events_total") as u64;
        assert_eq!(lost > 0, is_lossy, "{options}");
        assert!(
            events(&posts)
                .iter()
                .map(|event| event["event"].as_u64().unwrap())
                .eq(lost + 1..=60_000)
        );
        assert_eq!(
            posts.lock().unwrap()[0]["lost"],
            if is_lossy { json!({"first": 1, "last": lost}) } else { Value::Null }
        );
        drop(client);
        service.signal("TERM");
        let outcome = service.wait();
        assert!(
            outcome.err.contains("has lost") == is_lossy && !outcome.err.contains("token"),
            "{}",
            outcome.err
        );
    }
}

#[test]
fn a_receiver_that_never_answers_holds_no_update_up() {
    let (shell, hook) = (Shell::new(), free_address());
    let port = TcpListener::bind(&hook).unwrap();
    let (_service, address) =
        serve(&shell, &format!("--keep-events 10 --webhook http://{hook}/hook?token=1"));
    let mut client = Client::new(&address);
    client.all_ok([depot(), set("b", 0.0)]);
    let (mut socket, _) = port.accept().unwrap();
    assert_eq!(read_post(&socket).unwrap()["events"][0]["id"], "b");
    client.all_ok(crossings(0..2000));
    // The first post is still waiting.
    socket.set_nonblocking(true).unwrap();
    assert_eq!(socket.read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    shell.refuses("serve --webhook ftp://127.0.0.1/", &["http or https"]);
}
