//! How each contestant is started.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};
use ipnet::IpNet;
use tempfile::TempDir;

use crate::Bench;
use crate::process::Process;

/// Enough for two l3fwds, testpmd and a router at once.
const HUGE_MEGABYTES: u64 = 1024;
/// The looping device keeps a buffer for each of its frames.
pub const MBUFS: usize = 12_288;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Peer {
    Lpm,
    Fib,
    /// Its io mode touches no packet, so it shows the limit of the rig.
    Testpmd,
}

impl Peer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lpm => "l3fwd-lpm",
            Self::Fib => "l3fwd-fib",
            Self::Testpmd => "testpmd",
        }
    }

    /// It forwards `routes` from the first device to the second.
    pub fn start(
        self,
        bench: &Bench,
        devices: [&str; 2],
        routes: &[IpNet],
        folder: TempDir,
    ) -> Result<Process> {
        let (own, core) = (bench.own_core, bench.core);
        let mut command =
            Command::new(if self == Self::Testpmd { &bench.args.testpmd } else { &bench.args.l3fwd });
        command.args(["--no-pci", "--in-memory", "--vdev", devices[0], "--vdev", devices[1]]);
        let arguments = if self == Self::Testpmd {
            format!(
                "-l {own},{core} --main-lcore {own} -- --forward-mode=io --no-flush-rx --stats-period=3600 \
                 --total-num-mbufs={MBUFS}"
            )
        } else {
            // It wants a rule of each version.
            for (file, spare) in [("v4", "192.0.2.0/24"), ("v6", "2001:db8:ffff::/48")] {
                let own = routes.iter().filter(|route| route.addr().is_ipv4() == (file == "v4"));
                let rules: String = own.map(|route| format!("R{route} 1\n")).collect();
                fs::write(
                    folder.path().join(file),
                    if rules.is_empty() { format!("R{spare} 1\n") } else { rules },
                )?;
            }
            format!(
                "-l {core} -- -p 3 -P --config (0,0,{core}),(1,0,{core}) --parse-ptype --lookup={} \
                 --rule_ipv4=v4 --rule_ipv6=v6",
                if self == Self::Lpm { "lpm" } else { "fib" }
            )
        };
        Process::start(self.name(), command.args(arguments.split(' ')), folder)
    }
}

/// Returns once it forwards.
pub fn start_eddy(bench: &Bench, network: &str, router: &str, folder: TempDir) -> Result<Process> {
    fs::write(folder.path().join("net.toml"), network)?;
    let mut command = Command::new(&bench.args.eddy);
    let mut process = Process::start(router, command.args(["run", "net.toml", "--router", router]), folder)?;
    process.wait_for_start(&bench.interrupt, |process| process.log().contains("is running").then_some(()))?;
    ensure!(!process.log().contains("without hugepages"), "eddy got no hugepages, and its peers have them");
    Ok(process)
}

pub fn require_hugepages() -> Result<()> {
    let memory = fs::read_to_string("/proc/meminfo")?;
    let field = |name: &str| -> Option<u64> {
        memory.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
    };
    let free = field("HugePages_Free:").unwrap_or(0) * field("Hugepagesize:").unwrap_or(0) / 1024;
    ensure!(
        free >= HUGE_MEGABYTES,
        "this needs {HUGE_MEGABYTES} MiB of free hugepages, and there are {free}; raise vm.nr_hugepages"
    );
    Ok(())
}
