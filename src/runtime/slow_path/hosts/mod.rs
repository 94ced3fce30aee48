//! The router as hosts see it: it finds them, answers them, and says why it dropped a packet.

mod answers;
mod discovery;
mod resolver;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use eddy_dpdk::Packet;
use eddy_pipelines::forward::Punt;
use eddy_pipelines::tables::Neighbors;
use eddy_pipelines::wire::icmp::Problem;
use eddy_pipelines::wire::reassembly::Reassembly;
use eddy_pipelines::wire::{ethernet, ip, ipv4, ipv6};
use eddy_pipelines::{DropReason, Mac};

pub use resolver::MAX_HELD;

use self::resolver::{Action, Resolver};
use super::outbox::Outbox;
use crate::rate_limit::RateLimit;
use crate::runtime::linecard::messages::Command;
use crate::runtime::site::Site;

pub struct Hosts {
    site: Arc<Site>,
    /// Indexed like the router's ports.
    macs: Vec<Mac>,
    /// Each packet waits with the number of its lane.
    resolver: Resolver<(usize, Packet)>,
    reassembly: Reassembly,
    errors: RateLimit,
    /// Apart from other errors, so that no flood of those can stall a connection.
    mtu_errors: RateLimit,
    echoes: RateLimit,
    next_listener_report: Duration,
    next_full_warning: Duration,
    now: Duration,
}

/// How a packet from the router itself leaves.
#[derive(Clone, Copy)]
enum Way {
    Routed { linecard: usize },
    Direct { segment: u16, to: Mac },
}

impl Hosts {
    pub fn new(site: Arc<Site>, macs: Vec<Mac>) -> Self {
        let mut resolver = Resolver::default();
        resolver.configure(site.router().neighbors.iter().copied(), watched(&site), Duration::ZERO);
        Self {
            site,
            macs,
            resolver,
            reassembly: Reassembly::default(),
            // Linux's own default.
            errors: RateLimit::new(1000, 50),
            mtu_errors: RateLimit::new(10_000, 500),
            echoes: RateLimit::new(100_000, 1000),
            next_listener_report: Duration::ZERO,
            next_full_warning: Duration::ZERO,
            now: Duration::ZERO,
        }
    }

    pub fn reload(&mut self, site: Arc<Site>, macs: Vec<Mac>, outbox: &mut Outbox) {
        self.resolver.configure(site.router().neighbors.iter().copied(), watched(&site), self.now);
        // A linecard that has just started knows none of them.
        if site.layout.linecards.len() > self.site.layout.linecards.len() {
            self.resolver.tell_again();
        }
        (self.site, self.macs, self.next_listener_report) = (site, macs, Duration::ZERO);
        self.act(outbox);
    }

    pub fn take(&mut self, linecard: usize, punt: Punt, packet: Packet, now: Duration, outbox: &mut Outbox) {
        self.now = now;
        let (way, frame) = (Way::Routed { linecard }, packet.bytes());
        match punt {
            Punt::NoRoute | Punt::Unreachable => self.report(Problem::NetworkUnreachable, frame, way, outbox),
            Punt::TtlExpired => self.report(Problem::TimeExceeded, frame, way, outbox),
            Punt::TooBig { mtu } => self.report(Problem::TooBig { mtu }, frame, way, outbox),
            Punt::Unresolved(next_hop) => {
                self.resolver.hold(next_hop, (self.site.layout.lane(linecard).index(), packet), now)
            }
            Punt::ForRouter => self.answer(frame, way, outbox),
            // A reload may have taken the segment away.
            Punt::OnLink { segment } | Punt::Discovery { segment }
                if usize::from(segment) >= self.site.subnets.segments.len() =>
            {
                outbox.count(DropReason::UnknownVlan)
            }
            Punt::OnLink { segment } => self.hear_on_link(segment, frame, outbox),
            Punt::Discovery { segment } => self.discover(segment, frame, outbox),
        }
        self.act(outbox);
    }

    pub fn tick(&mut self, now: Duration, outbox: &mut Outbox) {
        self.now = now;
        self.resolver.tick(now);
        self.act(outbox);
        self.expire_fragments(outbox);
        self.report_listening(outbox);
    }

    fn act(&mut self, outbox: &mut Outbox) {
        while let Some((address, action)) = self.resolver.next_action() {
            let subnet = self.site.subnets.holding(address);
            let linecard = subnet.map_or(0, |subnet| self.linecard(subnet.segment));
            match action {
                Action::Ask(mac) => {
                    subnet.into_iter().for_each(|subnet| self.ask(subnet, address, mac, outbox))
                }
                // Each linecard chooses among gateways, whichever has their ports.
                Action::Set(mac) => outbox.send_to_all(|| Command::SetNeighbor { address, mac }),
                Action::Release((lane, packet)) => {
                    outbox.send_packet(linecard + lane, Command::Originate(packet))
                }
                Action::Overflow => outbox.count(DropReason::Unresolved),
                Action::Full if self.now < self.next_full_warning => {}
                Action::Full => {
                    self.next_full_warning = self.now + Duration::from_secs(60);
                    tracing::warn!(
                        "no room for neighbour {address}: the limit is {}; share the hosts among more routers",
                        Neighbors::CAPACITY
                    );
                }
                Action::GiveUp((_, packet)) => {
                    outbox.count(DropReason::Unresolved);
                    self.report(Problem::HostUnreachable, packet.bytes(), Way::Routed { linecard }, outbox);
                }
            }
        }
    }

    fn linecard(&self, segment: u16) -> usize {
        self.site.layout.places[self.site.subnets.port(segment)].linecard
    }

    fn mac(&self, segment: u16) -> Mac {
        self.macs[self.site.subnets.port(segment)]
    }

    fn send(&self, mut packet: Vec<u8>, way: Way, outbox: &mut Outbox) {
        let ethertype = ip::ethertype(&packet);
        let linecard = match way {
            Way::Direct { segment, to } => return self.transmit(segment, to, ethertype, &packet, outbox),
            Way::Routed { linecard } => linecard,
        };
        // The linecard lowers the TTL, and a router's own packets start with theirs whole.
        if ethertype == ethernet::IPV6 {
            packet[ipv6::HOP_LIMIT_AT] += 1;
        } else {
            packet[8] += 1;
            ipv4::set_checksum(&mut packet[..ipv4::LEN]);
        }
        let header = ethernet::Header::new(Mac::default(), Mac::default(), ethertype);
        outbox.send_frame(linecard, &ethernet::frame(header, 0, &packet), Command::Originate);
    }

    fn transmit(&self, segment: u16, to: Mac, ethertype: u16, payload: &[u8], outbox: &mut Outbox) {
        let (place, vlan) = (
            self.site.layout.places[self.site.subnets.port(segment)],
            self.site.subnets.segments[usize::from(segment)].vlan,
        );
        let frame = ethernet::frame(ethernet::Header::new(to, self.mac(segment), ethertype), vlan, payload);
        outbox.send_frame(place.linecard, &frame, |packet| Command::Transmit { link: place.link, packet });
    }
}

/// The gateways whose traffic has somewhere else to go.
fn watched(site: &Site) -> impl Iterator<Item = IpAddr> {
    let numbers = site.routes().choices.iter().flat_map(|choice| &choice.gateways);
    numbers.map(|&number| site.routes().gateways[number as usize].address)
}
