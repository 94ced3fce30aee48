//! What a linecard knows of the hosts and gateways behind its router.

use alloc::boxed::Box;
use core::net::IpAddr;

use super::{Exit, Forwarder};
use crate::tables::{Choice, Gateway, Neighbors, Routes, Segment};
use crate::wire::{Flow, ethernet};
use crate::{LinkId, Mac};

/// A next hop with its Ethernet header made ahead. No frame fits one that needs the full steps.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(32))]
pub(super) struct Adjacency {
    pub header: ethernet::Header,
    pub max_frame: u16,
    pub port: LinkId,
    /// Its port has a carrier, and it has answered.
    works: bool,
}

pub(super) struct NextHops {
    /// For each of the router's ports, the way to it and whether it has a carrier.
    ports: Box<[(Exit, bool)]>,
    /// The segments on this linecard's own ports, each by its link and VLAN, in order.
    arrivals: Box<[((LinkId, u16), u16)]>,
    /// One for each gateway.
    pub adjacencies: Box<[Adjacency]>,
    pub neighbors: Neighbors,
}

impl NextHops {
    pub fn new(routes: &Routes, exits: &[Exit]) -> Self {
        let arrival = |(number, segment): (u16, &Segment)| match exits.get(usize::from(segment.port))? {
            &Exit::Port(link) => Some(((link, segment.vlan), number)),
            Exit::Fabric(_) => None,
        };
        let mut arrivals: Box<[_]> = (0..=u16::MAX).zip(&routes.segments).filter_map(arrival).collect();
        arrivals.sort_unstable();
        Self {
            ports: exits.iter().map(|&exit| (exit, false)).collect(),
            arrivals,
            adjacencies: routes.gateways.iter().map(|_| Adjacency::default()).collect(),
            neighbors: Neighbors::default(),
        }
    }

    pub fn segment_at(&self, link: LinkId, vlan: u16) -> Option<u16> {
        let position = self.arrivals.binary_search_by_key(&(link, vlan), |&(place, _)| place).ok()?;
        Some(self.arrivals[position].1)
    }
}

impl Forwarder {
    /// Records a host's MAC address, or forgets it. Its port has been set.
    pub fn set_neighbor(&mut self, address: IpAddr, mac: Option<Mac>) {
        match mac {
            Some(mac) => self.next_hops.neighbors.insert(address, mac),
            None => self.next_hops.neighbors.remove(address),
        }
        self.routes.gateway_number(address).into_iter().for_each(|number| self.refresh_gateway(number));
    }

    /// For any of the router's ports, on this linecard or another.
    pub fn set_carrier(&mut self, port: usize, carrier: bool) {
        if let Some((_, known)) = self.next_hops.ports.get_mut(port) {
            *known = carrier;
            self.refresh_gateways();
        }
    }

    pub(super) fn refresh_gateways(&mut self) {
        (0..self.routes.gateways.len()).for_each(|number| self.refresh_gateway(number));
    }

    fn refresh_gateway(&mut self, number: usize) {
        self.next_hops.adjacencies[number] = self.adjacency(self.routes.gateways[number]);
    }

    /// The way to a segment, and its VLAN.
    #[inline]
    pub(super) fn exit(&self, segment: u16) -> (Exit, u16) {
        let Segment { port, vlan } = self.routes.segments[usize::from(segment)];
        (self.next_hops.ports[usize::from(port)].0, vlan)
    }

    #[inline]
    pub(super) fn adjacency(&self, Gateway { address, segment }: Gateway) -> Adjacency {
        let Segment { port, vlan } = self.routes.segments[usize::from(segment)];
        let ((exit, carrier), mac) =
            (self.next_hops.ports[usize::from(port)], self.next_hops.neighbors.get(address));
        let works = carrier && mac.is_some();
        let (Exit::Port(port), Some(mac), 0) = (exit, mac, vlan) else {
            return Adjacency { works, ..Adjacency::default() };
        };
        let (link, ethertype) =
            (self.link(port), if address.is_ipv4() { ethernet::IPV4 } else { ethernet::IPV6 });
        Adjacency {
            header: ethernet::Header::new(mac, link.mac(), ethertype),
            max_frame: link.max_frame,
            port,
            works,
        }
    }

    /// The flow's gateway, or else the one that it would have if that worked. Only the flows of a gateway
    /// that has failed move.
    #[inline]
    pub(super) fn choose(&self, choice: &Choice, flow: Flow) -> Result<u32, u32> {
        // Every linecard of a router must choose alike, and unlike the links that led here.
        let salt = !u32::from(self.router.0).wrapping_mul(0x2545_f491);
        let works = |number: &&u32| self.next_hops.adjacencies[**number as usize].works;
        let first = &choice.gateways[flow.pick(choice.gateways.len() as u16, salt)];
        if works(&first) {
            return Ok(*first);
        }
        let working = || choice.gateways.iter().filter(works);
        working().nth(flow.pick(working().count() as u16, salt.rotate_left(16))).copied().ok_or(*first)
    }
}
