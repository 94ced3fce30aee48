//! The parts of a checked network file that put its DAGs to further use.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use eddy_pipelines::Destination;
use ipnet::IpNet;

use super::{End, Hop};
use crate::plan::thin::Shape;

/// The `[balance]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Balancing {
    /// In percent of a link's capacity.
    pub threshold: u8,
    pub interval: Duration,
    /// A bit for each DSCP that is latency-sensitive.
    pub sensitive: u64,
    pub reshapes: bool,
}

impl Default for Balancing {
    fn default() -> Self {
        const EXPEDITED_FORWARDING: u8 = 46;
        Self {
            threshold: 90,
            interval: Duration::from_millis(250),
            sensitive: 1 << EXPEDITED_FORWARDING,
            reshapes: true,
        }
    }
}

/// How a link's packets carry their stamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Header {
    #[default]
    Label,
    Mac,
    Vlan {
        first: u16,
    },
    /// They do not, and the time since the last reversal stands in for it.
    None {
        timeout: Duration,
    },
}

impl Header {
    /// As the file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Label => "label",
            Self::Mac => "mac",
            Self::Vlan { .. } => "vlan",
            Self::None { .. } => "none",
        }
    }
}

/// Its routes are among those of the routers too.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Anycast {
    pub prefix: IpNet,
    pub next_hops: Vec<IpAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Multicast {
    pub group: IpAddr,
    pub members: BTreeSet<Member>,
    /// The routers whose hosts may send.
    pub sources: BTreeSet<usize>,
    pub is_redundant: bool,
}

/// The hosts of one port, or of one VLAN on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member {
    pub end: End,
    /// 0 for frames with no tag.
    pub vlan: u16,
}

/// Takes the packets that enter at the first router of its path, for the last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ThinDag {
    pub name: String,
    /// No router or anycast group has the same.
    pub id: Destination,
    /// Not empty.
    pub path: Vec<Hop>,
    /// With none, any address will do.
    pub prefixes: Vec<IpNet>,
    pub dscps: u64,
    pub shape: Shape,
}

impl super::Network {
    /// As the file spells it: `oslo:lan`, or `oslo:lan/10`.
    pub fn member_name(&self, Member { end, vlan }: Member) -> String {
        self.end_name(end) + &if vlan == 0 { String::new() } else { format!("/{vlan}") }
    }

    /// A thin DAG's name, or else that of the routers at which the destination's packets have arrived.
    pub fn destination_name(&self, destination: Destination, homes: &[usize]) -> String {
        let thin_dag = self.thin_dags.iter().find(|thin_dag| thin_dag.id == destination);
        thin_dag.map_or_else(|| self.names_of(homes), |thin_dag| thin_dag.name.clone())
    }
}
