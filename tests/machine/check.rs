use crate::server::{CARD, Server};

const ON_CARD: &str = "device = \"3B:00.0\", core = 6";
const ON_INTERFACE: &str = "interface = \"eth1\", core = 6";
const FREE_PAGES: &str = "sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages";

/// A server with a bound card and a virtual interface.
fn server() -> Server {
    let server = Server::prepared();
    server.card(CARD, Some("vfio-pci"), Some(7)).interface("eth1", None);
    server
}

/// Checks for a router with this one port, or for any router. Each line that is not ok must start as expected.
#[track_caller]
fn expect(server: &Server, port: Option<&str>, expected: &[&str]) {
    let mut arguments = vec!["check", "--host"];
    if let Some(port) = port {
        let file = format!("[routers.a]\nid = 1\nports.lan = {{ {port}, addresses = [\"198.18.1.1/24\"] }}");
        server.write("net.toml", &file);
        arguments.extend(["net.toml", "--router", "a"]);
    }
    let outcome = server.eddy(&arguments);
    let problems: Vec<_> = outcome.text.lines().filter(|line| !line.starts_with("ok ")).collect();
    assert_eq!(problems.len(), expected.len(), "{}", outcome.text);
    for (line, start) in problems.iter().zip(expected) {
        assert!(line.starts_with(start) && line.contains("; "), "{line}");
    }
    assert_eq!(outcome.code, i32::from(expected.iter().any(|line| line.starts_with("failure"))));
}

#[test]
fn a_prepared_server_passes() {
    for port in [None, Some(ON_CARD), Some(ON_INTERFACE), Some("device = \"net_null0\", core = 2")] {
        expect(&server(), port, &[]);
    }
}

#[test]
fn what_only_cards_need_stops_only_a_router_with_cards() {
    let server = server();
    server.remove("sys/class/iommu").remove("sys/bus/pci/drivers/vfio-pci");
    server.write("proc/self/limits", "Max locked memory   8388608   8388608   bytes");
    expect(&server, None, &["warning  iommu", "warning  vfio", "warning  memlock: 8 MiB"]);
    expect(&server, Some(ON_CARD), &["failure  iommu", "failure  vfio", "failure  memlock: 8 MiB"]);
    expect(&server, Some(ON_INTERFACE), &[]);
    server.write("proc/self/status", "CapEff:\t0000000000007000");
    expect(&server, None, &["warning  iommu", "warning  vfio"]);
}

#[test]
fn only_interfaces_need_capabilities() {
    let server = server();
    server.write("proc/self/status", "CapEff:\t0000000000000000");
    expect(&server, None, &["warning  capabilities: no CAP_NET_RAW, CAP_NET_ADMIN"]);
    expect(&server, Some(ON_CARD), &[]);
    server.write("proc/self/status", "CapEff:\t0000000000002000");
    expect(&server, Some(ON_INTERFACE), &["failure  capabilities: no CAP_NET_ADMIN"]);
}

#[test]
fn hugepages_are_a_must_only_without_an_iommu() {
    let server = server();
    server.write("sys/devices/system/node/node1/hugepages/hugepages-2048kB/free_hugepages", "0");
    expect(&server, Some(ON_CARD), &["warning  hugepages: 1024 MiB free, but none on node 1"]);
    server.write(FREE_PAGES, "0").write("proc/sys/vm/nr_hugepages", "10");
    let line =
        "warning  hugepages: none free, and a router is slower without; run `sysctl -w vm.nr_hugepages=266`";
    expect(&server, Some(ON_CARD), &[line]);
    server.card("0000:3c:00.0", Some("uio_pci_generic"), None);
    let lines = ["failure  hugepages", "failure  capabilities: no CAP_SYS_ADMIN"];
    expect(&server, Some("device = \"0000:3c:00.0\", core = 6"), &lines);
}

#[test]
fn cores_must_exist_and_should_be_isolated_and_near() {
    let on_core = |core: u32| format!("device = \"{CARD}\", core = {core}");
    let lines = ["failure  cores: this machine has no core 8", "warning  isolation", "warning  numa"];
    expect(&server(), Some(&on_core(8)), &lines);
    expect(&server(), Some(&on_core(5)), &["warning  isolation: none for core 5"]);
    let far = "warning  numa: port lan has no core on its card's node 1; give lan a `core` from 4-7";
    expect(&server(), Some(&on_core(2)), &[far]);
    expect(server().write("sys/devices/system/cpu/online", "0"), None, &["warning  cores: 1 online"]);
}

