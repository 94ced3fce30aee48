//! Frames that a test builds itself: tagged ones, and those that no host should send.

use eddy_pipelines::ddc::Stamp;
use eddy_pipelines::wire::arp::Arp;
use eddy_pipelines::wire::control::{self, Kind};
use eddy_pipelines::wire::ethernet::{self, Header};
use eddy_pipelines::wire::{Flow, Shim, ip as packets, nd, signals};
use eddy_pipelines::{Destination, Mac};

use crate::support::{Lab, dual_stack, ip, wait_until};

const STATION: Mac = Mac([2, 0, 0, 0, 0, 7]);

/// An echo request of `length` bytes, with its IP header.
fn echo(from: &str, to: &str, length: usize) -> Vec<u8> {
    let (protocol, kind, header) = if ip(to).is_ipv4() { (1, 8, 20) } else { (58, 128, 40) };
    packets::packet(ip(from), ip(to), protocol, &[vec![kind], vec![0; length - header - 1]].concat())
}

fn framed(to: Mac, vlan: u16, packet: &[u8]) -> Vec<u8> {
    ethernet::frame(Header::new(to, STATION, packets::ethertype(packet)), vlan, packet)
}

/// A station's ARP request or neighbour solicitation, which also says where the station is.
fn who_has(target: &str, from: &str, vlan: u16) -> Vec<u8> {
    if let (Ok(target), Ok(from)) = (target.parse(), from.parse()) {
        let arp = Arp { is_request: true, sender: (STATION, from), target: (Mac::default(), target) };
        return ethernet::frame(Header::new(Mac::BROADCAST, STATION, ethernet::ARP), vlan, &arp.to_bytes());
    }
    let target = target.parse().unwrap();
    let (group, kind) = (nd::solicited_node(target), nd::Kind::Solicitation);
    let packet = nd::Message { kind, target, mac: Some(STATION) }.packet(from.parse().unwrap(), group);
    framed(Mac::of_group(group.into()), vlan, &packet)
}

#[test]
fn vlans_are_subnets_of_their_own() {
    let vlans = r#"vlans.10 = ["198.18.10.1/24", "2001:db8:10::1/64"], vlans.20 = ["198.18.20.1/24", "2001:db8:20::1/64"]"#;
    let lab = Lab::from_toml(&dual_stack("a-b").replacen("addresses", &format!("{vlans}, addresses"), 1));
    assert!(lab.run("show ports --router a").contains("vlan 10  "));
    let (send, seen, router) = (lab.frame_sender("a:lan"), lab.sniff("a:lan", ""), lab.mac("a:lan"));
    let families = [("198.18.", ".", "Reply ", "who-has "), ("2001:db8:", "::", "tgt is ", "who has ")];
    for (start, middle, answer, question) in families {
        let at = |subnet: u8, host: u8| format!("{start}{subnet}{middle}{host}");
        // The router's address on one VLAN is not on another.
        send(&who_has(&at(20, 1), &at(10, 2), 10));
        send(&who_has(&at(10, 1), &at(10, 2), 10));
        seen.sees(&["vlan 10,", &format!("{answer}{}", at(10, 1))]);
        assert_eq!(seen.count(&[&format!("{answer}{}", at(20, 1))]), 0);

        // Full-size packets: to the router, to a host on the same port with no tag, and to a far host.
        for target in [at(10, 1), at(1, 2), at(2, 2)] {
            send(&framed(router, 10, &echo(&at(10, 2), &target, 1500)));
            seen.sees(&["length 1518: vlan 10,", &format!("{target} > {}", at(10, 2)), "echo reply"]);
        }

        send(&framed(router, 10, &echo(&at(10, 2), &at(20, 2), 1500)));
        seen.sees(&["vlan 20,", &format!("{question}{}", at(20, 2))]);
        send(&who_has(&at(20, 1), &at(20, 2), 20));
        seen.sees(&["length 1518: vlan 20,", &format!("{} > {}", at(10, 2), at(20, 2)), "echo request"]);

        let trace = lab.run(&format!("trace {} --from {} --router a", at(2, 2), at(10, 2)));
        assert!(trace.ends_with("delivered by b:lan\n"), "{trace}");
        send(&framed(router, 30, &echo(&at(10, 2), &at(2, 2), 100)));
    }
    wait_until("the frames of the third VLAN are counted", || lab.drops("a", "unknown_vlan") == 2);
}

#[test]
fn bad_frames_from_a_host_are_counted_and_change_nothing() {
    let lab = Lab::from_toml(&dual_stack("a-b b-c c-a"));
    lab.takes_shortest_paths("a-b b-c c-a");
    let (send, router) = (lab.frame_sender("a:lan"), lab.mac("a:lan"));
    let [v4, v6] = [("198.18.1.2", "198.18.2.2"), ("2001:db8:1::2", "2001:db8:2::2")];
    let [v4, v6] = [v4, v6].map(|(from, to)| echo(from, to, 200));
    let flipped = |mut packet: Vec<u8>, at: usize| {
        packet[at] ^= 1;
        framed(router, 0, &packet)
    };
    let (b, stamp) = (Destination(2), Stamp::from_bits(1));
    let label = Shim::new(b, stamp, Flow::default()).to_bytes();
    let labelled = |packet: &[u8]| {
        ethernet::frame(Header::new(router, STATION, ethernet::MPLS), 0, &[&label[..], packet].concat())
    };
    let signal = control::frame(router, STATION, Kind::Signals, &signals::to_body([(b, stamp)].into_iter()));
    let cases = [
        ("truncated", vec![framed(router, 0, &v4[..100]), framed(router, 0, &v6[..100])]),
        (
            "bad_checksum",
            vec![flipped(v4.clone(), 10), flipped(echo("2001:db8:1::2", "2001:db8:1::1", 99), 42)],
        ),
        ("label_from_host", vec![labelled(&v4[..]), labelled(&v6[..])]),
        ("control_from_host", vec![signal.to_vec()]),
        ("martian", vec![framed(router, 0, &echo("127.0.0.1", "198.18.2.2", 99))]),
        ("bad_arp", vec![who_has("198.18.1.1", "198.18.1.1", 0)]),
        ("bad_discovery", vec![who_has("2001:db8:1::1", "2001:db8:1::1", 0)]),
    ];
    let changes =
        || ["a", "b", "c"].map(|router| lab.dag(router)).map(|it| (it.reversals, it.aeos, it.bounces));
    let before = changes();
    for (reason, frames) in cases {
        frames.iter().for_each(|frame| send(frame));
        wait_until(reason, || lab.drops("a", reason) == frames.len() as u64);
    }
    assert_eq!(changes(), before);
    assert_eq!(["IcmpInEchos", "Icmp6InEchos"].map(|name| lab.counter("b:lan", name)), [0, 0]);
    lab.ping("a:lan", "198.18.2.2");
    lab.ping("a:lan", "2001:db8:2::2");
}
