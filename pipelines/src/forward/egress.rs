//! A packet whose prefix is behind this router: pop the label, and send it to its next hop.

use super::ingress::ip_header;
use super::{Exit, Forwarder, Frame, LABELLED_LEN, Punt, Step, Verdict};
use crate::ddc::Stamp;
use crate::tables::Target;
use crate::wire::{Flow, Shim, ethernet, field, ipv4};
use crate::{DropReason, LinkId};

impl Forwarder {
    /// The ingress checked the checksum, and lowering the TTL keeps a wrong one wrong.
    pub(super) fn egress(&self, frame: &mut impl Frame) -> Step {
        let packet = ipv4::Packet::parse(frame.bytes().get(LABELLED_LEN..).unwrap_or_default())?;
        let target = self.fib.lookup(packet.destination());
        self.deliver::<{ Shim::LEN }>(frame, target)
    }

    /// Sends on a frame whose label is `LABEL` bytes long: 0 if it came from a host of this router.
    pub(super) fn deliver<const LABEL: usize>(&self, frame: &mut impl Frame, target: Target) -> Step {
        let bytes = frame.bytes();
        let length = bytes.len();
        let header = ip_header::<LABEL>(bytes)?;
        let next_hop = match target {
            Target::Gateway(number) => self.gateways[number as usize],
            Target::Connected(port) => self.connected(port, field(header, 16).into()),
            Target::Local => return Ok(Verdict::Punt(Punt::ForRouter)),
            Target::NoRoute => return Err(Verdict::Punt(Punt::NoRoute)),
            Target::Martian => return Err(DropReason::Martian.into()),
            Target::Remote(_) => return Err(DropReason::Misrouted.into()),
        };
        if header[8] <= 1 {
            return Err(Verdict::Punt(Punt::TtlExpired));
        }
        let port = match next_hop.exit {
            Exit::Port(port) => port,
            Exit::Fabric(link) => return self.hand_over::<LABEL>(frame, link),
        };
        self.link(port).fits(length - LABEL, 0)?;
        let mac = next_hop.mac.ok_or(Verdict::Punt(Punt::Unresolved(next_hop.address)))?;
        ipv4::decrement_ttl(header);
        let link_header = ethernet::Header::new(mac, self.link(port).mac(), ethernet::IPV4);
        bytes[LABEL..][..ethernet::LEN].copy_from_slice(&link_header.0);
        frame.shrink_front(LABEL as u16);
        Ok(Verdict::Send(port))
    }

    /// The linecard that has the port does the rest, the TTL included.
    fn hand_over<const LABEL: usize>(&self, frame: &mut impl Frame, link: LinkId) -> Step {
        if LABEL > 0 {
            frame.bytes()[..ethernet::LEN].copy_from_slice(&self.link(link).header.0);
            return Ok(Verdict::Send(link));
        }
        self.add_label(frame, link, Shim::new(self.router, Stamp::default(), Flow::default()))
    }
}
