//! ARP and IPv6 neighbour discovery: the router's answers and its questions.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use eddy_pipelines::wire::arp::Arp;
use eddy_pipelines::wire::{ethernet, ipv6, nd};
use eddy_pipelines::{DropReason, Mac};

use super::{Hosts, Way};
use crate::runtime::site::subnets::Subnet;
use crate::runtime::slow_path::outbox::Outbox;

/// Well within the 260 s for which a switch remembers one, so queries need no answer.
const LISTENER_REPORT_INTERVAL: Duration = Duration::from_secs(60);
/// By then even a slow NIC has its carrier.
const SECOND_LISTENER_REPORT: Duration = Duration::from_secs(8);

impl Hosts {
    pub(super) fn discover(&mut self, segment: u16, frame: &[u8], outbox: &mut Outbox) {
        let Some(header) = ethernet::Header::of(frame) else { return };
        if header.ethertype() == ethernet::ARP {
            self.hear_arp(segment, frame, outbox).unwrap_or_else(|| outbox.count(DropReason::BadArp));
        } else {
            let heard = self.hear_nd(segment, header.from(), &frame[ethernet::LEN..], outbox);
            heard.unwrap_or_else(|| outbox.count(DropReason::BadDiscovery));
        }
    }

    /// `None` for a message that no host on this segment should send.
    fn hear_arp(&mut self, segment: u16, frame: &[u8], outbox: &mut Outbox) -> Option<()> {
        let arp = Arp::parse(frame).filter(|arp| arp.sender.0.is_unicast())?;
        let ((mac, address), is_for_router) = (arp.sender, self.owns(segment, arp.target.1.into()));
        self.learn(segment, address.into(), mac, is_for_router)?;
        if is_for_router && arp.is_request {
            let reply =
                Arp { is_request: false, sender: (self.mac(segment), arp.target.1), target: arp.sender };
            self.transmit(segment, mac, ethernet::ARP, &reply.to_bytes(), outbox);
        }
        Some(())
    }

    /// As [`Self::hear_arp`].
    fn hear_nd(&mut self, segment: u16, sender: Mac, packet: &[u8], outbox: &mut Outbox) -> Option<()> {
        let packet = ipv6::Packet::parse(packet).ok()?;
        let nd::Message { kind, target, mac } = nd::Message::parse(packet)?;
        // An answer to a private question may leave the address out.
        let mac = Some(mac.unwrap_or(sender)).filter(|mac| mac.is_unicast())?;
        match kind {
            nd::Kind::Advertisement { solicited, overrides } => {
                if overrides || self.resolver.mac(target.into()).is_none_or(|known| known == mac) {
                    self.learn(segment, target.into(), mac, solicited)?;
                }
            }
            nd::Kind::Solicitation if self.owns(segment, target.into()) => {
                // A host with no address yet is checking whether it may take this one.
                let solicited = !packet.source().is_unspecified();
                let (to, to_mac) = if solicited {
                    (packet.source(), mac)
                } else {
                    (nd::ALL_NODES, Mac::of_group(nd::ALL_NODES.into()))
                };
                self.learn(segment, packet.source().into(), mac, true)?;
                let kind = nd::Kind::Advertisement { solicited, overrides: true };
                let reply = nd::Message { kind, target, mac: Some(self.mac(segment)) };
                self.send(reply.packet(target, to), Way::Direct { segment, to: to_mac }, outbox);
            }
            nd::Kind::Solicitation => {}
        }
        Some(())
    }

    /// `None` if the host claims the router's own address.
    fn learn(&mut self, segment: u16, address: IpAddr, mac: Mac, is_for_router: bool) -> Option<()> {
        (!self.owns(segment, address)).then_some(())?;
        // Linux asks from whichever address it is answering on, which may be one routed to it.
        if self.site.subnets.holding(address).is_some_and(|subnet| subnet.segment == segment) {
            self.resolver.learn(address, mac, is_for_router, self.now);
        }
        Some(())
    }

    /// Asks for `address`: everyone, or else only the station that had it.
    pub(super) fn ask(
        &self,
        Subnet { segment, own }: Subnet,
        address: IpAddr,
        to: Option<Mac>,
        outbox: &mut Outbox,
    ) {
        match (own.addr(), address) {
            (IpAddr::V4(own), IpAddr::V4(address)) => {
                let request = Arp {
                    is_request: true,
                    sender: (self.mac(segment), own),
                    target: (Mac::default(), address),
                };
                self.transmit(
                    segment,
                    to.unwrap_or(Mac::BROADCAST),
                    ethernet::ARP,
                    &request.to_bytes(),
                    outbox,
                );
            }
            (IpAddr::V6(own), IpAddr::V6(target)) => {
                let group = nd::solicited_node(target);
                let (address, to) = to.map_or((group, Mac::of_group(group.into())), |to| (target, to));
                let request =
                    nd::Message { kind: nd::Kind::Solicitation, target, mac: Some(self.mac(segment)) };
                self.send(request.packet(own, address), Way::Direct { segment, to }, outbox);
            }
            _ => {}
        }
    }

    /// Or a switch that snoops on MLD would keep hosts' questions from the router.
    pub(super) fn report_listening(&mut self, outbox: &mut Outbox) {
        if self.now < self.next_listener_report {
            return;
        }
        let pause = if self.next_listener_report.is_zero() {
            SECOND_LISTENER_REPORT
        } else {
            LISTENER_REPORT_INTERVAL
        };
        self.next_listener_report = self.now + pause;
        for segment in (0..self.site.subnets.segments.len() as u16).filter(|&segment| self.has_ipv6(segment))
        {
            let from = nd::link_local(self.mac(segment));
            let groups: BTreeSet<_> =
                self.ipv6_addresses(segment).chain([from]).map(nd::solicited_node).collect();
            for groups in
                Vec::from_iter(groups.into_iter().chain([nd::ALL_ROUTERS])).chunks(nd::GROUPS_A_REPORT)
            {
                let to = Mac::of_group(nd::MLD_ROUTERS.into());
                self.send(nd::listener_report(from, groups), Way::Direct { segment, to }, outbox);
            }
        }
    }

    pub(super) fn owns(&self, segment: u16, address: IpAddr) -> bool {
        self.site.subnets.addresses(segment).iter().any(|own| own.addr() == address)
            || (address == nd::link_local(self.mac(segment)) && self.has_ipv6(segment))
    }

    pub(super) fn has_ipv6(&self, segment: u16) -> bool {
        self.ipv6_addresses(segment).next().is_some()
    }

    fn ipv6_addresses(&self, segment: u16) -> impl Iterator<Item = Ipv6Addr> {
        self.site.subnets.addresses(segment).iter().filter_map(|own| match own.addr() {
            IpAddr::V6(address) => Some(address),
            IpAddr::V4(_) => None,
        })
    }
}
