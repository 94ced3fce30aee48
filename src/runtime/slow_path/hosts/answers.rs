//! Echo replies, refusals and ICMP errors.

use std::net::IpAddr;

use eddy_pipelines::DropReason;
use eddy_pipelines::forward::ip_packet;
use eddy_pipelines::tables::Target;
use eddy_pipelines::wire::icmp::{self, Problem};
use eddy_pipelines::wire::local::{self, Answer};
use eddy_pipelines::wire::{ethernet, fragment, ip, ipv6, nd};

use super::{Hosts, Way};
use crate::network::is_link_local;
use crate::runtime::slow_path::outbox::Outbox;

impl Hosts {
    /// Takes IPv6 from or to an address that means something only on this segment.
    pub(super) fn hear_on_link(&mut self, segment: u16, frame: &[u8], outbox: &mut Outbox) {
        let (Some(header), Ok(packet)) = (ethernet::Header::of(frame), ip::Packet::parse(ip_packet(frame)))
        else {
            return outbox.count(DropReason::Truncated);
        };
        let (way, to) = (Way::Direct { segment, to: header.from() }, packet.destination());
        if !self.has_ipv6(segment) || !header.from().is_unicast() {
            outbox.count(DropReason::OtherStation);
        } else if to.is_multicast()
            || self.owns(segment, to)
            || self.site.routes().fib.lookup(to) == Target::Local
        {
            self.answer(frame, way, outbox);
        } else {
            outbox.count(DropReason::Martian);
            self.report(Problem::BeyondScope, frame, way, outbox);
        }
    }

    /// Takes a frame for the router itself.
    pub(super) fn answer(&mut self, frame: &[u8], way: Way, outbox: &mut Outbox) {
        if let Err(reason) = self.try_to_answer(frame, way, outbox) {
            outbox.count(reason);
        }
    }

    fn try_to_answer(&mut self, frame: &[u8], way: Way, outbox: &mut Outbox) -> Result<(), DropReason> {
        let Some(whole) = self.reassembly.add(ip::Packet::parse(ip_packet(frame))?, self.now)? else {
            return Ok(());
        };
        let packet = ip::Packet::parse(&whole.packet)?;
        let from = match packet.destination() {
            group if group.is_multicast() => self.source_for(packet, way).ok_or(DropReason::NotServed)?,
            own => own,
        };
        match local::answer(packet, from)? {
            Answer::EchoReply(_) if !self.echoes.allows(self.now) => Err(DropReason::RateLimited),
            Answer::EchoReply(reply) => {
                let mtu = whole.mtu.max(if from.is_ipv4() { 576 } else { ipv6::MIN_MTU });
                fragment::split_own(ip::Packet::parse(&reply)?, mtu, fastrand::u32(..), |header, data| {
                    self.send([header, data].concat(), way, outbox)
                });
                Ok(())
            }
            Answer::Refusal(refusal) => {
                if self.errors.allows(self.now) {
                    self.send(refusal, way, outbox);
                }
                Err(DropReason::NotServed)
            }
        }
    }

    pub(super) fn expire_fragments(&mut self, outbox: &mut Outbox) {
        while let Some(first) = self.reassembly.expire(self.now) {
            outbox.count(DropReason::BadFragment);
            if let Some(packet) = first.as_deref().and_then(|first| ip::Packet::parse(first).ok()) {
                self.report_packet(Problem::ReassemblyTimedOut, packet, Way::Routed { linecard: 0 }, outbox);
            }
        }
    }

    pub(super) fn report(&mut self, problem: Problem, frame: &[u8], way: Way, outbox: &mut Outbox) {
        if let Ok(dropped) = ip::Packet::parse(ip_packet(frame)) {
            self.report_packet(problem, dropped, way, outbox);
        }
    }

    fn report_packet(&mut self, problem: Problem, dropped: ip::Packet, way: Way, outbox: &mut Outbox) {
        let limit =
            if matches!(problem, Problem::TooBig { .. }) { &mut self.mtu_errors } else { &mut self.errors };
        if limit.allows(self.now)
            && let Some(error) =
                self.source_for(dropped, way).and_then(|from| icmp::error(problem, dropped, from))
        {
            self.send(error, way, outbox);
        }
    }

    /// The address to answer `packet` from: the one that faces its source, or else its destination.
    fn source_for(&self, packet: ip::Packet, way: Way) -> Option<IpAddr> {
        let (site, host) = (&self.site, packet.source());
        if let (Way::Direct { segment, .. }, true) = (way, is_link_local(host)) {
            return Some(nd::link_local(self.mac(segment)).into());
        }
        let facing = site.subnet_toward(host).or_else(|| site.subnet_toward(packet.destination()));
        // A router with no address borrows one, or path MTU discovery would fail at its links.
        let borrowed = || {
            let mut all =
                site.network.routers.iter().flat_map(|router| router.addresses()).map(|own| own.addr());
            all.find(|&own| own.is_ipv4() == host.is_ipv4() && !is_link_local(own))
        };
        facing.or_else(|| site.subnets.like(host)).map(|subnet| subnet.own.addr()).or_else(borrowed)
    }
}
