//! kiddo, rstar and SciPy as sides of a race. Each method runs in a process that times itself.

#[path = "../trees/src/pipe.rs"]
pub mod pipe;

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::WORKERS;
use crate::binary::trees;
use crate::events::{Asking, Digest, Events};
use crate::race::{Side, race, report};
use pipe::{receive, send};

const METHODS: [&str; 4] = ["kiddo rebuilt", "kiddo in place", "rstar rebuilt", "rstar in place"];

struct Peer {
    method: &'static str,
    process: Child,
}

impl Peer {
    fn of_trees(method: &'static str, events: &Events) -> Self {
        let mut command = trees();
        command.args(["ticks", method, &format!("{:?}", events.asking)]);
        Self::start(method, command, events)
    }

    fn start(method: &'static str, mut command: Command, events: &Events) -> Self {
        command.args([events.k, WORKERS].map(|number| number.to_string()));
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        send(process.stdin.as_mut().unwrap(), &events.start);
        receive::<u64>(process.stdout.as_mut().unwrap()).expect("the first tree is built");
        Self { method, process }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        let _ = self.process.wait();
    }
}

impl Side for Peer {
    fn name(&self) -> &'static str {
        self.method
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        limit: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (movers, targets): (Vec<_>, Vec<_>) =
            events.ticks[number].moves.iter().copied().unzip();
        let input = self.process.stdin.as_mut().unwrap();
        send(input, &[u64::try_from(limit.as_nanos()).unwrap_or(u64::MAX)]);
        send(input, &movers);
        send(input, &targets);
        send(input, &events.ticks[if events.asking == Asking::Same { 0 } else { number }].points);
        let output = self.process.stdout.as_mut().unwrap();
        let time = Duration::from_nanos(receive::<u64>(output).expect("the peer replies").pop()?);
        let digests = receive::<[u64; 2]>(output).expect("the peer sends its answers").into_iter();
        Some((time, digests.map(|[sum, bits]| Digest(sum, f64::from_bits(bits))).collect()))
    }
}

/// Every method, with the likely best first so that the others can give up early.
pub fn all(events: &Events) -> Vec<Box<dyn Side>> {
    let mut methods = METHODS.to_vec();
    if events.asking == Asking::Afresh {
        methods.retain(|method| method.ends_with("rebuilt"));
    } else if events.ticks[0].moves.len() * 5 < events.start.len() {
        methods.swap(0, 1);
    }
    methods.into_iter().map(|method| Box::new(Peer::of_trees(method, events)) as _).collect()
}

/// SciPy's tree, if `python3` has it.
pub fn scipy(events: &Events) -> Option<Box<dyn Side>> {
    let import = Command::new("python3").args(["-c", "import scipy"]).output();
    import.ok().filter(|import| import.status.success())?;
    let mut command = Command::new("python3");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/scipy/ticks.py"));
    Some(Box::new(Peer::start("SciPy", command, events)))
}

/// Races `ours` against every peer, prints a line, and returns the best peer and its time.
pub fn against_peers(title: &str, events: &Events, ours: impl Side) -> (&'static str, f64) {
    let mut sides: Vec<Box<dyn Side + '_>> = vec![Box::new(ours)];
    // The variable is for profiling nearflow alone.
    sides.extend(std::env::var_os("NO_PEERS").is_none().then(|| all(events)).into_iter().flatten());
    let results = race(events, sides, 1);
    let peer = results[1..]
        .iter()
        .copied()
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap_or(("no peer", f64::NAN));
    report(title, results[0].1, peer);
    peer
}
