//! `eddy balance`, and load distribution against the optimum.

#[path = "../bench/dags/instances.rs"]
mod instances;
#[path = "../bench/dags/optimum.rs"]
mod optimum;

use std::process::Command;

use serde_json::{Value, json};

use crate::instances::{Instance, Matrix};

/// Links 0 to 3: the path a-b-d, and a-c-d, which costs more.
const DIAMOND: &str = "a b 1\nb d 1\na c 2\nc d 1\n";

/// Writes `files`, and gives the output or the error.
fn run(files: &[(&str, &str)], words: &str) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let mut command = Command::new(env!("CARGO_BIN_EXE_eddy"));
    let output = command.arg("balance").args(words.split(' ')).current_dir(&folder).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    let picture = std::fs::read_to_string(folder.path().join("out.svg")).unwrap_or_default();
    if output.status.success() { Ok(stdout + &picture) } else { Err(stderr) }
}

fn balance(edges: &str, demands: &str, options: &str) -> Value {
    let words = format!("net.edges --demands d.csv --json {options}");
    serde_json::from_str(&run(&[("net.edges", edges), ("d.csv", demands)], &words).unwrap()).unwrap()
}

/// From each link's first end.
fn forward(loads: &Value) -> Vec<u32> {
    loads.as_array().unwrap().iter().map(|both| both[0].as_f64().unwrap().round() as u32).collect()
}

#[test]
fn flows_leave_the_shortest_path_only_as_far_as_they_must() {
    let calm = balance(DIAMOND, "a,d,89", "--capacity 100");
    assert_eq!((forward(&calm["loads"]), &calm["adjustments"]), (vec![89, 89, 0, 0], &json!(0)));
    let busy = balance(DIAMOND, "from,to,rate\na,d,120\nd,a,10\n", "--capacity 100");
    assert_eq!(
        (forward(&busy["loads_before"]), &busy["overloaded_before"]),
        (vec![120, 120, 0, 0], &json!(2))
    );
    let loads = forward(&busy["loads"]);
    assert!((50..=85).contains(&loads[0]) && loads[0] + loads[2] == 120, "{busy}");
    assert_eq!((busy["loads"][0][1].as_f64().unwrap().round(), &busy["settled"]), (10.0, &json!(true)));
}

#[test]
fn a_router_with_one_way_out_has_those_above_it_shed() {
    let report = balance(DIAMOND, "a,d,60\nb,d,60", "--capacity 100 --no-reshape");
    let loads = forward(&report["loads"]);
    assert!(loads[1] <= 90 && loads[1] + loads[3] == 120, "{report}");
}

#[test]
fn a_dag_is_reshaped_where_it_is_the_limit() {
    let [kept, reshaped] = ["--capacity 100 --no-reshape", "--capacity 100"]
        .map(|it| balance("a b\na c\nc d\nd e\ne b\n", "a,b,150", it));
    assert_eq!((&kept["overloaded"], &kept["reshaped"]), (&json!(1), &json!(0)));
    assert_eq!((&reshaped["overloaded"], &reshaped["reshaped"]), (&json!(0), &json!(1)));
}

#[test]
fn latency_sensitive_flows_move_last() {
    let moved = |percent| {
        forward(
            &balance(DIAMOND, "a,d,150", &format!("--capacity 100 --sensitive {percent}"))["sensitive_loads"],
        )[2]
    };
    assert_eq!(moved(40), 0);
    assert!((30..=90).contains(&moved(90)));
}

#[test]
fn a_load_that_nothing_can_carry_comes_to_rest_too() {
    let report = balance(DIAMOND, "a,d,500\nb,c,300\nc,b,300", "--capacity 100");
    assert_eq!(report["settled"], true);
}

