//! The lab's commands do what they say, and explain what they cannot do.

use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::{Lab, TRIANGLE, wait_until};

#[test]
fn exec_passes_on_arguments_and_the_exit_status() {
    let lab = Lab::from_edges("a-b");
    assert!(lab.run("lab exec b:lan ip -brief address").contains("198.18.2.2/24"));
    let status = lab.eddy("lab exec a sh -c").arg("exit 7").status().unwrap();
    assert_eq!(status.code(), Some(7));
}

#[test]
fn status_follows_cuts_however_the_link_is_named() {
    let lab = Lab::from_edges(TRIANGLE);
    let states = || [0, 1, 2].map(|link| lab.status()["links"][link]["state"].clone());
    lab.cut("b a --one-way");
    lab.cut("c:b --silent");
    lab.cut("2");
    assert_eq!(states(), ["one_way", "silent", "cut"]);
    assert_eq!(lab.status()["links"][0]["from"], "b:a");
    lab.restore("a c");
    assert_eq!(states(), ["one_way", "silent", "whole"]);
    lab.restore("");
    assert_eq!(states(), ["whole"; 3]);
}

#[test]
fn a_one_way_cut_drops_only_what_the_named_end_sends() {
    let lab = Lab::from_edges("a-b");
    let received = |router: &str, port: &str| -> u64 {
        let file = format!("/sys/class/net/{port}/statistics/rx_packets");
        lab.run(&format!("lab exec {router} cat {file}")).trim().parse().unwrap()
    };
    lab.cut("a:b --one-way");
    let (at_a, at_b) = (received("a", "b"), received("b", "a"));
    wait_until("a has heard more hellos", || received("a", "b") > at_a + 5);
    assert_eq!(received("b", "a"), at_b);
}

#[test]
fn a_router_stops_and_starts_again() {
    let lab = Lab::from_edges("a-b");
    for stop in ["lab stop b", "lab stop b --kill"] {
        lab.run(stop);
        assert!(lab.status()["routers"][1]["pid"].is_null());
        wait_until("a misses b", || !lab.is_up("a:b"));
        lab.run("lab start b");
        wait_until("a hears b", || lab.is_up("a:b"));
    }
}

#[test]
fn a_mistake_is_explained_and_harms_nothing() {
    let lab = Lab::from_edges("a-b b-c");
    for (words, complaint) in [
        ("lab up net.toml", "eddy lab down"),
        ("lab cut a c", "no link joins a and c"),
        ("lab cut 2", "there is no link 2"),
        ("lab cut a", "name a link by"),
        ("lab cut a:lan", "not the end of a link"),
        ("lab cut a:east", "east"),
        ("lab exec a:b true", "the hosts are a:lan, b:lan, c:lan"),
        ("lab start a", "already running"),
        ("lab stop paris", "paris"),
    ] {
        let error = lab.error(words);
        assert!(error.contains(complaint) && error.lines().count() == 1, "{words}: {error}");
    }
    lab.ping("a:lan", "198.18.3.2");
}

#[test]
fn a_missing_lab_tool_or_privilege_comes_with_its_cure() {
    let lab = Lab::empty();
    assert!(lab.error("lab cut 0").contains("eddy lab up"));

    let no_tools = lab.eddy("demo").env("PATH", lab.runtime()).output().unwrap();
    assert!(String::from_utf8_lossy(&no_tools.stderr).contains("apt-get install iproute2"), "{no_tools:?}");

    // A copy, since the build folder may be closed to other users.
    let copy = lab.runtime().with_file_name("eddy");
    let installed = Command::new("install").arg(env!("CARGO_BIN_EXE_eddy")).arg(&copy).status().unwrap();
    assert!(installed.success());
    let no_root = Command::new(copy).arg("demo").env("RUNTIME_DIRECTORY", lab.runtime()).uid(65_534).output();
    assert!(String::from_utf8_lossy(&no_root.unwrap().stderr).contains("use sudo"));
    lab.assert_nothing_left();
}
