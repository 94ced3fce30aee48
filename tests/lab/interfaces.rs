//! A Linux interface goes away and comes back, and the router uses it again with no restart.

use crate::support::{Lab, TRIANGLE, wait_until};

#[test]
fn down_and_up() {
    let lab = Lab::from_edges(TRIANGLE);
    let mut stream = lab.stream("a", "b");
    for port in ["b", "lan"] {
        lab.run(&format!("lab exec a ip link set dev {port} down"));
        wait_until("the port is down", || !lab.is_up(&format!("a:{port}")));
        lab.run(&format!("lab exec a ip link set dev {port} up"));
        lab.takes_shortest_paths(TRIANGLE);
        stream.recovers();
        assert_eq!(stream.path(), "a b");
    }
}

#[test]
fn deleted_and_made_again() {
    let lab = Lab::from_edges(TRIANGLE);
    let mut stream = lab.stream("a", "b");
    lab.run("lab exec a ip link delete dev b");
    lab.takes_shortest_paths("b-c c-a");
    stream.recovers();

    // The new interface has another index and another MAC address.
    let wire = lab.wire();
    lab.run(&format!(
        "lab exec a ip link add name b mtu 1508 up type veth peer name w0x0 mtu 1508 netns {wire}"
    ));
    lab.rewire("link set w0x0 master b0 up");
    lab.takes_shortest_paths(TRIANGLE);
    stream.recovers();
    assert_eq!(stream.path(), "a b");
    lab.ping("b:lan", "198.18.1.2");
}

#[test]
fn renamed() {
    let lab = Lab::from_edges(TRIANGLE);
    lab.script("a", "ip link set dev lan down; ip link set dev lan name other; ip link set dev other up");
    lab.ping("b:lan", "198.18.1.2");
    lab.script("a:lan", "ip link set dev eth0 down");
    wait_until("the port is down", || !lab.is_up("a:lan"));
}
