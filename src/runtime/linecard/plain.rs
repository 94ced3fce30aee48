//! Takes labels off, and puts them on, at the links that carry plain IP.

use eddy_dpdk::{Batch, Packet};
use eddy_pipelines::LinkId;
use eddy_pipelines::forward::BURST;

use super::{Linecard, Mbuf};

impl Linecard {
    /// Leaves in `burst` the frames that now have labels, and control messages.
    #[inline(never)]
    pub(super) fn relabel(&mut self, from: LinkId, burst: &mut Batch<BURST>) {
        for mut packet in burst.take() {
            match self.forwarder.relabel(from, &mut Mbuf(&mut packet), self.now) {
                Ok(()) => burst.push(packet),
                Err(verdict) => _ = self.settle(from, verdict, packet),
            }
        }
    }

    #[inline(never)]
    pub(super) fn enqueue_plain(&mut self, link: LinkId, mut packet: Packet) {
        match self.forwarder.unlabel(link, &mut Mbuf(&mut packet), self.now) {
            Ok(()) => self.links[link.index()].enqueue(packet, &mut self.drops),
            Err(reason) => self.drops.record(reason, &packet),
        }
    }
}
