//! All that the network file says about IP addresses, as one router needs it.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::IpAddr;

use super::Fib;
use crate::Destination;

/// It is built whole and never changed, so linecards share it without a lock. Failures do not touch it.
pub struct Routes {
    pub fib: Fib,
    /// Indexed by the number in `Target::Connected`.
    pub segments: Vec<Segment>,
    /// Indexed by the number in `Target::Gateway`, and sorted by address.
    pub gateways: Vec<Gateway>,
    /// Indexed by the number in `Target::Choice`.
    pub choices: Vec<Choice>,
    /// Each anycast group, in order, with its nearest member.
    pub groups: Vec<(Destination, Destination)>,
}

/// The hosts of one port, or of one VLAN on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Segment {
    /// Among the router's ports.
    pub port: u16,
    /// 0 for frames with no tag.
    pub vlan: u16,
}

/// A next hop that routes name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gateway {
    pub address: IpAddr,
    pub segment: u16,
}

/// The ways to a prefix that has more than one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Choice {
    /// This router's own, which share the flows. Never empty.
    pub gateways: Box<[u32]>,
    /// Other routers that have the prefix, nearest first. They get its packets while no gateway works.
    pub others: Box<[Destination]>,
}

impl Routes {
    /// With one segment, on port 0, and no gateways.
    pub fn new(fib: Fib) -> Self {
        let segments = [Segment { port: 0, vlan: 0 }].into();
        Self { fib, segments, gateways: Vec::new(), choices: Vec::new(), groups: Vec::new() }
    }

    pub fn gateway_number(&self, address: IpAddr) -> Option<usize> {
        self.gateways.binary_search_by_key(&address, |gateway| gateway.address).ok()
    }

    pub fn nearest_member(&self, group: Destination) -> Option<Destination> {
        let position = self.groups.binary_search_by_key(&group, |&(group, _)| group).ok()?;
        Some(self.groups[position].1)
    }
}
