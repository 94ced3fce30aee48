//! Real frames through one linecard: router 1, with hosts on port 0 and links 1 and 2 to router 2.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use eddy_pipelines::DropReason::*;
use eddy_pipelines::ddc::{Direction, Priority, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::forward::{
    Buffer, Exit, Forwarder, Frame, Link, Planned, Policy, Punt, Verdict, ip_packet, planned_label,
};
use eddy_pipelines::rules::{Key, Row, RuleSet, Rules, Step};
use eddy_pipelines::tables::{Choice, Fib, Gateway, Routes, Segment, Target};
use eddy_pipelines::wire::{Flow, Shim, arp, control, ethernet, hello, icmp, ip, ipv4, local, signals};
use eddy_pipelines::{Destination, LinkId, Mac};

const HOSTS: LinkId = LinkId(0);
const MAC: Mac = Mac([2; 6]);
const NEAR: [u8; 4] = [10, 1, 0, 2];
const FAR: [u8; 4] = [10, 2, 0, 2];

/// Behind this router too, and behind router 2.
const SHARED: [u8; 4] = [10, 5, 0, 1];
const SECOND_GATEWAY: [u8; 4] = [10, 1, 0, 4];
const ON_VLAN: [u8; 4] = [10, 7, 0, 2];
const NEAR6: &str = "2001:db8:1::2";
const FAR6: &str = "2001:db8:2::2";

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn forwarder() -> Forwarder {
    let routes = [
        ("10.1.0.0", 16, Target::Connected(0)),
        ("10.1.0.1", 32, Target::Local),
        ("10.2.0.0", 16, Target::Remote(Destination(2))),
        ("10.4.0.0", 16, Target::Gateway(0)),
        ("10.5.0.0", 16, Target::Choice(0)),
        ("10.6.0.0", 16, Target::Blackhole),
        ("10.7.0.0", 16, Target::Connected(1)),
        ("224.0.0.0", 3, Target::Martian),
        ("2001:db8:1::", 64, Target::Connected(0)),
        ("2001:db8:1::1", 128, Target::Local),
        ("2001:db8:2::", 64, Target::Remote(Destination(2))),
    ];
    let routes = Routes {
        segments: vec![Segment { port: 0, vlan: 0 }, Segment { port: 0, vlan: 7 }],
        gateways: [NEAR, SECOND_GATEWAY].map(|it| Gateway { address: it.into(), segment: 0 }).into(),
        choices: vec![Choice { gateways: [0, 1].into(), others: [Destination(2)].into() }],
        ..Routes::new(Fib::new(routes.map(|(text, length, target)| (address(text), length, target)), |_| ()))
    };
    let mut table = Table::new(3, 3, 0, Reversal::Full, Signalling::Eager);
    table.install(
        Destination(2),
        [(LinkId(1), Direction::Out, Priority(0)), (LinkId(2), Direction::In, Priority(1))],
    );
    let mut forwarder = Forwarder::new(Destination(1), Arc::new(routes), table, &[Exit::Port(HOSTS)]);
    (0..3).for_each(|link| forwarder.set_link(LinkId(link), Link::new(MAC, Mac([4 * link as u8; 6]), 1500)));
    forwarder.set_carrier(0, true);
    for host in [NEAR.into(), ON_VLAN.into(), address(NEAR6)] {
        forwarder.set_neighbor(host, Some(Mac([6; 6])));
    }
    forwarder.set_neighbor(SECOND_GATEWAY.into(), Some(Mac([8; 6])));
    forwarder
}

/// DSCP 0 follows a plan: tree 0 on link 2, and then tree 1 on the port that `second` reaches.
fn planned(second: Exit, falls_back: bool) -> Forwarder {
    let row =
        |tag: u16| Row { steps: (tag..2).map(|tag| Step { port: tag, channel: 3, tag }).collect(), equal: 0 };
    let mut rules = Rules::new(Key::Tree, 3, 2, 0);
    rules.install(
        Destination(2),
        &RuleSet { first: vec![row(0)], arrivals: vec![(3, 0, row(0)), (3, 1, row(1))] },
    );
    let policy = Policy { dscps: 1, falls_back, most_hops: 3 };
    let planned = Planned::new(rules, [Exit::Port(LinkId(2)), second].into(), policy);
    let mut forwarder = forwarder();
    forwarder.planned = Some(planned);
    forwarder
}

#[test]
fn a_packet_moves_to_the_next_tree_and_then_to_ddc() {
    let tree = |frame: &mut Buffer| planned_label(frame.bytes()).and_then(|shim| shim.selector(Key::Tree, 0));
    for (falls_back, at_the_end) in [(true, Verdict::Send(LinkId(1))), (false, PlanExhausted.into())] {
        let (mut forwarder, mut frame) = (planned(Exit::Port(LinkId(1)), falls_back), plain(FAR));
        let mut lossy = packet(FAR, 26, |ip| ip[1] = 4);
        assert_eq!(
            (forwarder.receive_from_host(HOSTS, &mut lossy), tree(&mut lossy)),
            (Verdict::Send(LinkId(1)), None)
        );
        assert_eq!(
            (forwarder.receive_from_host(HOSTS, &mut frame), tree(&mut frame)),
            (Verdict::Send(LinkId(2)), Some(0))
        );
        forwarder.planned.as_mut().unwrap().set_live(LinkId(2), false);
        assert_eq!(
            (forwarder.receive_from_link(LinkId(2), &mut frame), tree(&mut frame)),
            (Verdict::Send(LinkId(1)), Some(1))
        );
        // Tree 0 is back, but no transition leads to it.
        [(2, true), (1, false)]
            .into_iter()
            .for_each(|(link, live)| forwarder.planned.as_mut().unwrap().set_live(LinkId(link), live));
        assert_eq!(forwarder.receive_from_link(LinkId(2), &mut frame), at_the_end);
        assert_eq!((tree(&mut frame).is_none(), frame.bytes()[30]), (falls_back, 63));
    }
}

#[test]
fn a_loop_in_the_plan_ends_and_the_fabric_carries_the_cursor() {
    let (mut forwarder, mut frame) = (planned(Exit::Fabric(LinkId(1)), false), plain(FAR));
    forwarder.receive_from_host(HOSTS, &mut frame);
    let hops =
        (0..9).take_while(|_| forwarder.receive_from_link(LinkId(2), &mut frame) == Verdict::Send(LinkId(2)));
    assert_eq!(hops.count(), 3);

    let mut frame = plain(FAR);
    forwarder.planned.as_mut().unwrap().set_live(LinkId(2), false);
    assert_eq!(forwarder.receive_from_host(HOSTS, &mut frame), Verdict::Send(LinkId(1)));
    // A linecard that takes tree 0 to be live still goes on from where the first one stopped.
    assert_eq!(
        planned(Exit::Fabric(LinkId(1)), false).receive_from_link(LinkId(1), &mut frame),
        Verdict::Send(LinkId(1))
    );
}

/// A UDP packet, which `edit` changes before its checksum is made.
fn packet(to: [u8; 4], payload: usize, edit: impl FnOnce(&mut [u8])) -> Buffer {
    let mut ip =
        [&ipv4::header([10, 1, 0, 9].into(), to.into(), 17, payload)[..], &vec![1; payload]].concat();
    ip[10..12].fill(0);
    edit(&mut ip);
    let sum = ipv4::checksum(&ip[..usize::from(ip[0] & 15).max(5) * 4]);
    ip[10..12].copy_from_slice(&sum.to_be_bytes());
    with(framed(0, &ip), 12, &ethernet::IPV4.to_be_bytes())
}

fn framed(vlan: u16, packet: &[u8]) -> Buffer {
    Buffer::new(&ethernet::frame(ethernet::Header::new(MAC, MAC, ip::ethertype(packet)), vlan, packet))
}

fn packet6(from: &str, to: &str, payload: usize) -> Buffer {
    framed(0, &ip::packet(address(from), address(to), ip::UDP, &vec![1; payload]))
}

#[test]
fn ipv6_is_labelled_and_delivered_like_ipv4() {
    let mut forwarder = forwarder();
    let lowered = |to| with(packet6(FAR6, to, 20), 21, &[63]).bytes()[12..].to_vec();
    let mut frame = packet6(FAR6, FAR6, 20);
    assert_eq!(forwarder.receive_from_host(HOSTS, &mut frame), Verdict::Send(LinkId(1)));
    assert_eq!(frame.bytes()[22..], lowered(FAR6)[2..]);
    let mut frame = labelled(1, packet6(FAR6, NEAR6, 20));
    assert_eq!(forwarder.receive_from_link(LinkId(1), &mut frame), Verdict::Send(HOSTS));
    assert_eq!(frame.bytes(), [&[6; 6], &MAC.0, &lowered(NEAR6)[..]].concat());
}

#[test]
fn tags_come_off_and_go_on() {
    let ip = |to, ttl| packet(to, 26, |ip| ip[8] = ttl).bytes()[14..].to_vec();
    let sent = |vlan, to| with(framed(vlan, &ip(to, 63)), 0, &[6; 6]);
    let cases = [(7, NEAR, 0), (0, ON_VLAN, 7), (7, ON_VLAN, 7), (0xe000, NEAR, 0), (0xe007, NEAR, 0)];
    for (tag, to, vlan) in cases {
        let mut frame = framed(tag, &ip(to, 64));
        assert_eq!(
            (forwarder().receive_from_host(HOSTS, &mut frame), frame),
            (Verdict::Send(HOSTS), sent(vlan, to))
        );
    }
    let mut frame = labelled(1, plain(ON_VLAN));
    assert_eq!(
        (forwarder().receive_from_link(LinkId(1), &mut frame), frame),
        (Verdict::Send(HOSTS), sent(7, ON_VLAN))
    );
}

#[test]
fn gateways_share_flows_and_another_router_stands_in_when_all_fail() {
    let mut forwarder = forwarder();
    let ways = |forwarder: &mut Forwarder| {
        let way = |port| {
            let mut frame = labelled(1, packet(SHARED, 26, |ip| ip[21] = port));
            forwarder.receive_from_link(LinkId(2), &mut frame);
            frame.bytes()[0]
        };
        (0..200).map(way).collect::<Vec<u8>>()
    };
    let shared = ways(&mut forwarder);
    assert!([6, 8].iter().all(|mac| shared.iter().filter(|&way| way == mac).count() > 75), "{shared:?}");
    forwarder.set_neighbor(NEAR.into(), None);
    assert_eq!(ways(&mut forwarder), [8; 200]);
    forwarder.set_carrier(0, false);
    assert_eq!(ways(&mut forwarder), [4; 200]);
    let mut last_hop = labelled(1, packet(SHARED, 26, |ip| ip[8] = 2));
    assert_ne!(forwarder.receive_from_link(LinkId(2), &mut last_hop), Verdict::Send(LinkId(1)));
}

fn plain(to: [u8; 4]) -> Buffer {
    packet(to, 26, |_| ())
}

fn labelled(router: u16, mut frame: Buffer) -> Buffer {
    frame.grow_front(8).unwrap();
    frame.bytes()[..14].copy_from_slice(&ethernet::Header::new(MAC, MAC, ethernet::MPLS).0);
    frame.bytes()[14..22]
        .copy_from_slice(&Shim::new(Destination(router), Stamp::default(), Flow::default()).to_bytes());
    frame
}

fn with(mut frame: Buffer, offset: usize, bytes: &[u8]) -> Buffer {
    frame.bytes()[offset..][..bytes.len()].copy_from_slice(bytes);
    frame
}

#[test]
fn the_ttl_drops_at_ingress_and_egress_and_the_budget_in_between() {
    let mut forwarder = forwarder();
    let lowered = |to| packet(to, 26, |ip| ip[8] = 63).bytes()[14..].to_vec();
    let shim = |frame: &mut Buffer| Shim::parse(frame.bytes()[14..22].try_into().unwrap()).unwrap();

    let mut frame = plain(FAR);
    assert_eq!(forwarder.receive_from_host(HOSTS, &mut frame), Verdict::Send(LinkId(1)));
    assert_eq!(frame.bytes()[..14], ethernet::Header::new(Mac([4; 6]), MAC, ethernet::MPLS).0);
    assert_eq!(forwarder.receive_from_link(LinkId(2), &mut frame), Verdict::Send(LinkId(1)));
    assert_eq!((shim(&mut frame).destination(), shim(&mut frame).budget()), (Destination(2), 65_534));
    assert_eq!(frame.bytes()[22..], lowered(FAR));

    let mut frame = labelled(1, plain(NEAR));
    assert_eq!(forwarder.receive_from_link(LinkId(1), &mut frame), Verdict::Send(HOSTS));
    assert_eq!(
        frame.bytes(),
        [&ethernet::Header::new(Mac([6; 6]), MAC, ethernet::IPV4).0[..], &lowered(NEAR)].concat()
    );
}

#[test]
fn a_frame_that_waited_for_a_dead_link_goes_another_way() {
    let (mut forwarder, mut frame) = (forwarder(), plain(FAR));
    forwarder.receive_from_host(HOSTS, &mut frame);
    forwarder.table.fail_link(LinkId(1));
    assert_eq!(forwarder.reroute(&mut frame), Verdict::Send(LinkId(2)));
    assert!(Shim::parse(frame.bytes()[14..22].try_into().unwrap()).unwrap().stamp().seq());
}

#[test]
fn each_frame_from_a_host_gets_its_verdict() {
    let cases = [
        (packet(FAR, 26, |ip| ip[0] = 0x46), Verdict::Send(LinkId(1))),
        (packet(FAR, 1472, |_| ()), Verdict::Send(LinkId(1))),
        (packet(FAR, 1473, |_| ()), Verdict::Punt(Punt::TooBig { mtu: 1492 })),
        (packet(NEAR, 1481, |_| ()), Verdict::Punt(Punt::TooBig { mtu: 1500 })),
        (packet(FAR, 26, |ip| ip[8] = 1), Verdict::Punt(Punt::TtlExpired)),
        (packet(NEAR, 26, |ip| ip[8] = 0), Verdict::Punt(Punt::TtlExpired)),
        (packet([10, 1, 0, 1], 26, |ip| ip[8] = 1), Verdict::Punt(Punt::ForRouter)),
        (plain([10, 1, 0, 3]), Verdict::Punt(Punt::Unresolved(address("10.1.0.3")))),
        (plain([10, 3, 0, 1]), Verdict::Punt(Punt::NoRoute)),
        (with(plain(FAR), 12, &[8, 6]), Verdict::Punt(Punt::Discovery { segment: 0 })),
        (plain([10, 6, 0, 1]), Blackhole.into()),
        (packet6(NEAR6, FAR6, 1452), Verdict::Send(LinkId(1))),
        (packet6(NEAR6, FAR6, 1453), Verdict::Punt(Punt::TooBig { mtu: 1492 })),
        (with(packet6(NEAR6, FAR6, 8), 21, &[1]), Verdict::Punt(Punt::TtlExpired)),
        (packet6(NEAR6, "2001:db8:1::1", 8), Verdict::Punt(Punt::ForRouter)),
        (packet6(NEAR6, "2001:db8:9::1", 8), Verdict::Punt(Punt::NoRoute)),
        (packet6("fe80::2", FAR6, 8), Verdict::Punt(Punt::OnLink { segment: 0 })),
        (packet6(NEAR6, "ff02::fb", 8), OtherStation.into()),
        (packet6("::1", FAR6, 8), Martian.into()),
        (packet6("ff02::1", FAR6, 8), Martian.into()),
        (with(packet6(NEAR6, FAR6, 8), 19, &[9]), Truncated.into()),
        (with(packet6(NEAR6, FAR6, 8), 14, &[0x45]), BadHeader.into()),
        (Buffer::new(&[2; 13]), Truncated.into()),
        (packet(FAR, 26, |ip| ip[3] += 1), Truncated.into()),
        (packet(FAR, 26, |ip| ip[3] = 19), BadHeader.into()),
        (packet(FAR, 26, |ip| ip[0] = 0x44), BadHeader.into()),
        (packet(FAR, 26, |ip| ip[0] = 0x65), BadHeader.into()),
        (with(plain(FAR), 22, &[9]), BadChecksum.into()),
        (with(packet(FAR, 26, |ip| ip[0] = 0x46), 35, &[9]), BadChecksum.into()),
        (packet(FAR, 26, |ip| ip[12] = 127), Martian.into()),
        (plain([255; 4]), Martian.into()),
        (with(plain(FAR), 5, &[9]), OtherStation.into()),
        (with(plain(FAR), 12, &[0x88, 0xa8]), UnknownProtocol.into()),
        (with(plain(FAR), 12, &[0x81, 0]), UnknownVlan.into()),
        (with(plain(FAR), 12, &[0x88, 0xb5]), ControlFromHost.into()),
        (labelled(2, plain(FAR)), LabelFromHost.into()),
    ];
    let mut forwarder = forwarder();
    for (number, (mut frame, verdict)) in cases.into_iter().enumerate() {
        assert_eq!(forwarder.receive_from_host(HOSTS, &mut frame), verdict, "case {number}");
    }
}

#[test]
fn each_frame_from_a_link_gets_its_verdict() {
    let cases = [
        (with(plain(FAR), 12, &[0x88, 0xb5]), Verdict::Control),
        (labelled(1, plain([10, 1, 0, 1])), Verdict::Punt(Punt::ForRouter)),
        (labelled(2, packet(FAR, 1473, |_| ())), Verdict::Punt(Punt::TooBig { mtu: 1492 })),
        (plain(FAR), UnlabelledOnLink.into()),
        (labelled(1, plain(FAR)), Verdict::Send(LinkId(1))),
        (labelled(0, plain(FAR)), UnknownDestination.into()),
        (labelled(9, plain(FAR)), UnknownDestination.into()),
        (with(labelled(2, plain(FAR)), 14, &[0]), BadLabel.into()),
        (with(labelled(2, plain(FAR)), 20, &[0]), BadLabel.into()),
        (with(labelled(2, plain(FAR)), 18, &[0, 0]), HopBudgetSpent.into()),
    ];
    let mut forwarder = forwarder();
    for (number, (mut frame, verdict)) in cases.into_iter().enumerate() {
        assert_eq!(forwarder.receive_from_link(LinkId(2), &mut frame), verdict, "case {number}");
    }
}

fn damaged_frames(count: usize) -> Vec<Buffer> {
    let mut rng = fastrand::Rng::with_seed(1);
    let from_hosts = [plain(FAR), plain(NEAR), plain([10, 4, 0, 1]), packet(FAR, 26, |ip| ip[9] = 1)];
    let edges = [FAR, NEAR].map(|to| [1472, 1473, 1480, 1481].map(|size| packet(to, size, |_| ())));
    let last_hops = [FAR, NEAR].map(|to| [1, 2].map(|ttl| packet(to, 26, |ip| ip[8] = ttl)));
    let others = [plain(SHARED), plain(ON_VLAN), packet6(NEAR6, FAR6, 8), packet6(FAR6, NEAR6, 8)];
    let mut whole = [&from_hosts[..], &others, edges.as_flattened(), last_hops.as_flattened()].concat();
    whole
        .extend(whole.clone().into_iter().flat_map(|frame| [labelled(1, frame.clone()), labelled(2, frame)]));
    let damage = |_| {
        let mut frame = rng.choice(&whole).unwrap().clone();
        for _ in 0..rng.u8(..4) {
            frame.bytes()[rng.usize(..48)] = if rng.bool() { rng.u8(..) } else { rng.u8(..3) };
        }
        let length = frame.bytes().len().min(if rng.u8(..4) == 0 { rng.usize(..70) } else { 2000 });
        Buffer::new(&frame.bytes()[..length])
    };
    (0..count).map(damage).collect()
}

#[test]
fn no_frame_causes_a_panic_or_an_allocation() {
    let (mut forwarder, mut frames, mut sent) = (forwarder(), damaged_frames(100_000), 0);
    let allocations = allocation_counter::measure(|| {
        for (number, frame) in frames.iter_mut().enumerate() {
            forwarder.express_from_link(LinkId(2), &mut std::slice::from_mut(frame));
            let verdict = match number % 4 {
                0 => forwarder.receive_from_host(HOSTS, frame),
                1 => forwarder.originate(frame),
                link => forwarder.receive_from_link(LinkId(link as u16 - 1), frame),
            };
            sent += usize::from(matches!(verdict, Verdict::Send(_)));
            forwarder.table.next_signals();
        }
        forwarder.table.fail_link(LinkId(1));
    });
    assert_eq!(allocations.count_total, 0);
    assert!(sent > 5000 && forwarder.table.counts().reversals > 0);
}

#[test]
fn the_express_path_gives_the_same_bytes_as_the_full_steps() {
    let (mut forwarder, mut taken) = (forwarder(), [0; 3]);
    for (number, burst) in damaged_frames(100_000).chunks_mut(25).enumerate() {
        let (from, mut quick) = (LinkId(number as u16 % 3), burst.to_vec());
        let departures = match from {
            HOSTS => forwarder.express_from_host(from, &mut &mut quick[..]),
            _ => forwarder.express_from_link(from, &mut &mut quick[..]),
        };
        for (number, (quick, full)) in quick.iter_mut().zip(burst).enumerate() {
            if let Some(link) = departures.link(number) {
                let verdict = match from {
                    HOSTS => forwarder.receive_from_host(from, full),
                    _ => forwarder.receive_from_link(from, full),
                };
                assert_eq!(verdict, Verdict::Send(link));
                taken[from.index()] += 1;
            }
            assert_eq!(quick.bytes(), full.bytes());
        }
    }
    assert!(taken.iter().all(|&count| count > 1000), "{taken:?}");
}

#[test]
fn the_express_path_shares_flows_as_the_full_steps_do() {
    for ways in [2, 3, 16, 17] {
        let mut forwarder = forwarder();
        forwarder.table = Table::new(3, 20, 7, Reversal::Full, Signalling::Eager);
        forwarder
            .table
            .install(Destination(2), (1..=ways).map(|link| (LinkId(link), Direction::Out, Priority(0))));
        (1..=ways).for_each(|link| forwarder.set_link(LinkId(link), Link::new(MAC, Mac([4; 6]), 1500)));
        let mut used = BTreeSet::new();
        for port in 0..=u8::MAX {
            let mut full = packet(FAR, 26, |ip| ip[21] = port);
            let mut quick = [full.clone()];
            if let Some(link) = forwarder.express_from_host(HOSTS, &mut &mut quick[..]).link(0) {
                assert_eq!(forwarder.receive_from_host(HOSTS, &mut full), Verdict::Send(link));
                used.insert(link);
            }
            assert_eq!(quick[0], full);
        }
        assert_eq!(used.len(), if ways <= 16 { ways.into() } else { 0 });
    }
}

#[test]
fn no_bytes_make_a_parser_panic() {
    let mut parsed = 0;
    for mut frame in damaged_frames(100_000) {
        let bytes = &*frame.bytes();
        let _ = (arp::Arp::parse(bytes), control::parse(bytes), hello::Hello::parse(bytes));
        let _ = signals::parse(bytes).map(Iterator::count);
        if let Ok(packet) = ip::Packet::parse(ip_packet(bytes)) {
            let own = packet.destination();
            let _ = (local::answer(packet, own), icmp::error(icmp::Problem::TimeExceeded, packet, own));
            parsed += 1;
        }
    }
    assert!(parsed > 10_000);
}
