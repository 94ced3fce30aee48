//! The shortcut that nearly every packet takes, a burst at a time.
//!
//! It forwards only frames that are wholly ordinary: no IP options, a known next hop, and no news for
//! DDC. It changes no state, and leaves every other frame untouched for the full steps in the files
//! beside this one. A test holds the two to the same bytes.

use super::{Forwarder, Frame, LABELLED_LEN};
use crate::tables::{Slot, Target};
use crate::wire::{Flow, Shim, ethernet, field, ipv4};
use crate::{Destination, LinkId};

/// The most frames in a burst.
pub const BURST: usize = 64;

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
    #[inline(never)]
    pub fn express_from_host(&self, port: LinkId, burst: &mut impl Burst) -> Departures {
        // All lookups first, so that their cache misses overlap.
        let mut slots = [Slot::default(); BURST];
        for (mut frame, slot) in burst.frames().zip(&mut slots) {
            *slot = self.slot::<0>(frame.bytes());
        }
        // Short loops let the processor work on several frames at once.
        let own_address = addressee(&self.link(port).mac().0);
        let mut flows = [Flow::default(); BURST];
        for ((mut frame, slot), flow) in burst.frames().zip(&mut slots).zip(&mut flows) {
            match check_from_host(own_address, frame.bytes()) {
                Some(checked) => *flow = checked,
                None => *slot = Slot::default(),
            }
        }
        let mut departures = Departures::NONE;
        for (((mut frame, slot), flow), departure) in
            burst.frames().zip(&slots).zip(&flows).zip(&mut departures.0)
        {
            let link = match slot.remote() {
                Some(destination) => self.express_push(destination, *flow, &mut frame),
                None => self.express_egress::<0>(*slot, &mut frame),
            };
            *departure = link.map_or(u8::MAX, |link| link.0 as u8);
        }
        departures
    }

    /// The ordinary cases of [`Self::receive_from_link`].
    #[inline(never)]
    pub fn express_from_link(&self, from: LinkId, burst: &mut impl Burst) -> Departures {
        let mut departures = Departures::NONE;
        let (mut slots, mut any_ends_here) = ([Slot::default(); BURST], false);
        for ((mut frame, slot), departure) in burst.frames().zip(&mut slots).zip(&mut departures.0) {
            let bytes = frame.bytes();
            let Some(shim) = label(bytes) else { continue };
            if shim.destination() == self.router {
                (*slot, any_ends_here) = (self.slot::<{ Shim::LEN }>(bytes), true);
            } else if let Some(link) = self.express_transit(from, shim, bytes) {
                *departure = link.0 as u8;
            }
        }
        if any_ends_here {
            for ((mut frame, slot), departure) in burst.frames().zip(&slots).zip(&mut departures.0) {
                if let Some(link) = self.express_egress::<{ Shim::LEN }>(*slot, &mut frame) {
                    *departure = link.0 as u8;
                }
            }
        }
        departures
    }

    #[inline(always)]
    fn slot<const LABEL: usize>(&self, frame: &[u8]) -> Slot {
        let header = frame.get(ethernet::LEN + LABEL..).and_then(<[u8]>::first_chunk::<{ ipv4::LEN }>);
        header.map_or(Slot::default(), |header| self.fib.slot(field(header, 16).into()))
    }

    #[inline(always)]
    fn express_push(&self, destination: Destination, flow: Flow, frame: &mut impl Frame) -> Option<LinkId> {
        let length = frame.bytes().len();
        let hop = self.table.ordinary_hop(destination, None, flow)?;
        let link = self.link(hop.link);
        if length + Shim::LEN > link.max_frame.into() || !frame.grow_front(Shim::LEN as u16) {
            return None;
        }
        let (start, rest) = frame.bytes().split_first_chunk_mut()?;
        ipv4::decrement_ttl(rest.first_chunk_mut()?);
        link.write_label(start, Shim::new(destination, hop.stamp, flow));
        Some(hop.link)
    }

    #[inline(always)]
    fn express_transit(&self, from: LinkId, shim: Shim, frame: &mut [u8]) -> Option<LinkId> {
        let hop = self.table.ordinary_hop(shim.destination(), Some((from, shim.stamp())), shim.flow())?;
        let link = self.link(hop.link);
        if frame.len() > link.max_frame.into() {
            return None;
        }
        link.write_label(frame.first_chunk_mut()?, shim.next(hop.stamp)?);
        Some(hop.link)
    }

    #[inline(always)]
    fn express_egress<const LABEL: usize>(&self, slot: Slot, frame: &mut impl Frame) -> Option<LinkId> {
        let unlabelled = frame.bytes().get_mut(LABEL..)?;
        let packet = ipv4::Packet::forwardable(unlabelled.get(ethernet::LEN..)?)?;
        let next_hop = match slot.gateway() {
            Some(number) => self.adjacencies.get(number as usize)?,
            None => match slot.target() {
                Target::Connected(port) => &self.adjacency(self.connected(port, packet.destination())),
                _ => return None,
            },
        };
        if unlabelled.len() > next_hop.max_frame.into() {
            return None;
        }
        let (header, rest) = unlabelled.split_first_chunk_mut()?;
        ipv4::decrement_ttl(rest.first_chunk_mut()?);
        *header = next_hop.header.0;
        frame.shrink_front(LABEL as u16);
        Some(next_hop.port)
    }
}

/// The flow of a frame that passes every check of the ingress.
#[inline(always)]
fn check_from_host(own_address: u64, frame: &[u8]) -> Option<Flow> {
    let packet = ipv4::Packet::forwardable(frame.get(ethernet::LEN..)?)?;
    let is_for_router = addressee(frame) == own_address && field(frame, 12) == ethernet::IPV4.to_be_bytes();
    (is_for_router && packet.checksum_is_right() && !ipv4::is_martian(packet.source())).then(|| packet.flow())
}

/// A frame's first six bytes, as one word to compare.
#[inline(always)]
fn addressee(frame: &[u8]) -> u64 {
    u64::from(u32::from_ne_bytes(field(frame, 0))) | u64::from(u16::from_ne_bytes(field(frame, 4))) << 32
}

#[inline(always)]
fn label(frame: &[u8]) -> Option<Shim> {
    let start = frame.first_chunk::<LABELLED_LEN>()?;
    Shim::parse(field(start, ethernet::LEN)).filter(|_| field(start, 12) == ethernet::MPLS.to_be_bytes())
}
