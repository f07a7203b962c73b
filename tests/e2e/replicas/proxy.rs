//! The network between replicas, in which a test can cut links. What is sent over a cut arrives once it has healed.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};

use serde_json::Value;

use super::group::Group;
use crate::shell::free_address;

#[derive(Default)]
struct Cuts {
    /// From one replica to another.
    links: Mutex<Vec<(usize, usize)>>,
    changed: Condvar,
    is_over: AtomicBool,
}

pub struct Network(Arc<Cuts>, Vec<String>);

impl Network {
    /// Takes the addresses in the group's file, and has the replicas listen behind them.
    pub fn between(group: &mut Group) -> Self {
        let all = Arc::new(Cuts::default());
        for (callee, member) in group.members.iter_mut().enumerate() {
            let (port, behind, cuts) =
                (TcpListener::bind(&member.address).unwrap(), free_address(), all.clone());
            member.options += &format!(" --replica-listen {behind}");
            std::thread::spawn(move || {
                for socket in port.incoming().flatten().take_while(|_| !cuts.is_over.load(SeqCst)) {
                    let (behind, cuts) = (behind.clone(), cuts.clone());
                    std::thread::spawn(move || relay(&socket, &behind, callee, &cuts));
                }
            });
        }
        Self(all, group.members.iter().map(|member| member.address.clone()).collect())
    }

    /// Cuts these, and heals all others.
    pub fn cut(&self, links: impl IntoIterator<Item = (usize, usize)>) {
        *self.0.links.lock().unwrap() = links.into_iter().collect();
        self.0.changed.notify_all();
    }

    pub fn isolate(&self, n: usize) {
        self.cut((0..3).flat_map(|other| [(n, other), (other, n)]));
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.cut([]);
        self.0.is_over.store(true, SeqCst);
        self.1.iter().for_each(|address| drop(TcpStream::connect(address)));
    }
}

/// The caller's hello says who it is.
fn relay(mut front: &TcpStream, behind: &str, callee: usize, cuts: &Cuts) -> io::Result<()> {
    let mut hello = vec![0; 10];
    front.read_exact(&mut hello)?;
    front.take(u16::from_le_bytes([hello[8], hello[9]]).into()).read_to_end(&mut hello)?;
    let caller =
        serde_json::from_slice::<Value>(&hello[10..])?["process"].as_u64().unwrap() as usize;
    let back = TcpStream::connect(behind)?;
    front.set_nodelay(true).and(back.set_nodelay(true))?;
    let pass = |from: &mut dyn Read, mut to: &TcpStream, link: (usize, usize)| {
        let mut bytes = vec![0; 1 << 16];
        loop {
            let length = from.read(&mut bytes).unwrap_or(0);
            drop(
                cuts.changed.wait_while(cuts.links.lock().unwrap(), |links| links.contains(&link)),
            );
            if length == 0 || to.write_all(&bytes[..length]).is_err() {
                return to.shutdown(Shutdown::Write);
            }
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| pass(&mut &back, front, (callee, caller)));
        pass(&mut hello.chain(front), &back, (caller, callee))
    })
}
