//! `backup` and `restore`.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use serde_json::json;

use crate::redis::{self, Redis};
use crate::service::{Client, eventually, serve, set};
use crate::shell::{Running, Shell};

fn cluster(shell: &Shell, folder: &str, processes: usize) -> (Vec<Running>, Vec<String>) {
    shell.hosts(processes);
    let options =
        |p| format!("-w 1 --hostfile hosts -p {p} --data {folder}{p} --checkpoint-bytes 1500");
    (0..processes).map(|p| serve(shell, &options(p))).unzip()
}

#[test]
fn a_backup_of_a_busy_cluster_is_of_one_moment_and_restores_to_any_size() {
    let shell = Shell::new();
    let (services, addresses) = cluster(&shell, "data", 3);
    let (acknowledged, mut least) = (AtomicUsize::new(0), Vec::new());
    let id = |number: usize| format!("{number:05}");
    std::thread::scope(|scope| {
        // Each step adds a number through one process, and deletes an older one through the next.
        scope.spawn(|| {
            let mut clients = Vec::from_iter(addresses.iter().map(|address| Client::new(address)));
            for number in 10..9000 {
                let requests =
                    [set(&id(number), 1.0), json!({"op": "delete", "id": id(number - 10)})];
                for (turn, request) in (number..).zip(requests) {
                    clients[turn % 3].try_call(&request)?;
                }
                acknowledged.store(number, SeqCst);
            }
            Some(())
        });
        let _services = services;
        for backup in 0..3 {
            eventually(|| acknowledged.load(SeqCst) > 30 * (backup + 1));
            least.push(acknowledged.load(SeqCst));
            shell.output(&format!("backup backup{backup} --from {}", addresses.join(",")));
        }
        shell.refuses(&format!("backup part --from {}", addresses[1]), &["has 3 processes"]);
        shell.refuses(&format!("backup backup0 --from {}", addresses[1]), &["not empty"]);
        shell.start("restore data0 data1 data2 --to early").wait().assert(1, &["another service"]);
    });
    shell.refuses("restore data0 data2 --to part", &["has 3 processes", "[0, 2]"]);
    shell.refuses("restore backup0 backup1 --to part", &["different data sets"]);
    shell.refuses("restore backup0 --to data0", &["not empty"]);
    shell.refuses("restore nowhere --to part", &["nowhere"]);
    least.push(acknowledged.load(SeqCst));
    let sources = [("backup0", 1), ("backup1", 2), ("backup2", 3), ("data2 data0 data1", 2)];
    for (round, ((sources, processes), least)) in sources.into_iter().zip(least).enumerate() {
        let folders = Vec::from_iter((0..processes).map(|p| format!("new{round}-{p}")));
        shell.output(&format!("restore {sources} --to {}", folders.join(" ")));
        let (_services, addresses) = cluster(&shell, &format!("new{round}-"), processes);
        let ids = Client::new(&addresses[processes - 1]).ids();
        let last: usize = ids.last().unwrap().parse().unwrap();
        assert!(last >= least && (10..=11).contains(&ids.len()), "{ids:?} after {least}");
        assert_eq!(ids, Vec::from_iter((last + 1 - ids.len()..=last).map(id)));
    }
}

#[test]
fn a_backup_keeps_keys_kinds_expiry_and_deletes_and_needs_the_secret() {
    let shell = Shell::new();
    shell.file("secret", "open sesame");
    let (_service, port, address) = redis::serve(&shell, "--data data --secret-file secret");
    let (mut keys, mut client) = (Redis::new(&port), Client::new(&address));
    keys.call("AUTH 'open sesame'");
    keys.call("GEOADD taxis 1 1 a 2 2 b 3 3 c");
    client.ok(json!({"op": "auth", "secret": "open sesame"}));
    // More than one piece of a backup.
    client.all_ok(
        (0..3000).map(|n| json!({"op": "set", "id": format!("{n:0100}"), "lon": 9, "lat": 9})),
    );
    client.ok(json!({"op": "set", "id": "brief", "kind": "van", "lon": 0, "lat": 0, "ttl": 1}));
    client.ok(json!({"op": "set", "id": "long", "kind": "van", "lon": 0, "lat": 0, "ttl": 900}));
    client.ok(json!({"op": "delete", "id": "gone"}));
    shell.refuses(&format!("backup copy --from {address}"), &["authenticate first"]);
    shell.output(&format!("backup copy --from {address} --secret-file secret"));

    shell.output("restore copy --to two0 two1");
    shell.hosts(2);
    let services =
        [0, 1].map(|p| redis::serve(&shell, &format!("--hostfile hosts -p {p} --data two{p}")));
    assert_eq!(Redis::new(&services[0].1).call("ZCARD taxis"), 3);
    let mut client = Client::new(&services[1].2);
    client.ok(
        json!({"op": "set", "id": "gone", "kind": "van", "lon": 0, "lat": 0, "time": 1_000_000}),
    );
    let vans = json!({"op": "query", "lon": 0, "lat": 0, "kind": "van"});
    eventually(|| {
        client.call(vans.clone())["neighbors"] == json!([{"id": "long", "distance": 0.0}])
    });
    let all = client.call(json!({"op": "query", "lon": 0, "lat": 0, "k": 9999}));
    assert_eq!(all["neighbors"].as_array().unwrap().len(), 3004);

    let (_in_memory, address) = serve(&shell, "");
    drop(Client::new(&address));
    shell.refuses(&format!("backup none --from {address}"), &["without --data"]);
}
