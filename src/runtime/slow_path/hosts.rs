//! The router as hosts see it: it speaks ARP, answers pings, and says why it dropped a packet.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use eddy_dpdk::Packet;
use eddy_pipelines::forward::{Punt, ip_packet};
use eddy_pipelines::wire::arp::Arp;
use eddy_pipelines::wire::icmp::{self, Problem};
use eddy_pipelines::wire::ipv4;
use eddy_pipelines::{DropReason, LinkId, Mac};

use super::outbox::Outbox;
use super::resolver::{Action, Resolver};
use crate::rate_limit::RateLimit;
use crate::runtime::messages::Command;
use crate::runtime::{Site, routes};

pub struct Hosts {
    site: Arc<Site>,
    /// Indexed like the router's ports.
    macs: Vec<Mac>,
    resolver: Resolver<Packet>,
    errors: RateLimit,
    echoes: RateLimit,
}

impl Hosts {
    pub fn new(site: Arc<Site>, macs: Vec<Mac>) -> Self {
        let fixed = site.router().neighbors.iter().filter_map(|&(address, _)| routes::ipv4(address));
        let resolver = Resolver::new(fixed);
        // The errors' limit is Linux's own default.
        Self { site, macs, resolver, errors: RateLimit::new(1000, 50), echoes: RateLimit::new(100_000, 1000) }
    }

    pub fn take(
        &mut self,
        linecard: usize,
        link: LinkId,
        punt: Punt,
        packet: Packet,
        now: Duration,
        outbox: &mut Outbox,
    ) {
        let mut report = |problem| self.report(linecard, problem, &packet, now, outbox);
        match punt {
            Punt::NoRoute | Punt::Unreachable => report(Problem::NetworkUnreachable),
            Punt::TtlExpired => report(Problem::TimeExceeded),
            Punt::TooBig { mtu } => report(Problem::FragmentationNeeded { mtu }),
            Punt::Unresolved(next_hop) => self.resolver.hold(next_hop, packet, now),
            Punt::ForRouter => match self.echo_reply(&packet, now) {
                Ok(reply) => outbox.send_frame(linecard, &reply, Command::Originate),
                Err(reason) => outbox.count(reason),
            },
            Punt::Arp => {
                let port = self.site.layout.linecards[linecard].ports[link.index()];
                if self.hear_arp(port, packet.bytes(), now, outbox).is_none() {
                    outbox.count(DropReason::BadArp);
                }
            }
        }
        self.act(now, outbox);
    }

    pub fn tick(&mut self, now: Duration, outbox: &mut Outbox) {
        self.resolver.tick(now);
        self.act(now, outbox);
    }

    fn echo_reply(&mut self, packet: &Packet, now: Duration) -> Result<Vec<u8>, DropReason> {
        let reply = icmp::echo_reply(ipv4::Packet::parse(ip_packet(packet.bytes()))?)?;
        if self.echoes.allows(now) { Ok(reply) } else { Err(DropReason::RateLimited) }
    }

    fn report(
        &mut self,
        linecard: usize,
        problem: Problem,
        packet: &Packet,
        now: Duration,
        outbox: &mut Outbox,
    ) {
        let Ok(dropped) = ipv4::Packet::parse(ip_packet(packet.bytes())) else { return };
        if matches!(problem, Problem::FragmentationNeeded { .. }) && !dropped.dont_fragment() {
            return;
        }
        let router = self.site.router();
        let nearest = routes::subnet_of(router, dropped.source()).map(|(_, own)| own);
        if let Some(from) = nearest.or_else(|| routes::addresses(router).next().map(|(_, own)| own.addr()))
            && let Some(error) = icmp::error(problem, dropped, from)
            && self.errors.allows(now)
        {
            outbox.send_frame(linecard, &error, Command::Originate);
        }
    }

    /// `None` for a message that no host on this port should send.
    fn hear_arp(&mut self, port: usize, frame: &[u8], now: Duration, outbox: &mut Outbox) -> Option<()> {
        let arp = Arp::parse(frame).filter(|arp| arp.sender.0.is_unicast())?;
        let (mac, address) = arp.sender;
        let own_addresses =
            || routes::addresses(self.site.router()).filter(|&(own_port, _)| own_port == port);
        let is_for_router = own_addresses().any(|(_, own)| own.addr() == arp.target.1);
        own_addresses().all(|(_, own)| own.addr() != address).then_some(())?;
        // Linux asks from whichever address it is answering on, which may be one routed to it.
        if own_addresses().any(|(_, own)| own.contains(&address)) {
            self.resolver.learn(address, mac, is_for_router, now);
        }
        if is_for_router && arp.is_request {
            let reply =
                Arp { is_request: false, sender: (self.macs[port], arp.target.1), target: arp.sender };
            self.transmit(port, &reply.frame(mac), outbox);
        }
        Some(())
    }

    fn act(&mut self, now: Duration, outbox: &mut Outbox) {
        while let Some((address, action)) = self.resolver.next_action() {
            let Some((port, own)) = routes::subnet_of(self.site.router(), address) else { continue };
            let linecard = self.site.layout.places[port].linecard;
            match action {
                Action::Ask(mac) => self.ask(port, own, address, mac, outbox),
                Action::Set(mac) => outbox.send(linecard, Command::SetNeighbor { address, mac }),
                Action::Release(packet) => outbox.send_packet(linecard, Command::Originate(packet)),
                Action::Overflow => outbox.count(DropReason::Unresolved),
                Action::GiveUp(packet) => {
                    outbox.count(DropReason::Unresolved);
                    self.report(linecard, Problem::HostUnreachable, &packet, now, outbox);
                }
            }
        }
    }

    fn ask(&self, port: usize, own: Ipv4Addr, address: Ipv4Addr, to: Mac, outbox: &mut Outbox) {
        let request =
            Arp { is_request: true, sender: (self.macs[port], own), target: (Mac::default(), address) };
        self.transmit(port, &request.frame(to), outbox);
    }

    fn transmit(&self, port: usize, frame: &[u8], outbox: &mut Outbox) {
        let place = self.site.layout.places[port];
        outbox.send_frame(place.linecard, frame, |packet| Command::Transmit { link: place.link, packet });
    }
}
