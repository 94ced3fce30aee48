//! Figures that Linux keeps, and that so cost a linecard nothing.

use std::collections::HashMap;
use std::fs::read_to_string;

/// The bytes that each interface has received and sent.
pub fn interface_bytes() -> HashMap<String, [u64; 2]> {
    let row = |line: &str| {
        let (name, counters) = line.split_once(':')?;
        let column = |number| counters.split_whitespace().nth(number)?.parse().ok();
        Some((name.trim().to_owned(), [column(0)?, column(8)?]))
    };
    read_to_string("/proc/self/net/dev").unwrap_or_default().lines().filter_map(row).collect()
}

pub fn cycles_per_second() -> Option<u64> {
    let text = read_to_string("/proc/cpuinfo").ok()?;
    let (_, megahertz) = text.lines().find(|line| line.starts_with("cpu MHz"))?.split_once(':')?;
    Some((megahertz.trim().parse::<f64>().ok()? * 1e6) as u64)
}
