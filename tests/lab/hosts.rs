//! Ordinary Linux hosts use the network with no tuning of their own.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;
use std::time::Duration;

use sha2::{Digest, Sha256};

use crate::support::{Lab, dual_stack, ip, wait_until, with_mtu};

const SQUARE: &str = "a-b a-c c-d d-b";

#[test]
fn hosts_and_routers_answer_ping_near_and_far() {
    let lab = Lab::from_edges("a-b b-c");
    for target in ["198.18.1.1", "198.18.2.1", "198.18.2.2", "198.18.3.1", "198.18.3.2"] {
        lab.ping("a:lan", target);
    }
    // A full-size packet still fits once it is labelled.
    lab.ping("a:lan", "-M do -s 1472 198.18.3.2");
}

#[test]
fn a_file_arrives_whole_across_cuts() {
    // The way round is narrower, so the hosts must also learn a new MTU from a router in the middle.
    let lab = Lab::from_toml(&with_mtu(&dual_stack(SQUARE), "c:d d:c", 1400));
    let patience = Duration::from_secs(30);
    // More than the sockets can buffer, so that most of it is still to be sent at each cut.
    let file: Vec<u8> = (0..5_000_000_u32).flat_map(u32::to_be_bytes).collect();
    for (address, cut) in [("198.18.2.2", "a b"), ("2001:db8:2::2", "a b --silent")] {
        let listener = lab.namespace("b:lan").enter(|| TcpListener::bind((ip(address), 0))).unwrap();
        let connect = || TcpStream::connect_timeout(&listener.local_addr()?, patience);
        let mut client = lab.namespace("a:lan").enter(connect).unwrap();
        let (mut server, _) = listener.accept().unwrap();
        client.set_write_timeout(Some(patience)).unwrap();
        server.set_read_timeout(Some(patience)).unwrap();

        let mut received = vec![0; file.len()];
        std::thread::scope(|scope| {
            scope.spawn(|| client.write_all(&file).unwrap());
            let (first, rest) = received.split_at_mut(2_000_000);
            let (second, rest) = rest.split_at_mut(8_000_000);
            server.read_exact(first).unwrap();
            lab.cut(cut);
            server.read_exact(second).unwrap();
            wait_until("the link is down", || !lab.is_up("a:b"));
            lab.restore("a b");
            wait_until("the link is up", || lab.is_up("a:b"));
            lab.cut("c d");
            server.read_exact(rest).unwrap();
        });
        assert_eq!(Sha256::digest(&received), Sha256::digest(&file));
        assert!(lab.run(&format!("lab exec a:lan ip route get {address}")).contains("mtu 1392"));
        lab.restore("c d");
        lab.takes_shortest_paths(SQUARE);
    }
}

#[test]
fn jumbo_frames_carry_ping_and_iperf3() {
    let lab = Lab::from_toml(&with_mtu(&dual_stack("a-b b-c"), "a:lan c:lan", 9000));
    let mut server = lab.eddy("lab exec c:lan iperf3 --server").stdout(Stdio::null()).spawn().unwrap();
    wait_until("iperf3 listens", || lab.run("lab exec c:lan ss -ltn").contains(":5201"));
    for (address, headers) in [("198.18.3.2", 28), ("2001:db8:3::2", 48)] {
        lab.ping("a:lan", &format!("-M do -s {} {address}", 9000 - headers));
        let printed = lab.run(&format!("lab exec a:lan iperf3 --json --bidir --time 1 --client {address}"));
        let report: serde_json::Value = serde_json::from_str(&printed).unwrap();
        for way in ["sum_received", "sum_received_bidir_reverse"] {
            assert!(report["end"][way]["bytes"].as_u64() > Some(1_000_000), "{printed}");
        }
        assert_eq!(report["intervals"][0]["streams"][0]["pmtu"], 9000, "{printed}");
    }
    assert_eq!(lab.drops("a b c", "too_big"), 0);
    server.kill().and_then(|()| server.wait()).unwrap();
}

#[test]
fn a_file_for_hardware_runs_with_its_routes_neighbours_and_mtu() {
    let lab = Lab::empty();
    lab.write("routes.txt", "198.19.0.0/16 198.18.2.9\n0.0.0.0/0 198.18.2.9\n");
    lab.write(
        "net.toml",
        r#"
        [routers.oslo]
        id = 1
        ports.lan = { device = "0000:3b:00.0", core = 100, mtu = 9000, addresses = ["198.18.1.1/24"] }
        ports.east = { device = "0000:3b:00.1", core = 101, mac = "02:00:00:00:01:0b" }

        [routers.riga]
        id = 2
        routes_file = "routes.txt"
        neighbors = { "198.18.2.9" = "02:00:00:00:00:09" }
        ports.lan = { device = "0000:3b:00.0", mtu = 9000, addresses = ["198.18.2.1/24"] }
        ports.a-rather-long-port-name = { device = "0000:3b:00.1" }

        [[links]]
        ends = ["oslo:east", "riga:a-rather-long-port-name"]
        "#,
    );
    let printed = lab.run("lab up net.toml");
    assert!(printed.contains("riga:lan  198.18.2.9/24"), "{printed}");
    assert_eq!(lab.run("lab exec oslo cat /sys/class/net/east/address"), "02:00:00:00:01:0b\n");
    lab.ping("oslo:lan", "198.19.200.7");
    lab.ping("oslo:lan", "-M do -s 8972 198.18.2.9");
}
