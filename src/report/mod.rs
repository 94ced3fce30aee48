//! What `eddy show --json` prints. Programs rely on these names: add fields, and change none.

mod tables;

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

pub use tables::ToTable;

#[derive(Debug, Serialize, Deserialize)]
pub struct Ports {
    pub ports: Vec<Port>,
    pub free_buffers: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Port {
    pub name: String,
    pub up: bool,
    /// `up`, `no_carrier`, `no_hellos` or `miscabled`.
    pub state: String,
    pub linecard: usize,
    pub core: Option<usize>,
    pub mac: String,
    pub mtu: u16,
    /// The other end of the link, as `router:port`.
    pub peer: Option<String>,
    pub addresses: Vec<String>,
    pub drained: bool,
    /// How much longer a link that has flapped stays out of use.
    pub held_down_ms: Option<u64>,
    /// The neighbour has a different network file.
    pub file_differs: bool,
    pub rx_packets: u64,
    /// Those of `rx_packets` that were control messages.
    pub rx_control: u64,
    pub tx_packets: u64,
    /// Frames that the device dropped before the linecard could read them.
    pub rx_missed: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Routes {
    pub routes: Vec<Route>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Route {
    pub prefix: String,
    /// `local`, `connected`, `static` or `remote`.
    pub kind: String,
    /// The router that the prefix is behind.
    pub router: String,
    pub next_hop: Option<IpAddr>,
    pub port: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Dag {
    /// One for each destination on each linecard.
    pub destinations: Vec<Destination>,
    pub reversals: u64,
    pub aeos: u64,
    pub bounces: u64,
    pub unexpected_stamps: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Destination {
    pub name: String,
    pub id: u16,
    pub linecard: usize,
    pub links: Vec<DagLink>,
    pub reversals: u64,
    /// 0 or 1. It changes with each AEO.
    pub vnode: u8,
    pub unreachable: bool,
    pub heartbeat_age_ms: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DagLink {
    /// A port's name, or `linecard:N` for a fabric link.
    pub name: String,
    pub direction: Direction,
    /// The lowest wins. None where no path is known.
    pub priority: Option<u64>,
    /// Whether packets take this link now.
    pub in_use: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    In,
    Out,
    Detached,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Drops {
    pub drops: BTreeMap<String, u64>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Control {
    /// `running`, `paused` or `off`.
    pub state: String,
    /// Whether this router's links all point as they should, by what it knows.
    pub converged: bool,
    pub frames_sent: u64,
    pub bytes_sent: u64,
    pub aeos_aborted: u64,
    /// Every link of the network, in file order.
    pub links: Vec<Link>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Link {
    pub ends: [String; 2],
    /// `up`, `drained` or `down`.
    pub state: String,
}
