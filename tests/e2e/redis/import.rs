//! `nearflow import-redis`.

use serde_json::json;

use super::client::{Redis, redis_server, serve};
use crate::shell::Shell;

#[test]
#[ignore = "needs redis-server"]
fn the_geo_keys_of_every_database_are_copied_and_no_others() {
    let shell = Shell::new();
    shell.file("password", "pass\n").file("secret", "open sesame");
    let (_server, from) = redis_server(&shell, &["--requirepass", "pass"]);
    let (_service, to, _) = serve(&shell, "--secret-file secret");
    let (mut theirs, mut ours) = (Redis::new(&from), Redis::new(&to));
    ours.call("AUTH 'open sesame'");
    let script = r#"AUTH pass|SET text 1|ZADD board 7 ann|ZADD seen 1790000000000 ann|ZADD mixed 4e15 a 0.5 b
        |SELECT 2|GEOADD "\xac\x1f" 13.4 52.5 "\xed"|EXPIRE "\xac\x1f" 5000|SELECT 0"#;
    script.split('|').for_each(|command| drop(theirs.call(command.trim())));
    for n in 0..3000 {
        assert_eq!(
            theirs.call(&format!("GEOADD k{} {} {} m{n}", (n - 2500).max(0), n % 170, n % 80)),
            1
        );
    }
    let import = |options: &str| {
        let secrets = "--from-password-file password --secret-file secret";
        shell.start(&format!("import-redis --from {from} --to {to} {secrets}{options}")).wait()
    };
    import("").assert(0, &["copied 501 keys with 3001 members", "over 3 sorted sets"]);
    assert_eq!(ours.call("DBSIZE"), 500);
    for command in [
        "ZRANGE k0 0 -1 WITHSCORES",
        "ZRANGE k499 0 -1",
        "TTL k0",
        "SELECT 2",
        r#"ZSCORE "\xac\x1f" "\xed""#,
    ] {
        assert_eq!(ours.call(command), theirs.call(command), "{command}");
    }
    assert!((4000..=5000).contains(&ours.call(r#"TTL "\xac\x1f""#).as_u64().unwrap()));

    ours.call("SELECT 0");
    ours.call("GEOADD k7 1 1 own");
    import(" --match k7").assert(1, &["\"k7\" of database 0", "--replace"]);
    assert_eq!(ours.call("ZCARD k7"), 2);
    import(" --match k7 --replace").assert(0, &["copied 1 keys"]);
    assert_eq!(ours.call("ZRANGE k7 0 -1"), json!(["m2507"]));
    theirs.call(&format!("GEOADD long 1 1 {}", "x".repeat(300)));
    import(" --match long").assert(1, &["fewer than 256 bytes"]);
    shell.refuses(&format!("import-redis --from {from} --to {to}"), &["NOAUTH"]);
}

#[test]
fn a_wrong_address_is_named() {
    let shell = Shell::new();
    let (_service, resp, lines) = serve(&shell, "");
    drop(Redis::new(&resp));
    shell.refuses(&format!("import-redis --from {resp} --to {resp}"), &["is nearflow"]);
    shell
        .start(&format!("import-redis --from {lines} --to {resp}"))
        .wait()
        .assert(1, &[&lines, "as Redis does"]);
}
