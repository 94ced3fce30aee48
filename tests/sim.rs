//! `eddy sim`, as a user runs it.

#[path = "sim/extras.rs"]
mod extras;
#[path = "sim/planned.rs"]
mod planned;

use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};

/// Links 0 to 4: the path a-b-d, and the longer a-c-e-d.
const PENTAGON: &str = "a b\nb d\na c\nc e\ne d\n";

/// `graph` is a generator, a file, or the lines of an edge list.
fn run(graph: &str, options: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("graph.edges");
    std::fs::write(&file, graph).unwrap();
    let source = if graph.contains('\n') { &file } else { Path::new(graph) };
    Command::new(env!("CARGO_BIN_EXE_eddy"))
        .arg("sim")
        .arg(source)
        .args(options.split_whitespace())
        .output()
        .unwrap()
}

fn text(graph: &str, options: &str) -> String {
    let output = run(graph, options);
    assert!(output.status.success() && output.stderr.is_empty(), "{options}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn sim(graph: &str, options: &str) -> Value {
    serde_json::from_str(&text(graph, &format!("{options} --json"))).unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn every_variant_delivers_every_packet() {
    for reversal in ["full", "partial"] {
        for signalling in ["eager", "proactive", "lazy"] {
            for more in ["", "--linecards 3", "--fib-delay 3ms", "--fail-routers", "--fail mixed"] {
                let options = format!(
                    "--reversal {reversal} --signalling {signalling} --failures 8 --trials 40 {more}"
                );
                let report = sim("torus:5,5", &options);
                assert_eq!([&report["sent"], &report["delivered"]], [1200, 1200], "{options}");
                assert!(number(&report["first_stretch"]["max"]) > 1.0, "{options}");
                assert_eq!(report["signals"] == 0, signalling == "lazy", "{options}");
            }
        }
    }
}

#[test]
fn a_linecard_may_have_hundreds_of_links() {
    for leaves in [65, 300] {
        assert_eq!(sim(&format!("leaf-spine:{leaves},3"), "--failures 4 --trials 5")["delivered"], 150);
    }
}

#[test]
fn failures_stop_short_of_parting_the_pair() {
    let report = sim("ring:7", "--failures 50 --trials 20");
    assert_eq!([&report["short_trials"], &report["delivered"]], [20, 600]);
    assert_eq!(sim("a b\nc d\nd e\ne c\n", "--trials 20")["delivered"], 600);
}

#[test]
fn the_first_failure_is_on_the_path_that_the_packet_takes() {
    // Any two switches here have several equal paths. Only a packet that meets the failure is lost.
    for scheme in ["ddc", "shortest", "ecmp", "lfa", "mpls"] {
        let report = sim("fat-tree:4", &format!("--scheme {scheme} --trials 50 --detect 60s"));
        assert_eq!(report["drops"], json!({"link_down": 1500}), "{scheme}");
    }
}

#[test]
fn a_seed_gives_one_result_whatever_the_threads() {
    for options in
        ["--failures 5 --trials 200", "--exhaustive --to edge0", "--timed --trials 6 --duration 2ms"]
    {
        let with = |more| sim("fat-tree:4", &format!("{options} {more}"));
        assert_eq!(with("--threads 1"), with("--threads 5"), "{options}");
        assert_ne!(with("--seed 1"), with("--seed 2"), "{options}");
    }
}

#[test]
fn exhaustive_runs_count_every_case() {
    let cases = |options| {
        let report = sim("ring:5", &format!("--exhaustive {options}"));
        assert_eq!(report["lost_while_connected"], 0);
        [number(&report["trials"]), number(&report["parted"])]
    };
    assert_eq!(cases("--failures 1"), [100.0, 0.0]);
    // Two cuts part a pair if one is on each side: 1 × 4 ways for neighbours, and 2 × 3 for the rest.
    assert_eq!(cases("--failures 2"), [100.0, 100.0]);
    assert_eq!(cases("--failures 2 --from r0 --to r2"), [4.0, 6.0]);
    assert_eq!(cases("--failures 1 --fail-routers"), [60.0, 0.0]);
}

#[test]
fn a_trace_follows_the_first_packet() {
    let trace = sim(PENTAGON, "--from a --to d --cut 1 --signalling lazy --reversal partial");
    assert_eq!(trace["path"], json!(["a", "b", "a", "c", "e", "d"]));
    assert_eq!(trace["steps"][1]["remark"], "reverses");
    assert_eq!(trace["delivered"], 30);
    assert_eq!([&trace["first_stretch"]["max"], &trace["steady_stretch"]["max"]], [1.667, 1.0]);
    assert_eq!(sim(PENTAGON, "--from a --to d --down b")["path"], json!(["a", "c", "e", "d"]));
    assert_eq!(sim(PENTAGON, "--from a --to d --linecards 2")["path"], json!(["a", "b", "d"]));
}

#[test]
fn stretch_is_by_cost() {
    let trace = sim("a b 2\nb d 2\na d 10\n", "--from a --to d --cut 1 --signalling lazy");
    assert_eq!([&trace["cost"], &trace["shortest_cost"]], [14, 10]);
}

#[test]
fn a_packet_with_nowhere_to_go_spends_its_budget() {
    let trace = sim("a b\nb c\n", "--from a --to c --cut 1");
    assert_eq!([&trace["delivered"], &trace["lost_while_connected"], &trace["longest_walk"]], [0, 0, 65_536]);
    assert_eq!(trace["dropped"], "hop_budget_spent");
}

#[test]
fn a_slow_table_lengthens_only_the_first_walks() {
    let trace = sim(PENTAGON, "--from a --to d --cut 1 --fib-delay 10ms");
    assert!(number(&trace["cost"]) > 20.0);
    assert_eq!([&trace["delivered"], &trace["steady_stretch"]["max"]], [30.0, 1.0]);
}

#[test]
fn the_worst_trial_can_be_replayed() {
    let options = "--failures 6 --trials 50";
    let summary = text("torus:5,5", options);
    let (_, replay) = summary.split_once("To trace the worst trial:").unwrap();
    assert_eq!(
        sim("torus:5,5", replay)["first_stretch"]["max"],
        sim("torus:5,5", options)["first_stretch"]["max"]
    );
}

#[test]
fn each_baseline_repairs_what_it_can() {
    let walk = |graph, scheme, cut| {
        let trace = sim(graph, &format!("--scheme {scheme} --from a --to d --cut {cut}"));
        let path: String =
            trace["path"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
        format!("{path} {}", trace["delivered"])
    };
    // Packets leave at 0, 11, 22 ms and so on, and the tenth reaches b just as the new tables come.
    assert_eq!(walk(PENTAGON, "shortest", "1"), "ab 21");
    assert_eq!(walk(PENTAGON, "ecmp", "0"), "a 0");
    assert_eq!(walk("a b\nb d\na c\nc d\n", "ecmp", "0"), "acd 30");
    assert_eq!(walk("a b\nb d\na c\nc d\n", "ecmp", "2"), "abd 30");
    assert_eq!(walk(PENTAGON, "lfa", "0"), "aced 30");
    assert_eq!(walk(PENTAGON, "lfa", "1"), "ab 0");
    assert_eq!(walk(PENTAGON, "mpls", "1"), "abaced 30");
    assert_eq!(walk("a d\na b\nb d\na c\nc e\ne d\n", "mpls", "0,2"), "ab 0");
}

#[test]
fn load_shows_loss_and_added_latency() {
    let timed =
        |options| sim("ring:6", &format!("--timed --trials 4 --duration 20ms --capacity 100M {options}"));
    let calm = timed("--failures 0");
    assert_eq!([&calm["lost_while_connected"], &calm["added_latency_ms"]["max"]], [0.0, 0.0]);
    let cut = timed("--failures 1");
    assert_eq!(cut["sent"], calm["sent"]);
    assert!(number(&cut["added_latency_ms"]["max"]) >= 2.0);
    assert!(number(&timed("--detect 10ms")["drops"]["link_down"]) > 2.0 * number(&cut["drops"]["link_down"]));
    let overloaded = timed("--failures 0 --load 2 --queue 15000");
    assert_eq!(overloaded["drops"], json!({"queue_full": overloaded["lost_without_failures"]}));
}

#[test]
fn a_network_file_brings_its_own_variant() {
    let example =
        std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("conf/triangle.toml")).unwrap();
    let routers = &example[example.find("[routers.").unwrap()..];
    let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
    std::fs::write(&file, format!("[network]\nreversal = \"partial\"\nsignalling = \"lazy\"\n{routers}"))
        .unwrap();
    let report = sim(file.path().to_str().unwrap(), "--trials 5 --signalling proactive");
    assert_eq!([&report["reversal"], &report["signalling"]], ["partial", "proactive"]);
}

#[test]
fn bad_options_are_named() {
    for (options, complaint) in [
        ("--from a --to d --cut 5", "no link 5"),
        ("--from a --to a", "the same router"),
        ("--from a --to nowhere", "nowhere"),
        ("--from a --to d --down d", "one of the pair"),
        ("--cut 1", "--from"),
        ("--from a --to d --cut 1 --failures 2", "cannot be used with"),
        ("--exhaustive --failures 3", "1 or 2"),
        ("--scheme lfa --linecards 2", "only for --scheme ddc"),
        ("--reconverge 1s", "for the baselines"),
        ("--capacity 1G", "--timed"),
        ("--timed --capacity NaN", "from 1M to 1T"),
        ("--timed --capacity 1T --duration 60s", "the limit"),
        ("--delay 5", "with a unit"),
        ("--trials 0", "--trials"),
    ] {
        let output = run(PENTAGON, options);
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && errors.contains(complaint), "{options}: {errors}");
    }
}

#[test]
fn the_control_plane_makes_every_path_shortest_again() {
    let weighted = "a b 1\nb c 7\nc d 2\nd e 1\ne a 9\na c 3\nb d 4\nb e 20\nc e 5\n";
    for graph in ["torus:4,4", weighted] {
        let options = "--failures 4 --trials 40 --reversal partial";
        assert!(number(&sim(graph, options)["steady_stretch"]["max"]) > 1.0, "{graph}");
        for more in ["", "--linecards 3", "--fail-routers", "--signalling lazy"] {
            let report = sim(graph, &format!("{options} --control {more}"));
            assert_eq!([&report["delivered"], &report["unsettled"]], [1200, 0], "{graph} {more}");
            assert_eq!(report["steady_stretch"]["max"], 1.0, "{graph} {more}");
            assert!(number(&report["convergence_ms"]["max"]) > 0.0, "{graph} {more}");
            assert!(number(&report["control_bytes"]) > 0.0, "{graph} {more}");
        }
    }
}

#[test]
fn chaos_breaks_no_promise() {
    let kite = "a b\nb c\nc a\nc d\nd e\n";
    for (graph, options) in [
        (kite, "--trials 1000"),
        (kite, "--trials 500 --linecards 3"),
        ("complete:4", "--trials 1000"),
        ("ring:6", "--trials 300 --delay 3ms --signalling eager"),
        ("torus:3,3", "--trials 300"),
        ("torus:3,3", "--trials 150 --linecards 2"),
    ] {
        let report = sim(graph, &format!("--chaos {options}"));
        assert_eq!(report["failed"], 0, "{graph} {options}");
        for count in [&report["delivered"], &report["aeos"], &report["with_cut_off"]] {
            assert!(number(count) > 0.0, "{graph} {options}");
        }
    }
}

#[test]
fn a_failed_scenario_is_replayed_by_its_seed() {
    // No AEO can finish within its lease on links this slow.
    let failures = |options| {
        let output = run("ring:4", &format!("--chaos --delay 2s --json {options}"));
        assert_eq!(output.status.code(), Some(1));
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["failed_trials"].take()
    };
    let last = failures("--trials 8".to_owned()).as_array().unwrap().last().unwrap().clone();
    assert_eq!(failures(format!("--trials 1 --seed {}", last["seed"]))[0], last);
}

#[test]
fn signals_last_through_the_repair_of_a_long_chain() {
    let report = sim("ring:1000", "--from r0 --to r499 --cut 498 --delay 10us");
    assert_eq!(report["delivered"], 30);
    assert!(report["path"].as_array().unwrap().len() < 3000);
}
