//! Traces, captures, events and the dissector, checked against one another and against real packets.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{Lab, TRIANGLE, network, wait_until};

/// A ping from a's host to b's.
const TRACE: &str = "trace 198.18.2.2 --router a --from 198.18.1.2 --protocol icmp";

struct Capture(Child, PathBuf);

impl Capture {
    fn start(lab: &Lab, router: &str, port: &str) -> Self {
        let file = format!("{router}-{port}.pcap");
        let mut command = lab.eddy(&format!("capture --router {router} --port {port} -w {file}"));
        let (mut child, mut line) = (command.stderr(Stdio::piped()).spawn().unwrap(), String::new());
        BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(line.starts_with("capturing"), "{line}");
        Self(child, lab.runtime().with_file_name(file))
    }

    fn wait_for_label(&self, hex: &str) {
        let label = [&[0x88, 0x47][..], &u64::from_str_radix(hex, 16).unwrap().to_be_bytes()].concat();
        let has_it = || fs::read(&self.1).unwrap().windows(label.len()).any(|bytes| bytes == label);
        wait_until(&format!("a real packet has the label {hex}"), has_it);
    }

    /// Hellos and credits come many times a second, so then the capture has some of each.
    fn wait_for_more(&self) {
        let size = || self.1.metadata().unwrap().len();
        let enough = size() + 2000;
        wait_until("more frames come", || size() > enough);
    }