#[test]
fn each_lane_needs_a_core() {
    let server = server();
    let check = |lanes: usize, cores: &str| {
        let port = format!("ports.lan = {{ device = \"{CARD}\"{cores} }}");
        server.write("net.toml", &format!("network.lanes = {lanes}\n[routers.a]\nid = 1\n{port}"));
        server.eddy(&["check", "--host", "net.toml"]).text
    };
    assert!(check(9, "").contains("failure  cores: 8 online, and each of 9 lanes needs one"));
    assert!(check(2, ", core = [6, 8]").contains("failure  cores: this machine has no core 8"));
    assert!(check(2, ", core = [6, 2]").contains("warning  numa"));
}

#[test]
fn a_card_must_exist_and_be_bound_alone_and_open() {
    let other = Some("device = \"0000:3c:00.0\", core = 6");
    let server = server();
    expect(&server, other, &["failure  port lan: this machine has no network card 0000:3c:00.0"]);
    expect(server.mode("dev/vfio/7", 0o000), Some(ON_CARD), &["failure  port lan: /dev/vfio/7 is closed"]);
    server.card("0000:3c:00.0", Some("i40e"), Some(7)).interface("eth0", Some("0000:3c:00.0"));
    expect(&server, Some(ON_CARD), &["failure  port lan: 0000:3b:00.0 shares its IOMMU group with 0000:3c"]);
    let unbound = "failure  port lan: 0000:3c:00.0 (i40e) is not bound to vfio-pci";
    expect(&server, other, &[&format!("{unbound}; run `modprobe vfio-pci && ")]);
    expect(
        server.default_route("eth0"),
        other,
        &[&format!("{unbound}; eth0 carries the host's default route")],
    );
}

#[test]
fn an_interface_must_exist_and_should_be_up() {
    for port in ["interface = \"eth9\", core = 6", "device = \"net_af_xdp0,iface=eth9\", core = 6"] {
        expect(&server(), Some(port), &["failure  port lan: this machine has no interface eth9"]);
    }
    let server = server();
    server.write("sys/class/net/eth1/carrier", "0");
    expect(&server, Some(ON_INTERFACE), &["warning  port lan: eth1 has no carrier"]);
    server.write("sys/class/net/eth1/flags", "0x1002");
    expect(&server, Some(ON_INTERFACE), &["warning  port lan: eth1 is down; run `ip link set dev eth1 up`"]);
}

#[test]
fn a_closed_runtime_folder_stops_every_router() {
    let server = server();
    server.write("run/eddy/dpdk/other", "").mode("run/eddy/dpdk", 0o555);
    expect(&server, None, &["failure  runtime folder: this user cannot write /run/eddy/dpdk;"]);
    server.mode("run/eddy/dpdk", 0o777).remove("run/eddy").mode("run", 0o555);
    expect(&server, None, &["failure  runtime folder: this user cannot write /run/eddy;"]);
    expect(server.mode("run", 0o777), None, &[]);
}

#[test]
fn a_bad_file_or_router_name_fails() {
    let server = server();
    expect(&server, Some("interface = 5"), &["failure  net.toml:3: "]);
    let report = server.eddy(&["check", "--host", "net.toml", "--json"]).json();
    assert_eq!((&report["ok"], &report["checks"][0]["verdict"]), (&false.into(), &"failure".into()));

    expect(&server, Some(ON_CARD), &[]);
    let outcome = server.eddy(&["check", "--host", "net.toml", "--router", "b"]);
    assert!(outcome.code == 1 && outcome.text.contains("no router \"b\""), "{}", outcome.text);
    assert_eq!(server.eddy(&["check", "--host", "--router", "a"]).code, 2);
}

#[test]
fn nonsense_in_the_system_files_only_warns() {
    let server = server();
    for text in ["", "-1", "18446744073709551615", "0-4294967295", "\x1b[2J"] {
        for file in
            [FREE_PAGES, "sys/devices/system/cpu/online", "proc/sys/vm/nr_hugepages", "proc/self/limits"]
        {
            server.write(file, text);
        }
        expect(&server, None, &["warning  hugepages", "warning  cores: cannot tell"]);
    }
}
