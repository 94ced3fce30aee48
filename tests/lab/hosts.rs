//! Ordinary Linux hosts use the network with no tuning of their own.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::support::{Lab, TRIANGLE, wait_until};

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
fn a_tcp_transfer_arrives_whole_across_a_cut() {
    let lab = Lab::from_edges(TRIANGLE);
    let (address, patience) = (lab.address("b"), Duration::from_secs(30));
    let listener = lab.namespace("b:lan").enter(|| TcpListener::bind((address, 0))).unwrap();
    let connect = || TcpStream::connect_timeout(&listener.local_addr()?, patience);
    let mut client = lab.namespace("a:lan").enter(connect).unwrap();
    let (mut server, _) = listener.accept().unwrap();
    client.set_write_timeout(Some(patience)).unwrap();
    server.set_read_timeout(Some(patience)).unwrap();

    // More than the sockets can buffer, so that most of it is still to be sent at the cut.
    let sent: Vec<u8> = (0..4_000_000_u32).flat_map(u32::to_be_bytes).collect();
    let mut received = vec![0; sent.len()];
    std::thread::scope(|scope| {
        scope.spawn(|| client.write_all(&sent).unwrap());
        let (before, after) = received.split_at_mut(1_000_000);
        server.read_exact(before).unwrap();
        scope.spawn(|| lab.cut("a b"));
        let (during, after) = after.split_at_mut(1_000_000);
        server.read_exact(during).unwrap();
        wait_until("the link is down", || !lab.is_up("a:b"));
        server.read_exact(after).unwrap();
    });
    assert!(received == sent, "the bytes differ");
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
