//! The shortcut that nearly every packet takes, a burst at a time.
//!
//! It forwards only frames that are wholly ordinary: no IP options, a known next hop, and no news for
//! DDC. It changes no state, and leaves every other frame untouched for the full steps in the files
//! beside this one. A test holds the two to the same bytes.
//!
//! All of it is inlined into the caller, which may compile it more than once, for different processors.

use super::heads::Heads;
use super::{Adjacency, Forwarder, Frame, LABELLED_LEN, Planned, planned_label};
use crate::ddc::Hop;
use crate::tables::Slot;
use crate::wire::ipv4::Head;
use crate::wire::{Flow, PlannedShim, Shim, ethernet, field, ipv4};
use crate::{Destination, LinkId, Mac};

/// The most frames in a burst. 64 measures a few percent slower.
pub const BURST: usize = 32;

/// Frames that came in together on one port or link.
pub trait Burst {
    fn frames(&mut self) -> impl Iterator<Item = impl Frame>;
}

/// For each frame of a burst, the link on which it is ready to leave.
#[derive(Clone, Debug)]
pub struct Departures([u8; BURST]);

impl Departures {
    const NONE: Self = Self([u8::MAX; BURST]);

    /// `None` for a frame that needs the full steps.
    #[inline]
    pub fn link(&self, frame: usize) -> Option<LinkId> {
        self.0.get(frame).filter(|&&link| link != u8::MAX).map(|&link| LinkId(link.into()))
    }

    /// The link that the first `count` frames share, if they do.
    #[inline]
    pub fn common_link(&self, count: usize) -> Option<LinkId> {
        let differences = self.0.iter().take(count).fold(0, |all, link| all | (link ^ self.0[0]));
        self.link(0).filter(|_| differences == 0)
    }
}

impl Forwarder {
    /// The ordinary cases of [`Self::receive_from_host`].
    #[inline(always)]
    pub fn express_from_host(&self, port: LinkId, burst: &mut impl Burst) -> Departures {
        let own_address = addressee(&ethernet::Header::new(self.link(port).mac(), Mac::default(), 0).0);
        let (mut heads, mut slots) = (Heads::new(), [Slot::default(); BURST]);
        // Nothing in this loop waits for a lookup, so their cache misses overlap.
        for (row, (mut frame, slot)) in burst.frames().zip(&mut slots).enumerate() {
            if let Some((head, room)) = routed_head(own_address, frame.bytes()) {
                heads.set(row, head, room);
                *slot = self.fib.slot(head.destination());
            }
        }
        let (slots, flows) = heads.check(burst.frames().count(), &slots);

        let mut departures = Departures::NONE;
        let remote = burst.frames().zip(&slots).zip(&flows).zip(&mut departures.0);
        // A loop for each, so that DDC pays nothing for the others.
        match &self.planned {
            None => {
                for (((mut frame, slot), flow), departure) in remote {
                    if let Some(destination) = slot.remote()
                        && let Some(link) = self.express_push(destination, *flow, &mut frame)
                    {
                        *departure = link.0 as u8;
                    }
                }
            }
            Some(planned) => {
                for (((mut frame, slot), flow), departure) in remote {
                    if let Some(destination) = slot.remote()
                        && let Some(link) = self.express_push_planned(planned, destination, *flow, &mut frame)
                    {
                        *departure = link.0 as u8;
                    }
                }
            }
        }
        self.deliver_burst::<0>(burst, &slots, &mut departures);
        departures
    }

    /// The ordinary cases of [`Self::receive_from_link`].
    #[inline(always)]
    pub fn express_from_link(&self, from: LinkId, burst: &mut impl Burst) -> Departures {
        let (mut departures, mut slots) = (Departures::NONE, [Slot::default(); BURST]);
        if let Some(planned) = &self.planned {
            for ((mut frame, slot), departure) in burst.frames().zip(&mut slots).zip(&mut departures.0) {
                let bytes = frame.bytes();
                let Some(shim) = planned_label(bytes) else { continue };
                if shim.destination() != self.router {
                    if let Some(link) = self.express_transit_planned(planned, from, shim, bytes) {
                        *departure = link.0 as u8;
                    }
                } else if let Some(head) = bytes[LABELLED_LEN..].first_chunk() {
                    *slot = self.fib.slot(Head::of(head).destination());
                }
            }
            if departures.common_link(burst.frames().count()).is_some() {
                return departures;
            }
        }
        for ((mut frame, slot), departure) in burst.frames().zip(&mut slots).zip(&mut departures.0) {
            let bytes = frame.bytes();
            let Some(shim) = label(bytes) else { continue };
            if shim.destination() != self.router {
                if let Some(link) = self.express_transit(from, shim, bytes) {
                    *departure = link.0 as u8;
                }
            } else if let Some(head) = bytes[LABELLED_LEN..].first_chunk() {
                *slot = self.fib.slot(Head::of(head).destination());
            }
        }
        self.deliver_burst::<{ Shim::LEN }>(burst, &slots, &mut departures);
        departures
    }

