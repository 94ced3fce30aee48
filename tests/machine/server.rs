//! A made-up server: the parts of /sys, /proc and /dev that eddy reads, laid out as Linux does.

use std::fs::{self, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub const CARD: &str = "0000:3b:00.0";
const NOBODY: u32 = 65534;

pub struct Server(TempDir);

pub struct Outcome {
    pub code: i32,
    /// Standard output, then standard error.
    pub text: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        Self { code: output.status.code().unwrap(), text }
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).expect(&self.text)
    }
}

/// Runs eddy as a user for whom file modes count.
pub fn unprivileged(prepare: impl FnOnce(&mut Command) -> &mut Command) -> Outcome {
    // That user may be unable to reach the binary by its path.
    let binary = File::open(env!("CARGO_BIN_EXE_eddy")).unwrap();
    let mut command = Command::new(format!("/proc/self/fd/{}", binary.as_raw_fd()));
    if nix::unistd::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    Outcome::of(prepare(command.env_remove("RUNTIME_DIRECTORY")))
}

impl Server {
    /// Two nodes of four cores, with nothing amiss and no cards.
    pub fn prepared() -> Self {
        let server = Self(tempfile::tempdir().unwrap());
        for (file, text) in [
            ("sys/devices/system/cpu/online", "0-7"),
            ("sys/devices/system/cpu/isolated", "2-3,6-7"),
            ("sys/devices/system/node/online", "0-1"),
            ("sys/devices/system/node/node0/cpulist", "0-3"),
            ("sys/devices/system/node/node1/cpulist", "4-7"),
            ("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", "512"),
            ("sys/class/iommu/dmar0", ""),
            ("sys/class/net/bonding_masters", ""),
            ("sys/bus/pci/drivers/vfio-pci/bind", ""),
            ("proc/self/status", "Uid:\t1000\t1000\t1000\t1000\nCapEff:\t0000000000003000"),
            ("proc/self/limits", "Max locked memory         unlimited            unlimited            bytes"),
            ("dev/vfio/vfio", ""),
            ("run/eddy/other.lock", ""),
        ] {
            server.write(file, text);
        }
        server.mode("", 0o755).mode("dev/vfio/vfio", 0o666).mode("run/eddy", 0o777);
        server
    }

    fn path(&self, file: &str) -> PathBuf {
        let path = self.0.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    pub fn write(&self, file: &str, text: &str) -> &Self {
        fs::write(self.path(file), format!("{text}\n")).unwrap();
        self
    }

    pub fn remove(&self, file: &str) -> &Self {
        fs::remove_file(self.path(file)).or_else(|_| fs::remove_dir_all(self.path(file))).unwrap();
        self
    }

    pub fn mode(&self, file: &str, mode: u32) -> &Self {
        fs::set_permissions(self.path(file), Permissions::from_mode(mode)).unwrap();
        self
    }

    fn link(&self, file: &str, target: &str) -> &Self {
        symlink(self.path(target), self.path(file)).unwrap();
        self
    }

    /// An Ethernet card on node 1.
    pub fn card(&self, address: &str, driver: Option<&str>, group: Option<u32>) -> &Self {
        let folder = format!("sys/devices/pci0000:00/0000:00:01.0/{address}");
        for (file, text) in
            [("class", "0x020000"), ("vendor", "0x8086"), ("device", "0x1572"), ("numa_node", "1")]
        {
            self.write(&format!("{folder}/{file}"), text);
        }
        if let Some(driver) = driver {
            self.link(&format!("{folder}/driver"), &format!("sys/bus/pci/drivers/{driver}"));
        }
        if let Some(group) = group {
            self.link(&format!("sys/kernel/iommu_groups/{group}/devices/{address}"), &folder);
            self.link(&format!("{folder}/iommu_group"), &format!("sys/kernel/iommu_groups/{group}"));
            self.write(&format!("dev/vfio/{group}"), "").mode(&format!("dev/vfio/{group}"), 0o666);
        }
        self.link(&format!("sys/bus/pci/devices/{address}"), &folder)
    }

    /// An Ethernet interface that is up.
    pub fn interface(&self, name: &str, card: Option<&str>) -> &Self {
        let parent = card.map_or("virtual".to_owned(), |card| format!("pci0000:00/0000:00:01.0/{card}"));
        let folder = format!("sys/devices/{parent}/net/{name}");
        for (file, text) in [("type", "1"), ("flags", "0x1003"), ("carrier", "1")] {
            self.write(&format!("{folder}/{file}"), text);
        }
        self.link(&format!("sys/class/net/{name}"), &folder)
    }

    pub fn default_route(&self, interface: &str) -> &Self {
        self.write(
            "proc/net/route",
            &format!("{interface}\t00000000\t010012C6\t0003\t0\t0\t0\t00000000\t0\t0\t0"),
        )
    }

    pub fn eddy(&self, arguments: &[&str]) -> Outcome {
        unprivileged(|eddy| eddy.current_dir(&self.0).args(arguments).arg("--root").arg(self.0.path()))
    }
}
