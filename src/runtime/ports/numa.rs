//! Which NUMA node a device or a core is on, as Linux reports it.

use std::fs;

/// `None` on a machine that has no nodes, where Linux says -1.
pub fn of_device(address: &str) -> Option<u32> {
    fs::read_to_string(format!("/sys/bus/pci/devices/{address}/numa_node")).ok()?.trim().parse().ok()
}

pub fn of_core(core: usize) -> Option<u32> {
    let mut entries = fs::read_dir(format!("/sys/devices/system/cpu/cpu{core}")).ok()?;
    entries.find_map(|entry| entry.ok()?.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}