#[test]
fn node_link_json_brings_its_own_demands_and_capacities() {
    let file = |demands: &str, capacity: &str| {
        format!(
            r#"{{"graph": {{"demands": {demands}}}, "nodes": [{{"id": 0, "name": "a<"}}, {{"id": 1}}, {{"id": 2}}],
            "links": [{{"source": 0, "target": 1, "capacity": {capacity}}}, {{"source": 1, "target": 2}}]}}"#
        )
    };
    for demands in [r#"{"0": {"2": 30}}"#, r#"[{"source": 0, "target": 2, "demand": 30}]"#] {
        let printed = run(&[("n.json", &file(demands, "40"))], "n.json --capacity 60 --svg out.svg").unwrap();
        assert!(
            printed.contains("75.0%") && printed.contains("50.0%") && printed.ends_with("</svg>\n"),
            "{printed}"
        );
    }
    for (demands, capacity, options, complaint) in [
        (r#"{"0": {"2": 30}}"#, "40", "--json", "link 1, from \"1\" to \"2\", has no capacity"),
        (r#"{"0": {"7": 30}}"#, "40", "--capacity 1", "n.json:1: node \"7\" is not defined"),
        (r#"{"0": {"2": -1}}"#, "40", "--capacity 1", "n.json:1: a demand must be a number"),
        (r#"{"0": 5}"#, "40", "--capacity 1", "must be an object"),
        (r#"{"0": {"2": 30}}"#, "0", "--capacity 1", "n.json:2: a capacity must be above zero"),
        (r#"{"0": {"2": 1e300}}"#, "40", "--capacity 1", "the same unit"),
        (r#"{"0": {"2": 30}}"#, "40", "--capacity 1T", "the same unit"),
        (r#"{"0": {"2": 30}}"#, "40", "--capacity 1 --svg n.json", "would overwrite"),
        ("{}", "40", "--capacity 1", "there are no demands"),
    ] {
        let error = run(&[("n.json", &file(demands, capacity))], &format!("n.json {options}")).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn demands_are_read_as_spreadsheets_write_them_or_refused_by_line() {
    for text in
        ["\u{feff}Source;Target;Mbps\r\na;d;30\r\n", "# c\n\n\"a\", d ,10\na,d,20\na,a,5\n", "a\td\t0.03k\r"]
    {
        assert_eq!(forward(&balance(DIAMOND, text, "--capacity 100")["loads"]), [30, 30, 0, 0], "{text:?}");
    }
    for text in ["Gb/s,Target,Source\n30,d,a\n", "to,from,rate,\n,,,\nd,a,30,\n"] {
        assert_eq!(forward(&balance(DIAMOND, text, "--capacity 100")["loads"]), [30, 30, 0, 0], "{text:?}");
    }
    for (text, complaint) in [
        ("a,d,1\n\n# c\na,x,1\n", "d.csv:4: no node is named \"x\""),
        ("a,d,1\r\na,d,lots\r\n", "d.csv:2: the rate \"lots\""),
        ("a,d,NaN\n", "d.csv:1: the rate \"NaN\""),
        ("a,d\n", "d.csv:1: a row has 3 columns, not 2"),
        ("from,to,rate\n", "has no demands"),
        ("a,y,1\n", "from \"a\" to \"y\", and no path"),
    ] {
        let files = [("net.edges", &format!("{DIAMOND}y z 1\n")[..]), ("d.csv", text)];
        let error = run(&files, "net.edges --demands d.csv --capacity 1").unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn nine_in_ten_hard_instances_overload_no_link_and_all_lose_nothing_and_settle() {
    let (mut overloaded, mut overloaded_before) = (0, 0);
    for (matrix, seed) in
        Matrix::ALL.into_iter().flat_map(|matrix| (101..=110).map(move |seed| (matrix, seed)))
    {
        let instance = Instance::random(matrix, seed).unwrap().made_hard().unwrap();
        let problem = instance.problem(true);
        let outcome = problem.solve().unwrap();
        assert!(outcome.has_settled, "{matrix:?} {seed}");
        assert!(problem.utilisation(&outcome.after) > 0.799, "better than the optimum");
        assert!(problem.penalty(&outcome.after) > 0.999 * optimum::penalty(&problem).unwrap());
        let mut surplus = vec![0.0; instance.wiring.routers()];
        let carried = instance
            .wiring
            .topology
            .links
            .iter()
            .zip(&outcome.after)
            .map(|(link, [there, back])| (link.ends, there - back));
        for ([from, to], rate) in carried.chain(instance.demands.iter().map(|it| ([it.to, it.from], it.rate)))
        {
            (surplus[from], surplus[to]) = (surplus[from] + rate, surplus[to] - rate);
        }
        assert!(surplus.iter().all(|rate| rate.abs() < 1e-3), "{surplus:?}");
        overloaded += usize::from(problem.utilisation(&outcome.after) > 1.0);
        overloaded_before += usize::from(problem.utilisation(&outcome.before) > 1.0);
    }
    assert!(overloaded <= 3 && overloaded_before >= 27, "{overloaded} and {overloaded_before} of 30");
}
