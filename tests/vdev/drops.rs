//! No way of dropping a packet keeps its buffer.

use std::fs;
use std::time::{Duration, Instant};

use eddy_pipelines::ddc::Stamp;
use eddy_pipelines::wire::{Flow, Shim, ip, ipv4};
use eddy_pipelines::{Destination, DropReason};

use crate::support::{Rig, udp, wait_until};

const EACH: u64 = 1_000_000;

/// Nothing joins `far` to the others, and nothing is plugged into `dead`.
const NETWORK: &str = r#"
[network]
hello_interval = "off"
heartbeat_interval = "off"

[routers.r]
id = 1
idle = "sleep"
routes_file = "routes.txt"
neighbors = { "198.18.5.2" = "02:00:00:00:00:52" }
ports.lan = { device = "net_null0,no-rx=1", mac = "$MAC", addresses = ["198.18.1.1/24", "2001:db8:1::1/64"] }
ports.link = { device = "net_null1,no-rx=1" }
ports.dead = { device = "net_memif0,role=server,socket-abstract=no,socket=$DIR/memif", mtu = 576, addresses = ["198.18.5.1/24"] }

[routers.near]
id = 2
ports.link = { device = "net_null0" }

[routers.far]
id = 3
ports.lan = { device = "net_null0", addresses = ["198.18.3.1/24"] }

[[links]]
ends = ["r:link", "near:link"]
"#;

fn framed(ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&udp([0; 4], 0)[..12], &ethertype.to_be_bytes(), payload].concat()
}

/// With a right header checksum.
fn edited(mut frame: Vec<u8>, offset: usize, bytes: &[u8]) -> Vec<u8> {
    frame[offset..][..bytes.len()].copy_from_slice(bytes);
    ipv4::set_checksum(&mut frame[14..34]);
    frame
}

fn from_a_host() -> Vec<(DropReason, Vec<u8>)> {
    use DropReason::*;
    let packet = |from: &str, to: &str, protocol, message: &[u8]| {
        let packet = ip::packet(from.parse().unwrap(), to.parse().unwrap(), protocol, message);
        framed(ip::ethertype(&packet), &packet)
    };
    let (any, to_router) = (|| udp([9; 4], 0), || udp([198, 18, 1, 1], 0));
    vec![
        (Truncated, any()[..30].to_vec()),
        (OtherStation, edited(any(), 5, &[9])),
        (UnknownProtocol, framed(0x1234, &[0; 46])),
        (UnknownVlan, framed(0x8100, &[7; 46])),
        (LabelFromHost, framed(0x8847, &[0; 46])),
        (ControlFromHost, framed(0x88b5, &[0; 46])),
        (BadHeader, edited(any(), 14, &[0x55])),
        (BadChecksum, [&any()[..22], &[9], &any()[23..]].concat()),
        (Martian, udp([198, 18, 1, 255], 0)),
        (TtlExpired, edited(udp([198, 18, 5, 2], 0), 22, &[1])),
        (NoRoute, packet("2001:db8:1::2", "2001:db8:9::9", 59, &[0; 8])),
        (Blackhole, udp([198, 19, 0, 1], 0)),
        (TooBig, edited(packet("198.18.1.2", "198.18.5.2", 253, &[0; 600]), 20, &[0x40])),
        (NoLink, udp([198, 18, 3, 2], 0)),
        (LinkDown, udp([198, 18, 5, 2], 0)),
        (Unresolved, udp([198, 18, 1, 77], 0)),
        (BadArp, framed(0x0806, &[9; 46])),
        (BadDiscovery, packet("2001:db8:1::2", "2001:db8:1::1", 58, &[135, 9, 0, 0, 0, 0, 0, 0])),
        (BadFragment, edited(to_router(), 20, &[0x3f, 0xff])),
        (NotServed, to_router()),
        (SlowPathBusy, to_router()),
    ]
}

fn from_a_link() -> Vec<(DropReason, Vec<u8>)> {
    use DropReason::*;
    let label = |id| Shim::new(Destination(id), Stamp::default(), Flow::default());
    let labelled = |label: Shim| framed(0x8847, &[&label.to_bytes(), &udp([9; 4], 0)[14..]].concat());
    let spent = std::iter::successors(Some(label(2)), |it| it.next(Stamp::default())).last().unwrap();
    vec![
        (UnlabelledOnLink, udp([9; 4], 0)),
        (BadLabel, framed(0x8847, &[0; 46])),
        (UnknownDestination, labelled(label(999))),
        (HopBudgetSpent, labelled(spent)),
        (BadControl, framed(0x88b5, &[9; 46])),
    ]
}

/// The rig's network, with the device `idle` replaced by one that receives `cases` without end.
fn replaying(rig: &Rig, network: &str, idle: &str, cases: &[(DropReason, Vec<u8>)]) -> String {
    rig.write_pcap("in.pcap", cases.iter().map(|case| case.1.clone()));
    network.replace(idle, &format!("net_pcap0,infinite_rx=1,rx_pcap={}", rig.path("in.pcap").display()))
}

/// Waits until some of `cases` have had their million, and takes those out.
fn finish_some(rig: &Rig, cases: &mut Vec<(DropReason, Vec<u8>)>) {
    let (start, count) = (Instant::now(), cases.len());
    while cases.len() == count {
        std::thread::sleep(Duration::from_millis(100));
        let drops = &rig.show("drops", "r")["drops"];
        cases.retain(|(reason, _)| drops[reason.name()].as_u64().unwrap() < EACH);
        assert!(start.elapsed() < Duration::from_secs(120), "{drops}");
    }
}

#[test]
fn a_million_packets_down_each_path_leave_the_pool_as_it_was() {
    let rig = Rig::new(NETWORK);
    fs::write(rig.path("routes.txt"), "198.19.0.0/16 blackhole\n").unwrap();
    let (router, quiet) = (rig.start("r"), fs::read_to_string(rig.path("net.toml")).unwrap());
    let free_buffers = || rig.show("ports", "r")["free_buffers"].as_u64().unwrap();
    // The router's first frames may be under way at any one look.
    let all_buffers = (0..5).map(|_| free_buffers()).max().unwrap();
    let reload = |text: &str| {
        fs::write(rig.path("net.toml"), text).unwrap();
        let output = rig.eddy(&["reload", "--router", "r"]);
        assert!(output.status.success(), "{output:?}");
    };
    let mut cases = from_a_host();
    while !cases.is_empty() {
        reload(&replaying(&rig, &quiet, "net_null0,no-rx=1", &cases));
        finish_some(&rig, &mut cases);
        reload(&quiet);
    }
    wait_until("every buffer is back", || free_buffers() == all_buffers);
    assert!(router.terminate().success());

    // A reload cannot change a link here, so this flood goes on. The device keeps a buffer for each case.
    let mut cases = from_a_link();
    let kept = cases.len() as u64;
    fs::write(rig.path("net.toml"), replaying(&rig, &quiet, "net_null1,no-rx=1", &cases)).unwrap();
    let _router = rig.start("r");
    while !cases.is_empty() {
        finish_some(&rig, &mut cases);
    }
    wait_until("every buffer is back between two bursts", || free_buffers() == all_buffers - kept);
}
