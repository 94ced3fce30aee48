//! A frame from another linecard: one DDC step, and a new label.

use super::{Forwarder, Frame, LABELLED_LEN, Step, Verdict, finish};
use crate::ddc::Hop;
use crate::wire::{Flow, Shim, ethernet, field, ip};
use crate::{Destination, DropReason, LinkId};

impl Forwarder {
    /// Takes a frame from a link to another router, or from the fabric.
    pub fn receive_from_link(&mut self, link: LinkId, frame: &mut impl Frame) -> Verdict {
        finish(self.transit(Some(link), frame))
    }

    /// Finds another way for a frame that was queued on a link that has since failed.
    pub fn reroute(&mut self, frame: &mut impl Frame) -> Verdict {
        finish(self.transit(None, frame))
    }

    fn transit(&mut self, from: Option<LinkId>, frame: &mut impl Frame) -> Step {
        if let Some(shim) = super::planned_label(frame.bytes()) {
            return self.transit_planned(from, shim, frame);
        }
        let bytes = frame.bytes();
        let length = bytes.len();
        let start = match bytes.first_chunk_mut::<LABELLED_LEN>() {
            Some(start) if field(start, 12) == ethernet::MPLS.to_be_bytes() => start,
            _ => return Ok(not_labelled(bytes)),
        };
        let Some(shim) = Shim::parse(field(start, ethernet::LEN)) else {
            return self.follow_stream(super::multicast_label(bytes).ok_or(DropReason::BadLabel)?, bytes);
        };
        let (destination, flow) = (shim.destination(), shim.flow());
        if self.is_home(destination) {
            return self.egress(destination, frame);
        }
        let arrival = from.map(|link| (link, shim.stamp()));
        if shim.may_take_backup()
            && let Some(departure) = self.backup(destination, arrival, flow)
        {
            self.link(departure.link).fits(length, Shim::LEN)?;
            self.write_departure(start, departure);
            return Ok(Verdict::Send(departure.link));
        }
        // A thin DAG that has met more failures than it survives hands its packets to the whole DAG.
        let (shim, arrival) = match self.routes.egress_of(destination) {
            Some(egress) if self.table.is_stranded(destination) => {
                (Shim::new(egress, shim.stamp(), flow), None)
            }
            _ => (shim, arrival),
        };
        let hop = match arrival {
            Some((link, stamp)) => self.table.forward(shim.destination(), link, stamp, flow)?,
            None => self.table.originate(shim.destination(), flow)?,
        };
        let hop = self.distribute(shim.destination(), hop, from, flow, bytes);
        self.link(hop.link).fits(length, Shim::LEN)?;
        let shim = shim.next(hop.stamp).ok_or(DropReason::HopBudgetSpent)?;
        self.link(hop.link).write_label(bytes.first_chunk_mut().ok_or(DropReason::Truncated)?, shim);
        Ok(Verdict::Send(hop.link))
    }

    /// The link that the flow has been moved to, or else DDC's `hop`. A bounce is news, and must go back.
    #[inline]
    pub(super) fn distribute(
        &mut self,
        destination: Destination,
        hop: Hop,
        from: Option<LinkId>,
        flow: Flow,
        frame: &[u8],
    ) -> Hop {
        let Some(shares) = self.shares.as_mut().filter(|_| from != Some(hop.link)) else { return hop };
        let packet = super::ip_packet(frame);
        let (bucket, dscp) = (self.table.bucket(flow), ip::dscp(packet).unwrap_or(0));
        let moved = shares.meet(destination, bucket, dscp, LABELLED_LEN + packet.len());
        moved.and_then(|link| self.table.hop_by(destination, link)).unwrap_or(hop)
    }
}

fn not_labelled(frame: &[u8]) -> Verdict {
    match ethernet::Header::of(frame).map(|header| header.ethertype()) {
        Some(ethernet::CONTROL) => Verdict::Control,
        Some(ethernet::MPLS) | None => DropReason::Truncated.into(),
        Some(_) => DropReason::UnlabelledOnLink.into(),
    }
}
