//! A frame from a host: check it, find its prefix, and push the label.

use super::{Forwarder, Frame, LABELLED_LEN, Punt, Step, Verdict, finish};
use crate::tables::Target;
use crate::wire::{Flow, Shim, ethernet, ipv4};
use crate::{Destination, DropReason, LinkId, Mac};

impl Forwarder {
    /// Takes a frame from a port that is not a link.
    pub fn receive_from_host(&mut self, port: LinkId, frame: &mut impl Frame) -> Verdict {
        finish(self.ingress(port, frame))
    }

    /// Routes a frame that the slow path made or held back, with or without a label.
    pub fn originate(&mut self, frame: &mut impl Frame) -> Verdict {
        if ethernet::Header::of(frame.bytes()).is_some_and(|header| header.ethertype() == ethernet::MPLS) {
            return self.reroute(frame);
        }
        match ipv4::Packet::parse(super::ip_packet(frame.bytes())) {
            Ok(packet) => {
                let (target, flow) = (self.fib.lookup(packet.destination()), packet.flow());
                finish(self.route(frame, target, flow))
            }
            Err(reason) => reason.into(),
        }
    }

    fn ingress(&mut self, port: LinkId, frame: &mut impl Frame) -> Step {
        let bytes = frame.bytes();
        let header = ethernet::Header::of(bytes).ok_or(DropReason::Truncated)?;
        if header.ethertype() != ethernet::IPV4 || header.to() != self.link(port).mac() {
            return Ok(not_for_routing(header, self.link(port).mac()));
        }
        let packet = ipv4::Packet::parse(&bytes[ethernet::LEN..])?;
        let target = self.fib.lookup(packet.destination());
        if !packet.checksum_is_right() {
            return Err(DropReason::BadChecksum.into());
        }
        if ipv4::is_martian(packet.source()) {
            return Err(DropReason::Martian.into());
        }
        let flow = packet.flow();
        self.route(frame, target, flow)
    }

    fn route(&mut self, frame: &mut impl Frame, target: Target, flow: Flow) -> Step {
        match target {
            Target::Remote(destination) => self.push_label(frame, destination, flow),
            _ => self.deliver::<0>(frame, target),
        }
    }

    fn push_label(&mut self, frame: &mut impl Frame, destination: Destination, flow: Flow) -> Step {
        if ip_header::<0>(frame.bytes())?[8] <= 1 {
            return Err(Verdict::Punt(Punt::TtlExpired));
        }
        if let Some(step) = self.push_planned(frame, destination, flow) {
            return step;
        }
        let length = frame.bytes().len();
        let hop = self.table.originate(destination, flow)?;
        self.link(hop.link).fits(length + Shim::LEN, Shim::LEN)?;
        ipv4::decrement_ttl(ip_header::<0>(frame.bytes())?);
        self.add_label(frame, hop.link, Shim::new(destination, hop.stamp, flow))
    }

    pub(super) fn add_label(&self, frame: &mut impl Frame, link: LinkId, shim: Shim) -> Step {
        let bytes = frame.grow_front(Shim::LEN as u16).ok_or(DropReason::NoBuffer)?;
        let start = bytes.first_chunk_mut::<LABELLED_LEN>().ok_or(DropReason::Truncated)?;
        self.link(link).write_label(start, shim);
        Ok(Verdict::Send(link))
    }
}

/// The IP header of a frame whose label is `LABEL` bytes long.
pub(super) fn ip_header<const LABEL: usize>(frame: &mut [u8]) -> Result<&mut [u8; ipv4::LEN], DropReason> {
    frame.get_mut(ethernet::LEN + LABEL..).and_then(<[u8]>::first_chunk_mut).ok_or(DropReason::Truncated)
}

fn not_for_routing(header: ethernet::Header, port: Mac) -> Verdict {
    match header.ethertype() {
        ethernet::ARP if header.to() == port || header.to() == Mac::BROADCAST => Verdict::Punt(Punt::Arp),
        ethernet::ARP | ethernet::IPV4 => DropReason::OtherStation.into(),
        ethernet::MPLS => DropReason::LabelFromHost.into(),
        ethernet::CONTROL => DropReason::ControlFromHost.into(),
        _ => DropReason::UnknownProtocol.into(),
    }
}
