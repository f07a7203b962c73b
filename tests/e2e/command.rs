//! `run`, `generate` and `demo` as a user calls them.

use std::io::{Read, Write};

use crate::model::{Case, updates_csv};
use crate::shell::{PATIENCE, Shell};

const RUN: &str = "run --updates u --queries q";

#[test]
fn every_topology_and_worker_count_prints_what_brute_force_does() {
    for (seed, ttl) in [(0, None), (3, Some(2)), (4, Some(1))] {
        let (shell, case) = (Shell::new(), Case::new(seed, ttl));
        shell.file("u", updates_csv(case.space, &case.reports)).file("q", &case.queries);
        let ttl = ttl.map(|ttl| format!("--ttl {ttl}")).unwrap_or_default();
        for (topology, workers) in
            nearflow::Topology::ALL.iter().flat_map(|topology| [(topology, 1), (topology, 4)])
        {
            let printed = shell.output(&format!("{RUN} {ttl} --topology {topology} -w {workers}"));
            assert!(printed == case.answers, "seed {seed}, {topology}, {workers} workers");
        }
    }
}

#[test]
fn a_bad_row_is_named_by_file_line_column_and_value() {
    let shell = Shell::new();
    shell.file("q", "id,lon,lat\nq,0,0\n");
    let long = format!("{},1,1,1,", "x".repeat(257));
    let cases = [
        ("a,1,1.3,103.8,", ["column 4 (lat)", "\"103.8\"", "swapped"]),
        ("a,1,east,1,", ["column 3 (lon)", "\"east\"", "not a number"]),
        ("a,1,inf,1,", ["column 3 (lon)", "\"inf\"", "finite"]),
        ("a,soon,1,1,", ["column 2 (time)", "\"soon\"", "--time-format"]),
        ("a,1,1,1,move", ["column 5 (op)", "\"move\"", "delete"]),
        (",1,1,1,", ["column 1 (id)", "\"\"", "1 to 256 bytes"]),
        (&long, ["column 1 (id)", "xxx", "1 to 256 bytes"]),
        ("a,1,1,5,2,5", ["6 cells", "5 columns", "a 1 1 5 2 5"]),
        ("\"a\"b,1,1,1,", ["cell 1", "closing quote", ""]),
    ];
    for (row, parts) in cases {
        shell.file("u", format!("id,time,lon,lat,op\r\nok,0,0,0,\r\n\r\n{row}\r\n"));
        shell.refuses(RUN, &[&["u: line 4"][..], &parts].concat());
        let skipping = shell.start(&format!("{RUN} --skip-bad")).wait();
        skipping.assert(0, &["1 bad row skipped", "line 4"]);
        assert!(skipping.out.ends_with(",q,1,ok,0.0\n"));
    }
}

#[test]
fn wrong_calls_and_bad_queries_are_refused_by_name() {
    let shell = Shell::new();
    shell.file("u", "id,x,y\na,0,0\n").file("q", "x,y\n0,0\n");
    for (options, part) in [
        ("-k 0", "k must be"),
        ("-w 0", "workers"),
        ("--ttl soon", "span"),
        ("--chi 2", "chi does not apply"),
        ("--theta 9 --xi 5", "half"),
        ("--columns x=z", "no column \"z\""),
        ("-o u", "is an input"),
    ] {
        shell.refuses(&format!("{RUN} {options}"), &[part]);
    }
    shell.refuses("run --updates missing --queries q", &["missing"]);
    shell.refuses("run --updates - --queries -", &["standard input"]);
    let queries = [
        ("x,y,k\n0,0,0", "k must be"),
        ("x,y,k\n0,0,1.5", "k must be"),
        ("x,y,radius\n0,0,-1", "radius"),
        ("x,y,of\n0,0,a", "only one of"),
        ("id,x,y\nq,,", "needs a position"),
        ("x,y\n2e150,0", "1e150"),
        ("min_x,min_y,max_x,max_y\n1,0,0,0", "above the maximum"),
    ];
    for (rows, part) in queries {
        shell.file("q", rows).refuses(RUN, &[part]);
    }
    shell.file("u", "x,y\n0,1000").file("q", "lon,lat\n0,0").refuses(RUN, &["must agree"]);
}

