//! Egress: a frame whose prefix is behind this router loses its label, if it has one, and goes to a host.

use eddy_simd::Words;

use super::heads::ROW_END;
use super::{BURST, Burst, Departures, addressee};
use crate::LinkId;
use crate::forward::next_hops::Adjacency;
use crate::forward::{Forwarder, Frame, LABELLED_LEN, label};
use crate::tables::{Gateway, Slot};
use crate::wire::ipv4::{self, Head};
use crate::wire::{Flow, Shim, ethernet, field, ip, ipv6};

impl Forwarder {
    /// The tight loops: IPv4 for this router, by a route of up to 24 bits with one gateway.
    #[inline(always)]
    pub(super) fn pop_to_gateways(
        &mut self,
        burst: &mut impl Burst,
        departures: &mut Departures,
        words: impl Words,
    ) {
        let (fib, heads) = (self.routes.fib.ipv4(), &mut self.heads);
        heads.check_labelled(burst, Shim::new(self.router, Default::default(), Flow::default()), fib, words);
        let adjacencies = &*self.next_hops.adjacencies;
        let slot = |row: usize| fib.slot(heads.networks[row]).map(Slot::as_gateway);
        if let Some(first) = slot(0).filter(|_| departures.left == departures.count)
            && let Some(&next_hop) = adjacencies.get(first as usize)
        {
            departures.offer_train(
                burst.frames(),
                next_hop.port.0 as u8,
                #[inline(always)]
                |row, frame| {
                    (slot(row)? == first).then_some(())?;
                    pop(frame, &next_hop, heads.ttl_words[row])
                },
            );
        }
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |row, frame| {
                let next_hop = adjacencies.get(slot(row)? as usize)?;
                pop(frame, next_hop, heads.ttl_words[row]).map(|()| next_hop.port)
            },
        );
    }

    #[inline(always)]
    pub(super) fn pop_the_rest(&self, burst: &mut impl Burst, departures: &mut Departures) {
        if departures.left == 0 {
            return;
        }
        // Nothing in this loop waits for a lookup, so their cache misses overlap.
        let mut slots = [Slot::default(); BURST];
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |number, mut frame| {
                let bytes = frame.bytes();
                let is_home = || match label(bytes) {
                    Some(shim) => self.is_home(shim.destination()),
                    None => addressee(bytes) == Some(self.router),
                };
                if is_home() {
                    slots[number] = self.slot_of(&bytes[LABELLED_LEN..]);
                }
                None
            },
        );
        self.deliver_the_rest::<{ Shim::LEN }>(burst, &slots, departures);
    }

    /// For a packet that has not been checked.
    #[inline(always)]
    fn slot_of(&self, packet: &[u8]) -> Slot {
        match (packet.first_chunk::<{ ipv6::LEN }>(), packet.first_chunk()) {
            (Some(header), _) if header[0] >> 4 == 6 => self.routes.fib.slot_v6(&field(header, 24)),
            (_, Some(head)) => self.routes.fib.slot(Head::of(head).address()),
            _ => Slot::default(),
        }
    }

    /// Sends to hosts the frames whose slots say so. Each has a label of `LABEL` bytes.
    #[inline(always)]
    pub(super) fn deliver_the_rest<const LABEL: usize>(
        &self,
        burst: &mut impl Burst,
        slots: &[Slot; BURST],
        departures: &mut Departures,
    ) {
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |number, mut frame| {
                slots[number].leads_to_host().then_some(())?;
                self.express_egress::<LABEL>(slots[number], &mut frame)
            },
        );
    }

    #[inline(always)]
    fn express_egress<const LABEL: usize>(&self, slot: Slot, frame: &mut impl Frame) -> Option<LinkId> {
        let bytes = frame.bytes();
        let packet = bytes.get(ethernet::LEN + LABEL..)?;
        let head = Head::of(packet.first_chunk()?);
        let as_ipv6 = || ipv6::Packet::parse(packet).ok().filter(|packet| packet.hop_limit() > 1);
        let as_ipv6 = if head.is_forwardable(packet.len() as u32) != 0 { None } else { Some(as_ipv6()?) };
        let connected;
        let next_hop: &Adjacency = if let Some(number) = slot.gateway() {
            self.next_hops.adjacencies.get(number as usize)?
        } else if let Some(number) = slot.choice() {
            let flow = as_ipv6.map_or_else(|| head.flow(), |packet| packet.flow());
            &self.next_hops.adjacencies
                [self.choose(&self.routes.choices[number as usize], flow).ok()? as usize]
        } else {
            let address = as_ipv6.map_or(head.address().into(), |packet| packet.destination().into());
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

#[inline(always)]
fn pop(mut frame: impl Frame, next_hop: &Adjacency, ttl_word: u32) -> Option<()> {
    (ROW_END..=usize::from(next_hop.max_frame) + Shim::LEN).contains(&frame.bytes().len()).then_some(())?;
    let start = frame.shrink_front(Shim::LEN as u16).first_chunk_mut::<{ ROW_END - Shim::LEN }>()?;
    *start.first_chunk_mut()? = next_hop.header.0;
    *start[ethernet::LEN + ipv4::TTL_WORD_AT..].first_chunk_mut()? = ttl_word.to_le_bytes();
    Some(())
}
