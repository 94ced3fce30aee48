//! Routers that exchange plain IP fail over too.

use crate::support::{Lab, RING, dual_stack};

fn fails_over(settings: &str, mark: &str) {
    let text = dual_stack(RING).replace("[network]\n", &format!("[network]\n{settings}\n"));
    let lab = Lab::from_toml(&text);
    lab.takes_shortest_paths(RING);
    // From a to e, the link points away from c until it is reversed.
    let wire = lab.sniff_on("e", "a", "not ether proto 0x88b5");
    for target in ["-M do -s 1472 198.18.5.2", "-M do -s 1452 2001:db8:5::2"] {
        lab.ping("a:lan", target);
    }
    wire.sees(&[mark, "198.18.1.2 > 198.18.5.2"]);
    let mut stream = lab.stream("a", "c");
    lab.tell("a b c d e", "pause");
    lab.cut("b c");
    stream.recovers();
    assert_eq!(stream.path(), "a e d c");
    wire.sees(&[mark, "198.18.1.2", "> 198.18.3.2", "UDP"]);

    lab.restore("b c");
    lab.tell("a b c d e", "resume");
    lab.takes_shortest_paths(RING);
    stream.lost_nothing();
    assert_eq!((stream.path().as_str(), wire.count(&["MPLS"])), ("a b c", 0));
    assert!(lab.run("lab exec a:lan traceroute -n -q 1 198.18.3.2").contains(" 2  198.18.2.1"));
}

#[test]
fn by_mac_address() {
    fails_over("header = 'mac'", "ethertype IPv4");
}

#[test]
fn by_vlan() {
    fails_over("header = 'vlan'\nfirst_vlan = 200\nsignalling = 'lazy'", "vlan 20");
}

#[test]
fn by_the_time_alone() {
    fails_over("header = 'none'\nsignalling = 'lazy'\nreversal = 'partial'", "ethertype IPv4");
}