    /// For each of `fields`, the values that tshark finds. No frame may be malformed.
    fn dissect<const N: usize>(mut self, fields: [&str; N]) -> [BTreeSet<String>; N] {
        kill(Pid::from_raw(self.0.id() as i32), Signal::SIGINT).unwrap();
        assert!(self.0.wait().unwrap().success());
        let mut tshark = Command::new("tshark");
        tshark.arg(concat!("-Xlua_script:", env!("CARGO_MANIFEST_DIR"), "/conf/eddy.lua"));
        tshark.args(["-n", "-Tfields", "-e_ws.lua.error", "-eeddy.malformed", "-r"]).arg(&self.1);
        let output =
            tshark.args(fields.map(|field| format!("-e{field}"))).output().expect("this test needs tshark");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(text.lines().all(|line| line.starts_with("\t\t")), "{text}");
        std::array::from_fn(|column| {
            let cells = text.lines().flat_map(|line| line.split('\t').nth(column + 2).unwrap().split(','));
            cells.filter(|value| !value.is_empty()).map(String::from).collect()
        })
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

fn has(values: &BTreeSet<String>, words: &str) -> bool {
    words.split(' ').all(|word| values.contains(word))
}

fn trace(lab: &Lab) -> Value {
    serde_json::from_slice(&lab.eddy(&format!("{TRACE} --json")).output().unwrap().stdout).unwrap()
}

fn column(rows: &Value, field: &str) -> String {
    let cells = rows.as_array().unwrap().iter().map(|row| row.pointer(field).and_then(Value::as_str));
    cells.map(|cell| cell.unwrap_or("-")).collect::<Vec<_>>().join(" ")
}

/// Pings, and asserts that on each link the packet had the very label that the trace gave.
fn confirm(lab: &Lab) -> (Value, Vec<Capture>) {
    lab.ping("a:lan", "198.18.2.2");
    let trace = trace(lab);
    assert_eq!(trace["outcome"], "delivered", "{trace}");
    let labelled = || trace["hops"].as_array().unwrap().iter().filter(|hop| hop["peer"].is_string());
    let start =
        |hop: &Value| Capture::start(lab, hop["router"].as_str().unwrap(), hop["leaves"].as_str().unwrap());
    let captures: Vec<_> = labelled().map(start).collect();
    lab.ping("a:lan", "198.18.2.2");
    labelled()
        .zip(&captures)
        .for_each(|(hop, capture)| capture.wait_for_label(hop["label"]["hex"].as_str().unwrap()));
    (trace, captures)
}

fn cut(lab: &Lab, a: &str, b: &str) {
    lab.cut(&format!("{a} {b}"));
    wait_until("both ends notice", || !lab.is_up(&format!("{a}:{b}")) && !lab.is_up(&format!("{b}:{a}")));
}

#[test]
fn a_trace_foretells_a_repair_without_making_it() {
    let settings = "[network]\nsignalling = 'lazy'\nheartbeat_interval = 'off'\n";
    let lab = Lab::from_toml(&format!("{settings}{}cost = 9\n", network("a-b a-c c-b")));
    assert_eq!(column(&confirm(&lab).0["hops"], "/router"), "a b");
    cut(&lab, "a", "b");
    let foretold = trace(&lab);
    assert_eq!(
        (column(&foretold["hops"], "/router").as_str(), &foretold["hops"][0]["reverses"]),
        ("a c b", &true.into())
    );
    assert_eq!((trace(&lab), &lab.show("dag", "a")["reversals"]), (foretold.clone(), &0.into()));
    let (real, _) = confirm(&lab);
    assert_eq!(column(&real["hops"], "/label/hex"), column(&foretold["hops"], "/label/hex"));
    wait_until("the reversal is told", || lab.run("show events --router a").contains("1 reversal toward b"));

    // As if c ran on another machine.
    let (socket, hidden) = (lab.runtime().join("c.sock"), lab.runtime().join("hidden"));
    fs::rename(&socket, &hidden).unwrap();
    let start = lab.run(TRACE);
    fs::rename(&hidden, &socket).unwrap();
    assert!(start.contains("router c is not running on this machine"), "{start}");
    let rest = lab.run(&format!("{} --json", start.split_once("  eddy ").unwrap().1));
    let rest: Value = serde_json::from_str(&rest).unwrap();
    assert_eq!(rest["hops"].as_array().unwrap()[..], real["hops"].as_array().unwrap()[1..]);

    cut(&lab, "c", "b");
    assert_eq!(trace(&lab)["outcome"], "circling");
}

#[test]
fn a_cut_is_seen_in_traces_events_and_frames() {
    let lab = Lab::empty();
    lab.write("key", "a key that all the routers of this test share");
    fs::set_permissions(lab.runtime().with_file_name("key"), Permissions::from_mode(0o600)).unwrap();
    let tunnel = "cost = 2\n[[tunnels]]\nname = 'spare'\npath = ['a:c', 'c:b']\ncost = 2\n";
    lab.write("net.toml", &format!("[network]\nkey_file = 'key'\n{}{tunnel}", network("a-b a-d b-c c-a")));
    lab.run("lab up net.toml");
    let capture = Capture::start(&lab, "a", "d");
    cut(&lab, "a", "b");
    let settled =
        || ["a", "b", "c", "d"].iter().all(|router| lab.show("control", router)["converged"] == true);
    wait_until("the tunnel is used", || settled() && column(&trace(&lab)["hops"], "/router") == "a c b");
    let (tunnelled, mut captures) = confirm(&lab);
    assert_eq!(column(&tunnelled["hops"], "/label/class"), "tunnel spare tunnel spare -");
    captures[0].wait_for_more();
    let distance = || lab.show("dag", "a")["destinations"][0]["distance"].as_u64();
    assert_eq!(distance(), Some(2));

    let has_event =
        |kind| column(&lab.show("events", "a")["events"], "/kind").split(' ').any(|it| it == kind);
    cut(&lab, "a", "c");
    wait_until("a has its verdict", || has_event("unreachable"));
    assert_eq!(distance(), None);
    lab.restore("a b");
    wait_until("b is back", || has_event("reachable") && has_event("aeo") && settled());
    lab.run("pause --router a");
    let events = lab.run("show events --router a");
    for text in ["b to b:a is down: no carrier", "no path leads to b, c", "the control plane is paused"] {
        assert!(events.contains(text), "{events}");
    }
    assert!(lab.show("ports", "a")["ports"][0]["rx_bytes"].as_u64().unwrap() > 0);

    let [kinds, messages, routers, meant_for, tags] =
        capture.dissect(["eddy.kind", "eddy.message", "eddy.hello.router", "eddy.hello.to_port", "eddy.tag"]);
    assert!(has(&kinds, "1 2 3") && has(&messages, "1 2 3 16 17 18 19 20 21 23"), "{kinds:?} {messages:?}");
    assert!(has(&routers, "1 3") && has(&meant_for, "a d") && tags.len() > 1, "{routers:?} {meant_for:?}");
    let [schemes, ports, addresses] =
        captures.remove(0).dissect(["eddy.scheme", "eddy.hello.port", "ip.dst"]);
    assert!(has(&schemes, "tunnel") && has(&ports, "spare") && has(&addresses, "198.18.2.2"), "{ports:?}");
}

#[test]
fn planned_packets_are_traced_and_dissected() {
    for (scheme, class, plan) in
        [("edst", "tree", "lossless = true"), ("static", "static", ""), ("dffi", "route", "")]
    {
        let links = network(&format!("{TRIANGLE} a-d b-d c-d"));
        let lab = Lab::from_toml(&format!("[network]\nscheme = '{scheme}'\n[plan]\n{plan}\n{links}"));
        let map = lab.show("map", "a");
        let trees: BTreeSet<_> =
            map["links"].as_array().unwrap().iter().filter_map(|it| it["tree"].as_u64()).collect();
        assert_eq!((&map["scheme"], trees.len()), (&scheme.into(), if scheme == "edst" { 2 } else { 0 }));

        cut(&lab, "a", trace(&lab)["hops"][0]["leaves"].as_str().unwrap());
        assert_eq!(
            (&trace(&lab)["hops"][0]["router"], &lab.show("dag", "a")["transitions"]),
            (&"a".into(), &0.into())
        );
        let (trace, mut captures) = confirm(&lab);
        let label = &trace["hops"][0]["label"];
        assert!(label["class"].as_str().unwrap().starts_with(class), "{trace}");
        wait_until("the failover is told", || lab.run("show events --router a").contains("transition"));

        captures[0].wait_for_more();
        let [schemes, numbers, destinations, limits] = captures.remove(0).dissect([
            "eddy.scheme",
            if scheme == "edst" { "eddy.tree" } else { "eddy.route" },
            "eddy.destination",
            "eddy.credits.limit",
        ]);
        let number = label["class"].as_str().unwrap().split_once(' ').map(|(_, number)| number);
        assert!(has(&schemes, scheme) && has(&destinations, "2"), "{schemes:?} {destinations:?}");
        assert!(number.is_none_or(|number| has(&numbers, number)), "{label} {numbers:?}");
        assert_eq!(limits.is_empty(), plan.is_empty());
    }
}

#[test]
fn multicast_and_news_of_load_are_dissected() {
    let tables = "balance.capacity = '1G'\nmulticast = [{ group = '239.1.1.1', members = 'all' }]";
    let lab = Lab::from_toml(&format!("{tables}\n{}", network(TRIANGLE)));
    let capture = Capture::start(&lab, "a", "b");
    wait_until("a packet goes to b", || {
        lab.script("a:lan", "ping -c 1 -t 8 -W 0.1 239.1.1.1 || true");
        lab.show("multicast", "b")["streams"][0]["packets"] != 0
    });
    (0..3).for_each(|_| capture.wait_for_more());
    let [sources, groups, rooms, targets] =
        capture.dissect(["eddy.source", "eddy.group", "eddy.offer.room", "ip.dst"]);
    assert!(has(&sources, "1 2") && has(&groups, "::ffff:239.1.1.1") && has(&targets, "239.1.1.1"));
    assert!(has(&rooms, "4294967295"), "{rooms:?}");
}
