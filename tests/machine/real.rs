//! On this machine's own kernel. These need root.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::server::{Outcome, unprivileged};

#[test]
fn interfaces_are_listed_with_what_the_host_uses_them_for() {
    let script = "mount -t sysfs sysfs /sys
        ip link add near up type veth peer name far
        ip address add 198.18.9.1/32 dev near
        ip -6 route add default dev near
        exec \"$0\" ports --json";
    let mut command = Command::new("unshare");
    let report =
        Outcome::of(command.args(["--net", "--mount", "sh", "-ec", script, env!("CARGO_BIN_EXE_eddy")]));
    let report = report.json();
    let device = |name: &str| {
        let mut devices = report["devices"].as_array().unwrap().iter();
        devices.find(|device| device["interfaces"] == json!([name]))
    };
    let (near, far) = (device("near").unwrap(), device("far").unwrap());
    assert_eq!(near["warnings"], json!(["near carries the host's default route and addresses (198.18.9.1)"]));
    assert_eq!([&near["link"], &near["setting"]], ["no_carrier", "interface = \"near\""]);
    assert_eq!((&far["warnings"], &far["commands"]), (&json!([]), &json!(["ip link set dev far up"])));
    assert_eq!(device("lo"), None);
}

#[test]
fn the_check_fails_where_the_router_does() {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
    let long = "x".repeat(120);
    for (port, runtime_folder, subject) in [
        ("interface = \"lo\"", "run", "capabilities"),
        ("interface = \"no-such\"", "run", "port lan"),
        ("device = \"net_null0\", core = 1023", "run", "cores"),
        ("device = \"net_null0\"", "net.toml/run", "runtime folder"),
        ("device = \"net_null0\"", &long, "runtime folder"),
    ] {
        let file = format!("[routers.a]\nid = 1\nports.lan = {{ {port}, addresses = [\"198.18.1.1/24\"] }}");
        fs::write(folder.path().join("net.toml"), file).unwrap();
        let eddy = |arguments: &[&str]| {
            unprivileged(|eddy| {
                eddy.current_dir(&folder).env("RUNTIME_DIRECTORY", folder.path().join(runtime_folder));
                eddy.env("EDDY_NO_HUGEPAGES", "1").args(arguments).args(["net.toml", "--router", "a"])
            })
        };
        let check = eddy(&["check", "--host"]);
        assert!(check.text.contains(&format!("failure  {subject}: ")), "{}", check.text);
        assert_eq!((check.code, eddy(&["run"]).code), (1, 1), "{port}");
    }
    let any = unprivileged(|eddy| eddy.env("RUNTIME_DIRECTORY", folder.path()).args(["check", "--host"]));
    assert_eq!(any.code, 0, "{}", any.text);
}
