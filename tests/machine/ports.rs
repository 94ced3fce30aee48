use serde_json::{Value, json};

use crate::server::{CARD, Server};

fn first_device(server: &Server) -> Value {
    server.eddy(&["ports", "--json"]).json()["devices"][0].clone()
}

#[test]
fn a_card_that_linux_drives_comes_with_its_commands() {
    let server = Server::prepared();
    server.card(CARD, Some("i40e"), Some(7)).interface("eth1", Some(CARD));
    server.write("usr/share/misc/pci.ids", "1000  Other\n\t1572  Wrong\n8086  Intel\n# note\n\t1572  X710");
    let expected = "\
0000:3b:00.0, eth1: Intel X710 [8086:1572]
  driver i40e, link up, NUMA node 1, IOMMU group 7
  for device = \"0000:3b:00.0\", run as root:
    modprobe vfio-pci
    echo vfio-pci > /sys/bus/pci/devices/0000:3b:00.0/driver_override
    echo 0000:3b:00.0 > /sys/bus/pci/devices/0000:3b:00.0/driver/unbind
    echo 0000:3b:00.0 > /sys/bus/pci/drivers_probe
  or, slower but with no binding: interface = \"eth1\"
";
    assert_eq!(server.eddy(&["ports"]).text, expected);
}

#[test]
fn the_advice_follows_the_driver() {
    for (driver, group, status, commands, warnings) in [
        (Some("vfio-pci"), Some(7), "ready", 0, 0),
        (Some("igb_uio"), None, "ready", 0, 0),
        (Some("mlx5_core"), Some(7), "bifurcated", 0, 0),
        (None, Some(7), "needs_binding", 3, 0),
        (Some("r8169"), Some(7), "needs_binding", 4, 1),
        (Some("ixgbe"), None, "needs_iommu", 4, 0),
    ] {
        let device = first_device(Server::prepared().card(CARD, driver, group));
        let count = |key: &str| device[key].as_array().unwrap().len();
        assert_eq!(
            (&device["status"], count("commands"), count("warnings")),
            (&json!(status), commands, warnings)
        );
        assert_eq!(device["setting"], "device = \"0000:3b:00.0\"");
    }
}

#[test]
fn a_shared_group_is_named_but_not_its_bridge() {
    let server = Server::prepared();
    server.card(CARD, Some("vfio-pci"), Some(7)).card("0000:3a:00.0", Some("pcieport"), Some(7));
    server.write("sys/bus/pci/devices/0000:3a:00.0/class", "0x060400");
    assert_eq!(first_device(&server)["warnings"], json!([]));

    let device = first_device(server.card("0000:3b:00.1", Some("i40e"), Some(7)));
    assert_eq!(device["status"], "needs_group");
    assert!(device["warnings"][0].as_str().unwrap().contains("group with 0000:3b:00.1 (i40e);"));
}

#[test]
fn the_default_route_is_seen_through_a_bond_and_a_vlan() {
    let server = Server::prepared();
    server.card(CARD, Some("i40e"), Some(7)).interface("eth1", Some(CARD));
    server.interface("bond0", None).interface("bond0.5", None).default_route("bond0.5");
    assert_eq!(first_device(&server)["warnings"], json!([]));

    server.write("sys/class/net/eth1/upper_bond0", "").write("sys/class/net/bond0/upper_bond0.5", "");
    let warning = "eth1 carries the host's default route, through bond0.5; binding may cut the host off";
    assert_eq!(first_device(&server)["warnings"], json!([warning]));
}

#[test]
fn names_stay_text_in_terminals_shells_and_toml() {
    let server = Server::prepared();
    server.interface("a\"';$(id)", None).write("sys/class/net/a\"';$(id)/flags", "0x1002");
    server.interface("b\x1b]0;\u{202e}", None).default_route("b\x1b]0;\u{202e}");
    let text = server.eddy(&["ports"]).text;
    assert!(text.contains(r#"for interface = "a\"';$(id)", run"#), "{text}");
    assert!(text.contains(r#"ip link set dev 'a"'\'';$(id)' up"#), "{text}");
    assert!(text.contains(r"b\u{1b}]0;\u{202e} carries") && text.contains("cannot be a port"), "{text}");
    assert!(!text.contains(['\x1b', '\u{202e}']));
}

#[test]
fn no_sysfs_is_an_error_and_no_devices_is_not() {
    let server = Server::prepared();
    assert_eq!(server.eddy(&["ports", "--json"]).json(), json!({ "devices": [] }));
    let outcome = server.remove("sys").eddy(&["ports"]);
    assert!(outcome.code == 1 && outcome.text.contains("mount sysfs"), "{}", outcome.text);
}
