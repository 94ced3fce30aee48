//! A triangle over memif, whose first router has two linecards and loses a neighbour.

use crate::support::{Rig, udp, wait_until};

/// The costs make a, b, c the way, and the direct link the spare.
const TRIANGLE: &str = r#"
[network]
hello_interval = "300ms"

[routers.a]
id = 1
idle = "sleep"
ports.lan = { device = "net_pcap0,rx_pcap=$DIR/in.pcap,infinite_rx=1", mac = "$MAC", addresses = ["198.18.1.1/24"] }
ports.c = { device = "net_memif0,role=client,id=0,socket=$DIR/c" }
ports.b = { device = "net_memif1,role=client,id=0,socket=$DIR/b", core = 0 }

[routers.b]
id = 2
idle = "sleep"
ports.a = { device = "net_memif0,role=server,id=0,socket=$DIR/b" }
ports.c = { device = "net_memif1,role=client,id=1,socket=$DIR/c" }

[routers.c]
id = 3
idle = "sleep"
neighbors = { "198.18.2.2" = "02:00:00:00:00:22" }
ports.a = { device = "net_memif0,role=server,id=0,socket=$DIR/c" }
ports.b = { device = "net_memif1,role=server,id=1,socket=$DIR/c" }
ports.lan = { device = "net_null0,no-rx=1", addresses = ["198.18.2.1/24"] }

[[links]]
ends = ["a:b", "b:a"]
[[links]]
ends = ["b:c", "c:b"]
[[links]]
ends = ["a:c", "c:a"]
cost = 5
"#;

#[test]
fn overload_kills_no_link_and_a_dead_neighbour_is_passed_by() {
    let rig = Rig::new(TRIANGLE);
    rig.write_pcap("in.pcap", (0..64).map(|number| udp([198, 18, 2, 2], number)));
    let [_c, b, _a] = ["c", "b", "a"].map(|router| rig.start(router));
    let count = |router, port, way| rig.port(router, port)[way].as_u64().unwrap();

    // The source never rests, so it offers more than sleeping routers take.
    wait_until("traffic crosses b", || {
        count("c", "b", "rx_packets") > 300_000 && rig.drops("a", "queue_full") > 0
    });
    std::thread::sleep(std::time::Duration::from_secs(2));
    assert!(!rig.log("a").contains("is down"), "{}", rig.log("a"));

    drop(b);
    wait_until("a notices", || rig.port("a", "b")["up"] == false);
    let before = count("c", "lan", "tx_packets");
    wait_until("traffic takes the spare link", || count("c", "lan", "tx_packets") > before + 300_000);
    let dag = String::from_utf8(rig.eddy(&["show", "dag", "--router", "a"]).stdout).unwrap();
    let rows: Vec<Vec<_>> = dag.lines().map(|line| line.split_whitespace().take(3).collect()).collect();
    assert!(rows.contains(&vec!["c", "0", "c*"]) && rows.contains(&vec!["c", "1", "linecard:0*"]), "{dag}");
}
