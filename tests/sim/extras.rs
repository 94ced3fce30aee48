//! Backups, plain IP, anycast, multicast and thin DAGs.

use serde_json::json;

use crate::{PENTAGON, number, run, sim};

#[test]
fn backups_spare_every_reversal_of_one_failure_and_ddc_takes_the_rest() {
    for graph in ["ring:7", "torus:4,4", "jellyfish:20,3,1", "fat-tree:4"] {
        for linecards in [1, 2] {
            let report = sim(graph, &format!("--backups --exhaustive --linecards {linecards}"));
            assert_eq!([&report["lost_while_connected"], &report["reversals"]], [0, 0], "{graph}");
        }
        assert!(number(&sim(graph, "--trials 50")["reversals"]) > 0.0);
    }
    let report = sim("torus:5,5", "--backups --failures 8 --trials 100");
    assert!(report["delivered"] == 3000 && number(&report["reversals"]) > 0.0, "{report}");
    assert!(number(&report["steady_stretch"]["max"]) < 10.0, "{report}");
}

#[test]
fn plain_ip_delivers_as_far_as_its_ttl_lasts() {
    let labelled = sim("torus:4,4", "--failures 4 --trials 100 --signalling lazy");
    for header in ["mac", "vlan", "none"] {
        let report = sim(
            "torus:4,4",
            &format!("--failures 4 --trials 100 --signalling lazy --header {header} --ttl 255"),
        );
        assert_eq!((&report["delivered"], &report["signals"]), (&json!(3000), &json!(0)), "{header}");
        assert_eq!(report["first_stretch"] == labelled["first_stretch"], header != "none");
    }
    let short_lived = sim(PENTAGON, "--from a --to d --cut 1 --header mac --ttl 3");
    assert_eq!(short_lived["dropped"], "ttl_expired");
}

#[test]
fn without_a_header_a_link_is_turned_back_only_after_the_timeout() {
    // b reverses twice, and each time gives the packet to its stub x, which can only send it back.
    let path = |timeout| {
        let options =
            format!("--from b --to d --cut 1 --signalling lazy --header none --stale-timeout {timeout}");
        sim("a b 3\nb d 1\na c 1\nc d 9\nb x 1\n", &options)["path"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|&it| it == "x")
            .count()
    };
    assert_eq!(["1ms", "2500us", "4500us"].map(path), [2, 4, 6]);
}

#[test]
fn anycast_reaches_the_nearest_member_that_is_left() {
    for (failures, path) in [("", "a b"), ("--down b", "a c e"), ("--cut 0", "a c e"), ("--down e", "a b")] {
        let report = sim(PENTAGON, &format!("--from a --to b --anycast e {failures}"));
        assert_eq!(
            (&report["delivered"], &report["path"]),
            (&json!(30), &json!(Vec::from_iter(path.split(' '))))
        );
    }
    for more in ["", "--fail-routers", "--control", "--linecards 2"] {
        let report =
            sim("torus:5,5", &format!("--to r0 --anycast r12 --anycast r13 --failures 5 --trials 30 {more}"));
        assert_eq!(report["delivered"], 900, "{more}");
        assert!(more != "--control" || report["steady_stretch"]["max"] == 1.0, "{report}");
    }
}

#[test]
fn each_member_gets_each_packet_at_most_once_and_the_stream_recovers() {
    for members in ["--broadcast", "--multicast r7 --multicast r12"] {
        for more in ["", "--signalling lazy --reversal partial", "--linecards 3", "--redundant"] {
            let report = sim("torus:5,5", &format!("--from r0 {members} --failures 6 --trials 10 {more}"));
            assert_eq!([&report["delivered_twice"], &report["unrecovered"]], [0, 0], "{members} {more}");
            assert!(number(&report["outage_ms"]["p50"]) < 20.0, "{report}");
        }
    }
    let copies = |members| {
        number(&sim("torus:5,5", &format!("--from r0 {members} --failures 0 --trials 1"))["copies"]) / 400.0
    };
    assert_eq!(["--multicast r1", "--multicast r12", "--broadcast"].map(copies), [1.0, 4.0, 24.0]);
    let lost = |more| {
        sim("ring:4", &format!("--from r0 --multicast r2 --trials 20 {more}"))["lost_while_connected"] != 0
    };
    assert_eq!(["", "--redundant"].map(lost), [true, false]);
}

#[test]
fn a_thin_dag_keeps_to_its_path_and_outlives_any_failures() {
    assert_eq!(sim(PENTAGON, "--from a --to d --via c")["path"], json!(["a", "c", "e", "d"]));
    let options = "--from r0 --to r12 --via r4 --via r19";
    let mut visited = std::collections::BTreeSet::new();
    for link in 0..50 {
        let report = sim("torus:5,5", &format!("{options} --cut {link}"));
        assert!(report["delivered"] == 30 && !report.to_string().contains("leaves the thin DAG"), "{report}");
        visited.extend(report["path"].as_array().unwrap().iter().map(ToString::to_string));
    }
    assert!(visited.len() <= 12, "{visited:?}");
    assert_eq!(sim("torus:5,5", &format!("{options} --failures 8 --trials 30"))["delivered"], 900);
}

#[test]
fn options_that_make_no_sense_together_are_refused() {
    for (options, complaint) in [
        ("--scheme ecmp --backups", "only for --scheme ddc"),
        ("--header mac --stale-timeout 1ms", "--header none"),
        ("--redundant", "--multicast"),
        ("--from a --to b --anycast a", "is a member"),
        ("--to a --anycast b --anycast c --anycast d --anycast e", "is in it"),
        ("--from a --to d --via b --via a", "passing a router twice"),
        ("--from a --multicast a", "no member but its source"),
        ("--from a --cut 1", "need --to"),
    ] {
        let error = String::from_utf8(run(PENTAGON, options).stderr).unwrap();
        assert!(error.contains(complaint), "{options}: {error}");
    }
}
