//! The shortcut that nearly every packet takes, a burst at a time.
//!
//! It forwards only frames that are wholly ordinary: no IP options, a known next hop, and no news for
//! DDC. It changes no state, and leaves every other frame untouched for the full steps in the files
//! beside this one. A test holds the two to the same bytes.
//!
//! All of it is inlined into the caller, which may compile it more than once, for different processors.

use super::heads::Heads;
use super::next_hops::Adjacency;
use super::{Forwarder, Frame, LABELLED_LEN, Planned, label, planned_label};
use crate::ddc::Hop;
use crate::tables::{Gateway, Slot};
use crate::wire::ipv4::Head;
use crate::wire::{Flow, PlannedShim, Shim, ethernet, field, ip, ipv6};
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
        let (mut heads, mut slots, mut any_other) = (Heads::new(), [Slot::default(); BURST], false);
        // Nothing in this loop waits for a lookup, so their cache misses overlap.
        for (row, (mut frame, slot)) in burst.frames().zip(&mut slots).enumerate() {
            if let Some((head, room)) = routed_head(own_address, frame.bytes()) {
                heads.set(row, head, room);
                *slot = self.routes.fib.slot(head.destination());
            } else {
                any_other = true;
            }
        }
        let (mut slots, mut flows) = heads.check(burst.frames().count(), &slots);
        if any_other {
            for ((mut frame, slot), flow) in burst.frames().zip(&mut slots).zip(&mut flows) {
                if let Some(packet) = routed_ipv6(own_address, frame.bytes()) {
                    (*slot, *flow) = (self.routes.fib.slot_v6(&packet.destination().octets()), packet.flow());
                }
            }
        }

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
                } else {
                    *slot = self.slot_of(&bytes[LABELLED_LEN..]);
                }
            }
            if departures.common_link(burst.frames().count()).is_some() {
                return departures;
            }
        }
        for ((mut frame, slot), departure) in burst.frames().zip(&mut slots).zip(&mut departures.0) {
            let bytes = frame.bytes();
            let Some(shim) = label(bytes) else { continue };
            if shim.destination() != self.router
                && let Some(link) = self.express_transit(from, shim, bytes)
            {
                *departure = link.0 as u8;
            } else if self.is_home(shim.destination()) {
                *slot = self.slot_of(&bytes[LABELLED_LEN..]);
            }
        }
        self.deliver_burst::<{ Shim::LEN }>(burst, &slots, &mut departures);
        departures
    }

    /// For a packet that has not been checked.
    #[inline(always)]
    fn slot_of(&self, packet: &[u8]) -> Slot {
        match (packet.first_chunk::<{ ipv6::LEN }>(), packet.first_chunk()) {
            (Some(header), _) if header[0] >> 4 == 6 => self.routes.fib.slot_v6(&field(header, 24)),
            (_, Some(head)) => self.routes.fib.slot(Head::of(head).destination()),
            _ => Slot::default(),
        }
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
        ip::decrement_ttl(rest.first_chunk_mut()?);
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
        if !planned.policy().covers(frame.bytes()) {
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
        let as_ipv6 = || ipv6::Packet::parse(packet).ok().filter(|packet| packet.hop_limit() > 1);
        let as_ipv6 = if head.is_forwardable(packet.len() as u32) { None } else { Some(as_ipv6()?) };
        let connected;
        let next_hop: &Adjacency = if let Some(number) = slot.gateway() {
            self.next_hops.adjacencies.get(number as usize)?
        } else if let Some(number) = slot.choice() {
            let flow = as_ipv6.map_or_else(|| head.flow(), |packet| packet.flow());
            &self.next_hops.adjacencies
                [self.choose(&self.routes.choices[number as usize], flow).ok()? as usize]
        } else {
            let address = as_ipv6.map_or(head.destination().into(), |packet| packet.destination().into());
            connected = self.adjacency(Gateway { address, segment: slot.connected()? });
            &connected
        };
        if bytes.len() - LABEL > next_hop.max_frame.into() {
            return None;
        }
        let (header, rest) = frame.shrink_front(LABEL as u16).split_first_chunk_mut()?;
        ip::decrement_ttl(rest.first_chunk_mut()?);
        *header = next_hop.header.0;
        Some(next_hop.port)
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

/// The packet, if the frame is IPv6, addressed to this port, and fit to be routed.
#[inline(always)]
fn routed_ipv6(own_address: u64, frame: &[u8]) -> Option<ipv6::Packet<'_>> {
    let (header, packet) = frame.split_first_chunk()?;
    let is_routed = addressee(header) == own_address && field(header, 12) == ethernet::IPV6.to_be_bytes();
    let packet = ipv6::Packet::parse(packet).ok().filter(|_| is_routed)?;
    let is_global = ipv6::is_routable(packet.source()) && ipv6::is_routable(packet.destination());
    (is_global && packet.hop_limit() > 1).then_some(packet)
}

/// A header's first six bytes, as one word to compare.
#[inline(always)]
fn addressee(header: &[u8; ethernet::LEN]) -> u64 {
    u64::from_le_bytes(field(header, 0)) << 16
}
