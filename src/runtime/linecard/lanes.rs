//! What a linecard does for the other lanes of its ports.

use eddy_pipelines::DropReason;

use super::{Linecard, Wire};

impl Linecard {
    /// Returns whether there was any such work in this round.
    #[inline(never)]
    pub(super) fn serve_lanes(&mut self) -> bool {
        let (mut served, mut relayed) = (0, 0);
        for link in &mut self.links {
            let Wire::Lane(port) = &mut link.wire else { continue };
            if link.carrier {
                relayed += port.relay();
            } else {
                port.discard(|packet| self.drops.record(DropReason::LinkDown, packet));
            }
            served |= port.take_served();
        }
        self.sleeper.iter_mut().for_each(|sleeper| sleeper.wake_later(served));
        served != 0 || relayed > 0
    }
}
