//! This router's own addresses, and the ports and VLANs that they are on.

use std::collections::BTreeMap;
use std::net::IpAddr;

use eddy_pipelines::tables::Segment;
use ipnet::IpNet;

use crate::network::{Router, is_link_local};

pub struct Subnets {
    /// In order. Every port has an untagged one, which a link leaves unused.
    pub segments: Vec<Segment>,
    /// One list for each segment.
    addresses: Vec<Vec<IpNet>>,
    /// All but the link-local ones, by their subnet's first address.
    routed: BTreeMap<IpAddr, Subnet>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subnet {
    pub segment: u16,
    /// The router's address, with the subnet's length.
    pub own: IpNet,
}

impl Subnets {
    pub fn of(router: &Router) -> Self {
        let mut subnets = Self { segments: Vec::new(), addresses: Vec::new(), routed: BTreeMap::new() };
        for (port, settings) in (0..).zip(&router.ports) {
            for (vlan, addresses) in settings.segments() {
                let segment = subnets.segments.len() as u16;
                let routed = addresses.iter().filter(|own| !is_link_local(own.addr()));
                subnets.routed.extend(routed.map(|&own| (own.network(), Subnet { segment, own })));
                subnets.segments.push(Segment { port, vlan });
                subnets.addresses.push(addresses.to_vec());
            }
        }
        subnets
    }

    pub fn all(&self) -> impl Iterator<Item = Subnet> {
        self.routed.values().copied()
    }

    pub fn holding(&self, host: IpAddr) -> Option<Subnet> {
        self.routed.range(..=host).next_back().map(|(_, &subnet)| subnet).filter(|it| it.own.contains(&host))
    }

    /// Any that has the IP version of `address`.
    pub fn like(&self, address: IpAddr) -> Option<Subnet> {
        self.all().find(|subnet| subnet.own.addr().is_ipv4() == address.is_ipv4())
    }

    pub fn addresses(&self, segment: u16) -> &[IpNet] {
        &self.addresses[usize::from(segment)]
    }

    pub fn port(&self, segment: u16) -> usize {
        self.segments[usize::from(segment)].port.into()
    }
}
