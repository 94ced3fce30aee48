//! Starting, stopping and looking at one router.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::support::{Rig, udp, wait_until};

fn one_router(port: &str) -> Rig {
    Rig::new(&format!(
        "[routers.r]\nid = 1\nidle = \"sleep\"\nports.lan = {{ {port}, addresses = [\"198.18.1.1/24\"] }}\n"
    ))
}

fn complaint(rig: &Rig, arguments: &[&str]) -> String {
    let output = rig.eddy(arguments);
    assert_eq!(output.status.code(), Some(1));
    let text = String::from_utf8(output.stderr).unwrap();
    let lines: Vec<_> = text.lines().filter(|line| !line.contains("without hugepages")).collect();
    assert_eq!(lines.len(), 1, "{text}");
    lines[0].to_owned()
}

#[test]
fn the_socket_is_private_and_sigterm_leaves_nothing() {
    let rig = one_router(r#"device = "net_null0,no-rx=1""#);
    let router = rig.start("r");
    assert_eq!(rig.path("run/r.sock").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    assert!(rig.path("run/dpdk/r/dpdk_telemetry.v2").exists());
    assert!(complaint(&rig, &["run", "net.toml", "--router", "r"]).contains("already running"));

    let _silent = UnixStream::connect(rig.path("run/r.sock")).unwrap();
    let (mut confused, mut answer) = (UnixStream::connect(rig.path("run/r.sock")).unwrap(), String::new());
    confused.write_all(b"\xff{\n").unwrap();
    confused.read_to_string(&mut answer).unwrap();
    assert!(answer.contains("not a request"));
    assert_eq!(
        String::from_utf8(rig.eddy(&["show", "routes", "--router", "r"]).stdout).unwrap(),
        "PREFIX         KIND       ROUTER  NEXT HOP  PORT\n\
         198.18.1.0/24  connected  r       -         lan\n\
         198.18.1.1/32  local      r       -         -\n"
    );

    assert!(router.terminate().success());
    assert!(["run/r.sock", "run/r.lock", "run/dpdk/r"].iter().all(|name| !rig.path(name).exists()));
    assert!(complaint(&rig, &["show", "ports", "--router", "r"]).contains("not running"));
}

#[test]
fn a_killed_router_starts_again() {
    let rig = one_router(r#"device = "net_null0,no-rx=1""#);
    drop(rig.start("r"));
    let _router = rig.start("r");
    assert_eq!(rig.port("r", "lan")["up"], true);
}

#[test]
fn what_is_missing_gets_one_line_with_its_cure() {
    for (port, cure) in [
        (r#"interface = "not-here0""#, "`ip link` lists"),
        (r#"device = "net_nothing0""#, "check the device string"),
        (r#"device = "net_pcap0,rx_pcap=$DIR/missing.pcap""#, "missing.pcap"),
        (r#"device = "ffff:ee:1f.7""#, "vfio-pci"),
        (r#"device = "net_null0", core = 1023"#, "no core 1023"),
    ] {
        let line = complaint(&one_router(port), &["run", "net.toml", "--router", "r"]);
        assert!(line.contains(cure), "{line}");
    }
}

#[test]
fn drops_are_counted_by_reason_and_free_their_buffers() {
    let rig = one_router(r#"device = "net_pcap0,rx_pcap=$DIR/in.pcap", mac = "$MAC""#);
    let with = |offset: usize, bytes: &[u8]| {
        let mut frame = udp([9; 4], 0);
        frame[offset..][..bytes.len()].copy_from_slice(bytes);
        frame
    };
    let cases = [
        ("no_route", udp([9; 4], 0)),
        ("martian", udp([198, 18, 1, 255], 0)),
        ("truncated", udp([9; 4], 0)[..30].to_vec()),
        ("bad_checksum", with(22, &[9])),
        ("other_station", with(5, &[9])),
        ("label_from_host", with(12, &[0x88, 0x47])),
        ("control_from_host", with(12, &[0x88, 0xb5])),
    ];
    rig.write_pcap("in.pcap", []);
    let idle = rig.start("r");
    let all_buffers = rig.show("ports", "r")["free_buffers"].clone();
    drop(idle);

    let unanswered = (0..20_000).map(|number| udp([198, 18, 1, 2 + (number % 200) as u8], number));
    rig.write_pcap(
        "in.pcap",
        cases.iter().map(|case| case.1.clone()).cycle().take(7 * 20_000).chain(unanswered),
    );
    let _router = rig.start("r");
    wait_until("every frame is read", || rig.port("r", "lan")["rx_packets"] == 160_000);
    for (reason, _) in cases {
        assert_eq!(rig.drops("r", reason), 20_000, "{reason}");
    }
    wait_until("every buffer is back", || rig.show("ports", "r")["free_buffers"] == all_buffers);
    assert!(rig.drops("r", "unresolved") + rig.drops("r", "slow_path_busy") >= 20_000);
}

/// DPDK would number the two ports' fanout groups alike: see dpdk-ffi/sys/shim.c.
#[test]
fn two_routers_share_a_host_whatever_their_process_ids() {
    nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET).expect("this test needs root");
    let rigs = ["one", "two"].map(|name| one_router(&format!("interface = \"{name}\"")));
    let script = r#"ip link add "$1" index $(( ($$ ^ 77) % 65536 + 65536 )) up type veth peer name "$1-peer" &&
                    exec "$0" run net.toml --router r"#;
    let _routers = [(&rigs[0], "one"), (&rigs[1], "two")].map(|(rig, name)| {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_eddy"), name]);
        rig.start_with("r", shell)
    });
    assert!(rigs.iter().all(|rig| rig.port("r", "lan")["name"] == "lan"));
}