#[test]
fn rows_without_a_position_are_skipped_and_counted() {
    let shell = Shell::new();
    shell
        .file("u", "lon,lat,note\n,,a\nNA,NA,b\nnull,1,c\n181,91,d\n181,0,e\n")
        .file("q", "lon,lat\n-179,0\n");
    let outcome = shell.start(RUN).wait();
    outcome.assert(0, &["4 rows skipped"]);
    assert_eq!(outcome.out, "time,query,rank,id,distance\n,1,1,5,0.0\n");
}

#[test]
fn a_live_stream_is_answered_as_its_time_advances() {
    let shell = Shell::new();
    shell.file("q", "id,time,x,y\nq,10,0,0\nr,30,0,0\n");
    let mut run = shell.start("run --updates - --queries q --lateness 5");
    let (lines, mut input) = (run.lines(), run.0.stdin.take().unwrap());
    // The report at 9 is out of order but within the lateness.
    input.write_all(b"id,time,x,y\na,8,1,0\nb,14,5,0\na,9,2,0\nb,16,6,0\n").unwrap();
    assert_eq!([(); 2].map(|()| lines.recv_timeout(PATIENCE).unwrap())[1], "10,q,1,a,2.0");
    input.write_all(b"a,3,9,0\nc,4,7,0\n").unwrap();
    drop(input);
    assert_eq!(lines.iter().collect::<Vec<_>>(), ["30,r,1,a,2.0", "30,r,2,b,6.0", "30,r,3,c,7.0"]);
    run.wait().assert(0, &["2 rows arrived late"]);
}

#[test]
fn live_queries_are_answered_one_by_one() {
    let shell = Shell::new();
    shell.file("u", "id,x,y\na,3,4\n");
    let mut run = shell.start("run --updates u --queries - --format jsonl");
    let (lines, mut input) = (run.lines(), run.0.stdin.take().unwrap());
    input.write_all(b"{\"x\":0,\"y\":0}\n").unwrap();
    assert!(lines.recv_timeout(PATIENCE).unwrap().ends_with(r#"[{"id":"a","distance":5.0}]}"#));
    input.write_all(b"{\"x\":0,\"y\":0,\"radius\":1}\n").unwrap();
    assert!(lines.recv_timeout(PATIENCE).unwrap().ends_with("[]}"));
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let shell = Shell::new();
    shell.output("generate uniform --objects 20000 --updates u --queries q");
    let mut run = shell.start(RUN);
    run.0.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    let outcome = run.wait();
    assert!(outcome.status == Some(0) && !outcome.err.contains("error"), "{outcome:?}");
}

#[test]
fn workloads_follow_their_seed() {
    let shell = Shell::new();
    let [first, again, other] = [1, 1, 2].map(|seed| {
        shell.output(&format!("generate skewed --objects 1000 --ticks 2 --seed {seed}"))
    });
    assert!(first == again && first != other);
    assert_eq!(first.lines().count(), 1 + 1000 + 2 * 100);
    let central = |line: &&str| {
        line.split(',').skip(2).all(|value| (value.parse::<f64>().unwrap() - 0.5).abs() < 0.08)
    };
    assert!((650..760).contains(&first.lines().skip(1).take(1000).filter(central).count()));
}

#[test]
fn the_demo_shows_answers_and_rates() {
    let shown = Shell::new().output("demo --vehicles 2000 --ticks 2");
    assert_eq!(shown.lines().filter(|line| line.ends_with(" m")).count(), 6, "{shown}");
    assert!(shown.contains("moves a second") && shown.contains("queries a second"));
}

#[test]
fn options_of_comparison_topologies_are_only_in_the_long_help() {
    let shell = Shell::new();
    for command in ["run", "watch", "serve", "demo"] {
        let [short, long] = ["-h", "--help"].map(|help| shell.output(&format!("{command} {help}")));
        for option in ["--chi", "--direct", "--segments", "--block", "--sub-block"] {
            assert!(long.contains(option) && !short.contains(option), "{command} {option}");
        }
        assert!(short.contains("--workers"));
    }
}
