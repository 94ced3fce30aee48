//! Copies multicast packets, and keeps the linecard joined to their streams.

use arrayvec::ArrayVec;
use eddy_dpdk::Packet;
use eddy_pipelines::forward::{Forwarder, Outlet};
use eddy_pipelines::wire::control::Kind;
use eddy_pipelines::wire::joins::{self, Join, MAX_JOINS};
use eddy_pipelines::{DropReason, LinkId, LinkSet};

use super::{Linecard, Mbuf};

impl Linecard {
    pub(super) fn spread(&mut self, stream: u16, from: LinkId, packet: Packet) {
        // The last outlet gets the packet itself.
        let (mut place, mut waiting) = (0, None);
        while let Some(outlet) = self.forwarder.outlet(stream, place) {
            place += 1;
            if self.forwarder.wants_copy(outlet, from, packet.bytes())
                && let Some(earlier) = waiting.replace(outlet)
            {
                match self.pool.packet(packet.bytes()) {
                    Some(copy) => self.send_copy(earlier, from, copy),
                    None => self.drops.count(DropReason::NoBuffer),
                }
            }
        }
        if let Some(outlet) = waiting {
            self.send_copy(outlet, from, packet);
        }
    }

    fn send_copy(&mut self, outlet: Outlet, from: LinkId, mut copy: Packet) {
        let verdict = self.forwarder.address_copy(outlet, &mut Mbuf(&mut copy));
        self.settle(from, verdict, copy);
    }

    pub(super) fn hear_joins(&mut self, link: LinkId, body: &[u8]) -> Option<()> {
        self.joined_at_version = None;
        joins::parse(body).map(|joins| joins.for_each(|join| self.forwarder.hear_join(link, join)))
    }

    /// Sends the joins that are due, if anything has happened that could make one so.
    #[inline(never)]
    pub(super) fn join_streams(&mut self) {
        let version = Some(self.forwarder.table.version());
        if std::mem::replace(&mut self.joined_at_version, version) == version {
            return;
        }
        for first in (0..self.forwarder.streams.len()).step_by(MAX_JOINS) {
            let Forwarder { streams, table, .. } = &mut self.forwarder;
            let due: ArrayVec<LinkSet, MAX_JOINS> =
                streams[first..].iter_mut().take(MAX_JOINS).map(|it| it.branch.joins(table)).collect();
            for link in due.iter().fold(LinkSet::EMPTY, |all, &links| all | links).iter() {
                let Forwarder { streams, table, .. } = &self.forwarder;
                let joining = streams[first..].iter().zip(&due).filter(|(_, links)| links.contains(link));
                let body = joins::to_body(joining.map(|(stream, _)| {
                    let (group, source) = stream.key();
                    Join { group, source, stamp: table.directions(source).stamp(link) }
                }));
                if self.links[link.index()].is_up() {
                    self.send_control(link, Kind::Joins, &body);
                }
            }
        }
    }
}
