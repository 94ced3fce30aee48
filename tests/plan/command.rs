//! `eddy plan`, as a user runs it.

use std::process::{Command, Output};

use serde_json::{Value, json};

/// `graph` is a generator, or the lines of an edge list. Gives `out.svg` too, if that was written.
fn run(graph: &str, options: &str) -> (Output, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("graph.edges"), graph).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_eddy"))
        .current_dir(&folder)
        .args(["plan", if graph.contains('\n') { "graph.edges" } else { graph }])
        .args(options.split_whitespace())
        .output();
    (output.unwrap(), std::fs::read_to_string(folder.path().join("out.svg")).unwrap_or_default())
}

fn text(graph: &str, options: &str) -> String {
    let (output, _) = run(graph, options);
    assert!(output.status.success(), "{options}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn fields(graph: &str, options: &str, names: &str) -> Value {
    let object: Value = serde_json::from_str(&text(graph, &format!("{options} --json"))).unwrap();
    names.split(' ').map(|name| object[name].clone()).collect()
}

#[test]
fn each_transition_graph_has_its_shape_and_its_guarantee() {
    for (options, expected) in [
        ("--scheme edst", json!([[[0, 1], [0, 2], [1, 2]], [0, 1], 1, true])),
        ("--resilience 0", json!([[[0, 1], [0, 2], [1, 2]], [0, 1, 2], 0, true])),
        ("--transitions line", json!([[[0, 1], [1, 2]], [0], 2, true])),
        ("--transitions nores", json!([[], [0, 1, 2], 0, true])),
        (
            "--transitions nodfr",
            json!([[[0, 1], [0, 2], [1, 0], [1, 2], [2, 0], [2, 1]], [0, 1, 2], 2, false]),
        ),
    ] {
        let names = "transitions initial guaranteed_failures deadlock_free";
        assert_eq!(fields("complete:6", options, names), expected, "{options}");
    }
}

#[test]
fn table_and_stretch_are_those_worked_out_by_hand() {
    // The tree is a path of three links. Its two ends are 3 apart, where 1 would do.
    let names = "table_rows table_steps channels";
    assert_eq!(fields("ring:4", "", names), json!([6, 6, 1]));
    assert!(text("ring:4", "").contains("mean stretch    1.333\n"));
    for scheme in ["--scheme static", "--scheme dffi"] {
        assert_eq!(fields("ring:5", scheme, "guaranteed_failures mean_stretch"), json!([1, 1.0]));
    }
}

#[test]
fn it_says_what_limits_the_trees() {
    let two_lumps = "a b\n".repeat(9) + &"c d\n".repeat(9) + "a c\nb d\n";
    for (graph, cause) in [
        ("a b\nb c\nc a\nc d\n", "1 bridge, which every tree needs:\n                  link 3: c -- d\n"),
        ("ring:5", "5 links in all, of which a tree needs 4"),
        (&two_lumps, "a cut of 2 links"),
        ("a b\nc d\n", "2 pieces that no link joins:\n                  a and 1 other\n"),
    ] {
        assert!(text(graph, "").contains(cause), "{}", text(graph, ""));
    }
    assert_eq!(fields("a b\nc d\n", "", "trees guaranteed_failures"), json!([[], 0]));
}

#[test]
fn the_picture_has_every_tree_and_keeps_names_as_text() {
    let (_, picture) = run("a <b>\na <b>\n", "--svg out.svg");
    assert!(picture.contains("tree 0, initial") && picture.contains("tree 1, backup"));
    assert!(picture.contains("&lt;b&gt;") && !picture.contains("<b>"));
}

#[test]
fn what_cannot_be_done_is_refused_with_the_cause() {
    for (graph, options, cause) in [
        ("complete:6", "--resilience 3", "needs 4 edge-disjoint spanning trees, and the network has only 3"),
        ("complete:6", "--resilience 2 --trees-per-destination 2", "a destination is given only 2"),
        ("complete:6", "--trees-per-destination 0", "at least one tree"),
        ("complete:6", "--transitions nores --resilience 1", "its resilience is 0"),
        ("complete:6", "--scheme static --channels 2", "only for --scheme edst"),
        ("complete:6", "--ways 2", "only for --scheme dffi"),
        ("ring:5000", "", "2 to 4096 routers"),
        ("a b\n", "--svg graph.edges", "would overwrite"),
    ] {
        let (output, _) = run(graph, options);
        assert_eq!(output.status.code(), Some(1), "{options}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
}

fn eddy(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_eddy")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_network_files_plan_holds_unless_options_shape_another() {
    let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
    let mut network: toml::Table = eddy(&["topo", "complete:6", "--to-network"]).parse().unwrap();
    network.extend("network.scheme = 'edst'\nplan.resilience = 2".parse::<toml::Table>().unwrap());
    std::fs::write(&file, network.to_string()).unwrap();
    let guarantee = |options| fields(file.path().to_str().unwrap(), options, "guaranteed_failures");
    assert_eq!([guarantee(""), guarantee("--resilience 0")], [json!([2]), json!([0])]);
}

#[test]
fn the_simulator_sets_a_plans_throughput_beside_that_of_shortest_paths() {
    let run = |scheme| {
        let output =
            eddy(&["sim", "torus:4", "--throughput", "--json", "--failures", "1", "--scheme", scheme]);
        serde_json::from_str::<Value>(&output).unwrap()
    };
    let (trees, shortest) = (run("edst"), run("ecmp"));
    assert_eq!(trees["shortest_throughput"], shortest["throughput"]);
    assert!(trees["throughput"].as_f64().unwrap() < shortest["throughput"].as_f64().unwrap());
    assert_eq!([&trees["flows"], &trees["routing_failures"]], [16 * 4 * 80, 0]);
}
