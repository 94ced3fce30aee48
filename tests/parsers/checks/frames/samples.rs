//! A frame of each kind that the router takes, from a host and from a link.

use eddy_pipelines::ddc::Stamp;
use eddy_pipelines::rules::{Key, Step};
use eddy_pipelines::wire::arp::Arp;
use eddy_pipelines::wire::ip::{self, ICMP, ICMPV6, TCP, UDP};
use eddy_pipelines::wire::{Flow, MulticastShim, PlannedShim, Shim, ethernet, fragment, nd};
use eddy_pipelines::{Destination, Mac};

use super::forwarding::{MAC, MTU, address};
use super::reference::{mend_checksums, mend_length};
use super::{FROM_LINK, HAS_PLAN, MEND_CHECKSUMS, MEND_LENGTH, NEXT, SECOND_LINK};

const HOST: Mac = Mac([6; 6]);

fn packet(to: &str, protocol: u8, message: &[u8]) -> Vec<u8> {
    let from = if to.contains(':') { "2001:db8:1::9" } else { "10.1.0.9" };
    ip::packet(address(from), address(to), protocol, message)
}

fn udp(to: &str) -> Vec<u8> {
    packet(to, UDP, b"\x10\x00\x00\x35\x00\x0d\0\0hello")
}

fn tcp(to: &str) -> Vec<u8> {
    packet(to, TCP, &[&[4, 0, 0, 80, 0, 0, 0, 1, 0, 0, 0, 2, 0x50, 2][..], &[0; 6], &[7; 40]].concat())
}

fn frame(ethertype: u16, vlan: u16, payload: &[u8]) -> Vec<u8> {
    ethernet::frame(ethernet::Header::new(MAC, HOST, ethertype), vlan, payload)
}

fn plain(packet: &[u8]) -> Vec<u8> {
    frame(ip::ethertype(packet), 0, packet)
}

fn labelled(label: [u8; Shim::LEN], packet: &[u8]) -> Vec<u8> {
    frame(ethernet::MPLS, 0, &[&label, packet].concat())
}

/// `packet` with `bytes` put in at `at`, and then some bytes set.
fn edited(mut packet: Vec<u8>, at: usize, bytes: &[u8], set: &[(usize, u8)]) -> Vec<u8> {
    packet.splice(at..at, bytes.iter().copied());
    set.iter().for_each(|&(at, byte)| packet[at] = byte);
    mend_length(&mut packet);
    mend_checksums(&mut packet);
    packet
}

fn routed() -> Vec<Vec<u8>> {
    let ipv4 =
        ["10.1.0.2", "10.1.0.3", "10.2.0.2", "10.3.0.1", "10.4.0.1", "10.5.0.1", "10.7.0.2", "10.9.0.1"];
    let ipv6 = ["2001:db8:1::2", "2001:db8:2::2", "2001:db8:3::2", "2001:db8:7::2"];
    let mut packets: Vec<_> = ipv4.into_iter().chain(ipv6).map(udp).collect();
    packets.extend(["10.1.0.1", "2001:db8:1::1"].into_iter().flat_map(|to| [udp(to), tcp(to)]));
    let vxlan = [&[0x10, 0, 0x12, 0xb5, 0, 0, 0, 0][..], &[8; 8], &plain(&tcp("10.2.0.2"))].concat();
    packets.extend([
        packet("10.2.0.2", UDP, &vxlan),
        edited(udp("10.2.0.2"), 0, &[], &[(8, 1)]),
        // Too big, with options, and free to be cut.
        edited(
            packet("10.2.0.2", UDP, &[0; MTU as _]),
            20,
            &[7, 3, 4, 1, 0x94, 4, 0, 0],
            &[(0, 0x47), (6, 0)],
        ),
        edited(udp("2001:db8:1::1"), 40, &[UDP, 0, 1, 4, 0, 0, 0, 0], &[(6, 0)]),
    ]);
    packets
}

fn on_link() -> Vec<Vec<u8>> {
    let arp =
        Arp { is_request: true, sender: (HOST, [10, 1, 0, 9].into()), target: (MAC, [10, 1, 0, 1].into()) };
    let target = "2001:db8:1::1".parse().unwrap();
    let discovery =
        |kind, to| plain(&nd::Message { kind, target, mac: Some(HOST) }.packet(nd::link_local(HOST), to));
    vec![
        frame(ethernet::ARP, 0, &arp.to_bytes()),
        frame(ethernet::IPV4, 7, &udp("10.2.0.2")),
        frame(ethernet::IPV6, 7, &udp("2001:db8:1::2")),
        discovery(nd::Kind::Solicitation, nd::solicited_node(target)),
        discovery(nd::Kind::Advertisement { solicited: true, overrides: true }, target),
        plain(&udp("fe80::1")),
    ]
}

/// A ping to the router: whole, and then in fragments.
fn pings(to: &str, protocol: u8, kind: u8) -> [Vec<Vec<u8>>; 2] {
    let ping = packet(to, protocol, &[&[kind, 0, 0, 0][..], &[9; 76]].concat());
    let mut fragments = Vec::new();
    let add = |header: &[u8], data: &[u8]| fragments.push(plain(&[header, data].concat()));
    fragment::split_own(ip::Packet::parse(&ping).unwrap(), 72, 1, add);
    [vec![plain(&ping)], fragments]
}

pub fn samples() -> Vec<Vec<u8>> {
    let ddc = |router| Shim::new(Destination(router), Stamp::default(), Flow::hash(1)).to_bytes();
    let tree = |router, tag| {
        let shim = PlannedShim::new(Destination(router), Flow::hash(1));
        shim.next(Key::Tree, Step { port: 0, channel: 3, tag }).unwrap().to_bytes()
    };
    let mut tunnel = ddc(2);
    tunnel[3] = 128;

    let mut bursts = vec![(HAS_PLAN, vec![plain(&udp("10.2.0.2")), plain(&udp("2001:db8:2::2"))])];
    for packet in routed() {
        bursts.extend([(0, vec![plain(&packet)]), (FROM_LINK, vec![labelled(ddc(1), &packet)])]);
    }
    bursts.extend(on_link().into_iter().map(|frame| (0, vec![frame])));
    let pings = [pings("10.1.0.1", ICMP, 8), pings("2001:db8:1::1", ICMPV6, 128)];
    bursts.extend(pings.into_iter().flatten().map(|frames| (0, frames)));
    for label in [ddc(2), tunnel, tree(1, 0), tree(2, 0), tree(2, 1)] {
        bursts.push((FROM_LINK | SECOND_LINK | HAS_PLAN, vec![labelled(label, &udp("10.1.0.2"))]));
    }
    for group in super::extras::GROUPS {
        let (mut from_host, label) =
            (plain(&udp(group)), MulticastShim { source: Destination(2), number: Some(7) });
        from_host[..6].copy_from_slice(&Mac::of_group(address(group)).0);
        // Each has an ordinary frame beside it, which the plain router takes.
        bursts.push((0, vec![from_host, plain(&udp("10.2.0.2"))]));
        bursts.push((
            FROM_LINK,
            vec![labelled(label.to_bytes(), &udp(group)), labelled(ddc(1), &udp("10.1.0.2"))],
        ));
    }
    let both_ways = |(flags, frames): (u8, Vec<Vec<u8>>)| {
        [flags, flags | MEND_LENGTH | MEND_CHECKSUMS]
            .map(|flags| [vec![flags, 16], frames.join(&NEXT[..])].concat())
    };
    bursts.into_iter().flat_map(both_ways).collect()
}
