//! Moves frames into, along and out of tunnels.

use eddy_dpdk::Packet;
use eddy_pipelines::forward::Verdict;
use eddy_pipelines::forward::tunnel::{self, Class};
use eddy_pipelines::{DropReason, LinkId};

use super::{Linecard, Mbuf, Wire};

impl Linecard {
    /// Takes a frame that came in a tunnel. Returns whether it was valid.
    pub(super) fn hear_tunnelled(&mut self, from: LinkId, class: Class, mut packet: Packet) -> bool {
        let Some(to) = self.splices.onward(class, from) else {
            self.drops.record(DropReason::BadLabel, &packet);
            return false;
        };
        self.links[from.index()].rx_control += u64::from(tunnel::holds_control(packet.bytes()));
        if !self.tunnels.contains(to) {
            let verdict = self.forwarder.follow_tunnel(to, &mut Mbuf(&mut packet));
            self.send_tunnelled(from, verdict, packet);
            return true;
        }
        tunnel::leave(&mut Mbuf(&mut packet));
        self.links[to.index()].rx_packets += 1;
        let is_valid = self.take_full_steps(to, packet);
        if is_valid {
            self.links[to.index()].hear_frame(self.now);
        }
        is_valid
    }

    /// Moves what waits for each tunnel to the first link of its path.
    #[inline(never)]
    pub(super) fn fill_tunnels(&mut self) {
        for id in self.tunnels.iter() {
            let link = &mut self.links[id.index()];
            let (&Wire::Tunnel { class, over }, true) = (&link.wire, link.has_backlog()) else { continue };
            if !link.is_up() {
                link.keep_only_control(&mut self.drops);
            }
            for mut packet in link.take_backlog() {
                self.links[id.index()].tx_packets += 1;
                let verdict = self.forwarder.enter_tunnel(class, over, &mut Mbuf(&mut packet));
                self.send_tunnelled(id, verdict, packet);
            }
        }
    }

    /// A tunnel has its carrier while the first link of its path is up.
    pub(super) fn tell_tunnels_over(&mut self, link: LinkId) {
        let carrier = self.links[link.index()].is_up();
        for id in self.tunnels.iter() {
            if matches!(self.links[id.index()].wire, Wire::Tunnel { over, .. } if over == link) {
                self.set_carrier(id, carrier);
            }
        }
    }

    fn send_tunnelled(&mut self, from: LinkId, verdict: Verdict, packet: Packet) {
        match verdict {
            Verdict::Send(to) if tunnel::holds_control(packet.bytes()) => {
                // Hellos go on probing a broken tunnel, and that is no loss to count.
                let link = &mut self.links[to.index()];
                if link.is_up() && !link.enqueue_control(packet) {
                    self.drops.count(DropReason::QueueFull);
                }
            }
            Verdict::Send(to) => self.enqueue(to, packet),
            _ => _ = self.settle(from, verdict, packet),
        }
    }
}
