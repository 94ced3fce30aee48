//! Cuts an IPv4 packet that is too big for its next link. The linecard does it, so that the fragments
//! keep their place among the flow's other packets.

use eddy_dpdk::Packet;
use eddy_pipelines::forward::ip_packet;
use eddy_pipelines::forward::tunnel::{self, Class};
use eddy_pipelines::wire::{fragment, ipv4};
use eddy_pipelines::{DropReason, LinkId};

use super::{Linecard, Mbuf};

impl Linecard {
    /// Returns whether the packet allows it.
    #[cold]
    pub(super) fn fragment(&mut self, from: LinkId, whole: &Packet, mtu: u16) -> bool {
        let (frame, packet) = (whole.bytes(), ip_packet(whole.bytes()));
        let Some(fragments) = ipv4::Packet::parse(packet).ok().and_then(|it| fragment::split(it, mtu.into()))
        else {
            return false;
        };
        for (header, data) in fragments {
            let start = self.pool.packet(&frame[..frame.len() - packet.len()]);
            let Some(mut piece) =
                start.and_then(|mut it| (it.append(&header) && it.append(data)).then_some(it))
            else {
                self.drops.count(DropReason::NoBuffer);
                break;
            };
            if Class::of(frame).is_some() {
                tunnel::leave(&mut Mbuf(&mut piece));
            }
            let verdict = self.forwarder.originate(&mut Mbuf(&mut piece));
            self.settle(from, verdict, piece);
        }
        true
    }
}
