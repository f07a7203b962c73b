//! `fence`, against a plain replay.

use std::collections::BTreeMap;

use rand::RngExt;
use serde_json::json;

use super::model::{Event, Town};
use crate::shell::Shell;

/// Writes the fences to `f`, and the reports to `u` and, split by id, to `u0` and `u1`.
fn write_case(shell: &Shell, town: &mut Town, reports: usize, a_second: f64) {
    let mut rows = String::new();
    for _ in 0..30 {
        let (fence, area) = (town.fence_id(), town.area());
        rows += &format!("{}\n", area.keys(json!({"id": fence})));
        town.fences.entry(fence).or_default().push(area);
    }
    let mut texts = [const { String::new() }; 3];
    for _ in 0..reports {
        town.now += i64::from(town.random.random_bool(1.0 / a_second));
        let report = town.report();
        let half = usize::from(*report.0.as_bytes().last().unwrap() % 2);
        [half, 2].into_iter().for_each(|file| texts[file] += &format!("{}\n", report.row()));
    }
    shell.file("f", rows).file("u0", &texts[0]).file("u1", &texts[1]).file("u", &texts[2]);
}

fn printed(events: &[Event], wants_counts: bool) -> String {
    let mut counts = BTreeMap::new();
    let line = |Event { time, fence, change, id }: &Event| {
        let count = counts.entry(fence.clone()).or_insert(0);
        *count += if *change == "enter" { 1 } else { -1 };
        if wants_counts {
            format!("{time},{fence},{count}\n")
        } else {
            format!("{time},{fence},{change},{id}\n")
        }
    };
    let header = if wants_counts { "time,fence,count\n" } else { "time,fence,change,id\n" };
    header.to_owned() + &String::from_iter(events.iter().map(line))
}

#[track_caller]
fn assert_same(found: &str, due: &str, case: &str) {
    let first = found.lines().zip(due.lines()).enumerate().find(|(_, (found, due))| found != due);
    assert_eq!((first, found.len()), (None, due.len()), "{case}");
}

#[test]
fn events_and_counts_are_those_of_a_plain_replay() {
    for seed in 0..12 {
        let (shell, mut town) = (Shell::new(), Town::new(seed, [8, 60, 300][seed as usize % 3]));
        town.ttl = (seed % 2 == 1).then_some(9);
        // The longest takes several epochs.
        write_case(
            &shell,
            &mut town,
            if seed == 11 { 70_000 } else { 3000 },
            [1.5, 12.0][seed as usize / 6],
        );
        let ttl = town.ttl.map(|ttl| format!("--ttl {ttl}")).unwrap_or_default();
        for (dwell, workers) in [(0, 1), (0, 3), (4, 2), (9, 1)] {
            let command = format!(
                "fence --updates u --fences f --fields speed {ttl} --dwell {dwell} -w {workers}"
            );
            let (due, case) = (town.events_with(dwell), format!("seed {seed}: {command}"));
            assert!(due.len() > 20, "{case}");
            assert_same(&shell.output(&command), &printed(&due, false), &case);
            assert_same(
                &shell.output(&format!("{command} --emit counts")),
                &printed(&due, true),
                &case,
            );
        }
    }
}

#[test]
fn two_processes_print_what_one_does() {
    let (shell, mut town) = (Shell::new(), Town::new(3, 100));
    town.ttl = Some(20);
    write_case(&shell, &mut town, 5000, 5.0);
    for options in ["", "--dwell 3", "--emit counts"] {
        let common = format!("fence --fields speed --ttl 20 {options}");
        shell.hosts(2);
        let second = shell.start(&format!("{common} --hostfile hosts -w 2 -p 1 --updates u1"));
        let found =
            shell.output(&format!("{common} --hostfile hosts -w 2 --updates u0 --fences f"));
        assert_same(
            &found,
            &shell.output(&format!("{common} --updates u0 u1 --fences f")),
            options,
        );
        assert!(found.lines().count() > 500);
        second.wait().assert(0, &[]);
    }
}

#[test]
fn a_live_stream_has_its_events_before_it_ends() {
    let shell = Shell::new();
    let mut running =
        shell.file("f", "id,x,y,radius\ndepot,0,0,5\n").start("fence --updates - --fences f");
    let lines = running.lines();
    std::io::Write::write_all(
        running.0.stdin.as_mut().unwrap(),
        b"id,time,x,y\na,1,3,4\na,2,3,5\n",
    )
    .unwrap();
    let heard = [(); 3].map(|()| lines.recv_timeout(crate::shell::PATIENCE).unwrap());
    assert_eq!(heard, ["time,fence,change,id", "1,depot,enter,a", "2,depot,leave,a"]);
    running.wait().assert(0, &[]);
}

#[test]
fn fences_on_the_sphere_span_the_antimeridian_and_the_pole() {
    let shell = Shell::new();
    let fences = "id,within,lon,lat,radius,min_lon,min_lat,max_lon,max_lat\n\
        polygon,\"POLYGON ((170 -5, 190 -5, 190 5, 170 5, 170 -5))\",,,,,,,\n\
        circle,,180,0,200000,,,,\nbox,,,,,179,-1,-179,1\npole,,0,90,200000,,,,\n";
    let updates =
        "id,time,lon,lat\n=a,1,179.5,0\n=a,2,-180,0\n=a,3,-179.5,0\n=a,4,-170,5\n=a,5,-120,89\n";
    let due = "time,fence,change,id\n1,box,enter,'=a\n1,circle,enter,'=a\n1,polygon,enter,'=a\n\
        4,box,leave,'=a\n4,circle,leave,'=a\n5,polygon,leave,'=a\n5,pole,enter,'=a\n";
    assert_eq!(
        shell.file("f", fences).file("u", updates).output("fence --updates u --fences f"),
        due
    );
}

#[test]
fn a_row_that_is_no_fixed_area_is_refused() {
    let shell = Shell::new();
    shell.file("u", "id,x,y\na,0,0\n");
    for rows in ["id,x,y\nf,0,0\n", "id,x,y,radius,k\nf,0,0,1,3\n", "id,of,radius\nf,a,1\n"] {
        shell.file("f", rows).refuses("fence --updates u --fences f", &["line 2", "fence"]);
    }
}
