//! Forwarding on hardware whose tables change some time after the packet has left (DDC §2.3).
//!
//! The caller makes each change later, by the ordinary call, and keeps the calls in order. To the
//! algorithm that is a packet that came late and was then lost, and it allows both.

use super::{Arrival, Hop, Stamp, Table};
use crate::wire::Flow;
use crate::{Destination, DropReason, LinkId};

impl<const WORDS: usize> Table<WORDS> {
    /// Where the table, as it stands, sends a packet; and whether [`Table::forward`] or
    /// [`Table::originate`] would have changed it.
    pub fn forward_unchanged(
        &self,
        destination: Destination,
        from: Option<(LinkId, Stamp)>,
        flow: Flow,
    ) -> Result<(Hop, bool), DropReason> {
        let entry = self.entries.get(destination.index()).ok_or(DropReason::UnknownDestination)?;
        let directions = &entry.directions;
        let over = |link| Hop { link, stamp: directions.stamp(link) };
        let arrival = from.map(|(link, stamp)| (link, directions.clone().arrive(link, stamp)));
        match (arrival, entry.hop(flow, self.salt)) {
            (Some((link, Arrival::Stale)), _) => Ok((over(link), false)),
            (_, Some(hop)) => Ok((hop, matches!(arrival, Some((_, Arrival::Reversed))))),
            // A sink uses an In link. Its sequence bit is unchanged, so the neighbour sees no reversal.
            (_, None) => {
                let link = directions.inward.iter().min_by_key(|&link| self.priority(destination, link));
                Ok((over(link.ok_or(DropReason::NoLink)?), true))
            }
        }
    }

    /// Stops using a dead link at once, and leaves any reversal to a later [`Table::fail_link`].
    pub fn avoid_link(&mut self, link: LinkId) {
        self.for_each_destination(|table, destination| {
            table.entries[destination.index()].directions.detach(link);
            table.choose_best(destination);
        });
    }
}
