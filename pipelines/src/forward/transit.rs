//! A frame from another linecard: one DDC step, and a new label.

use super::{Forwarder, Frame, LABELLED_LEN, Step, Verdict, finish};
use crate::wire::{Shim, ethernet, field};
use crate::{DropReason, LinkId};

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
        let shim = Shim::parse(field(start, ethernet::LEN)).ok_or(DropReason::BadLabel)?;
        if self.is_home(shim.destination()) {
            return self.egress(shim.destination(), frame);
        }
        let hop = match from {
            Some(link) => self.table.forward(shim.destination(), link, shim.stamp(), shim.flow())?,
            None => self.table.originate(shim.destination(), shim.flow())?,
        };
        self.link(hop.link).fits(length, Shim::LEN)?;
        let shim = shim.next(hop.stamp).ok_or(DropReason::HopBudgetSpent)?;
        self.link(hop.link).write_label(start, shim);
        Ok(Verdict::Send(hop.link))
    }
}

fn not_labelled(frame: &[u8]) -> Verdict {
    match ethernet::Header::of(frame).map(|header| header.ethertype()) {
        Some(ethernet::CONTROL) => Verdict::Control,
        Some(ethernet::MPLS) | None => DropReason::Truncated.into(),
        Some(_) => DropReason::UnlabelledOnLink.into(),
    }
}