    /// Sends to hosts the frames whose slots say so. Each has a label of `LABEL` bytes.
    #[inline(always)]
    fn deliver_burst<const LABEL: usize>(
        &self,
        burst: &mut impl Burst,
        slots: &[Slot; BURST],
        departures: &mut Departures,
    ) {
        // Unlike `any`, a fold has no early exit, so it becomes a few vector instructions.
        if !slots.iter().fold(false, |any, slot| any | slot.leads_to_host()) {
            return;
        }
        for ((mut frame, slot), departure) in burst.frames().zip(slots).zip(&mut departures.0) {
            if let Some(link) = self.express_egress::<LABEL>(*slot, &mut frame) {
                *departure = link.0 as u8;
            }
        }
    }

    #[inline(always)]
    fn express_push(&self, destination: Destination, flow: Flow, frame: &mut impl Frame) -> Option<LinkId> {
        let hop = self.table.ordinary_hop(destination, None, flow)?;
        let (link, length) = (self.link(hop.link), frame.bytes().len());
        if length + Shim::LEN > link.max_frame.into() {
            return None;
        }
        let (start, rest) = frame.grow_front(Shim::LEN as u16)?.split_first_chunk_mut()?;
        ipv4::decrement_ttl(rest.first_chunk_mut()?);
        link.write_label(start, Shim::new(destination, hop.stamp, flow));
        Some(hop.link)
    }

    #[inline(always)]
    fn express_transit(&self, from: LinkId, shim: Shim, frame: &mut [u8]) -> Option<LinkId> {
        let Hop { link, stamp } =
            self.table.ordinary_hop(shim.destination(), Some((from, shim.stamp())), shim.flow())?;
        let next = shim.next(stamp)?;
        if frame.len() > self.link(link).max_frame.into() {
            return None;
        }
        self.link(link).write_label(frame.first_chunk_mut()?, next);
        Some(link)
    }

    #[inline(always)]
    fn express_push_planned(
        &self,
        planned: &Planned,
        destination: Destination,
        flow: Flow,
        frame: &mut impl Frame,
    ) -> Option<LinkId> {
        if !planned.policy().covers(*frame.bytes().get(ethernet::LEN + 1)?) {
            return self.express_push(destination, flow, frame);
        }
        let departure = planned.start(destination, flow)?;
        if frame.bytes().len() + Shim::LEN > self.link(departure.link).max_frame.into() {
            return None;
        }
        self.push_departure(frame, departure)
    }

    #[inline(always)]
    fn express_transit_planned(
        &self,
        planned: &Planned,
        from: LinkId,
        shim: PlannedShim,
        frame: &mut [u8],
    ) -> Option<LinkId> {
        let length = frame.len();
        let start = frame.first_chunk_mut()?;
        let departure = planned.pass(from, shim, start)?;
        if length > self.link(departure.link).max_frame.into() {
            return None;
        }
        self.write_departure(start, departure);
        Some(departure.link)
    }

    #[inline(always)]
    fn express_egress<const LABEL: usize>(&self, slot: Slot, frame: &mut impl Frame) -> Option<LinkId> {
        let bytes = frame.bytes();
        let packet = bytes.get(ethernet::LEN + LABEL..)?;
        let head = Head::of(packet.first_chunk()?);
        if !head.is_forwardable(packet.len() as u32) {
            return None;
        }
        let length = bytes.len() - LABEL;
        let mut send = |next_hop: &Adjacency| {
            if length > next_hop.max_frame.into() {
                return None;
            }
            let (header, rest) = frame.shrink_front(LABEL as u16).split_first_chunk_mut()?;
            ipv4::decrement_ttl(rest.first_chunk_mut()?);
            *header = next_hop.header.0;
            Some(next_hop.port)
        };
        if let Some(number) = slot.gateway() {
            return send(self.adjacencies.get(number as usize)?);
        }
        send(&self.adjacency(self.connected(slot.connected()?, head.destination())))
    }
}

/// The start of the packet and the room for it, if the frame is IPv4 and addressed to this port.
#[inline(always)]
fn routed_head(own_address: u64, frame: &[u8]) -> Option<(Head, u32)> {
    let packet = frame.get(ethernet::LEN..).filter(|_| frame.len() >= ethernet::LEN + Head::LEN)?;
    let (header, head) = (frame.first_chunk()?, Head::of(packet.first_chunk()?));
    let is_routed = addressee(header) == own_address && field(header, 12) == ethernet::IPV4.to_be_bytes();
    is_routed.then_some((head, packet.len() as u32))
}

/// A header's first six bytes, as one word to compare.
#[inline(always)]
fn addressee(header: &[u8; ethernet::LEN]) -> u64 {
    u64::from_le_bytes(field(header, 0)) << 16
}

#[inline(always)]
fn label(frame: &[u8]) -> Option<Shim> {
    let start = frame.first_chunk::<LABELLED_LEN>()?;
    if field(start, 12) != ethernet::MPLS.to_be_bytes() {
        return None;
    }
    Shim::parse(field(start, ethernet::LEN))
}
