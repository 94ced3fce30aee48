//! Ingress: a frame from a host is checked, its prefix is found, and it gets a label.

use eddy_simd::Words;

use super::heads::ROW_END;
use super::rewrites::Rewrite;
use super::{BURST, Burst, Departures};
use crate::forward::{Forwarder, Frame, LABELLED_LEN};
use crate::tables::Slot;
use crate::wire::{Flow, Shim, ethernet, field, ip, ipv4, ipv6};
use crate::{Destination, LinkId};

/// Where the word that ends in the hop limit starts.
const IPV6_TTL_WORD: usize = ipv6::HOP_LIMIT_AT - 3;

impl Forwarder {
    #[inline(always)]
    pub(super) fn push_burst(
        &mut self,
        port: LinkId,
        burst: &mut impl Burst,
        departures: &mut Departures,
        words: impl Words,
    ) {
        let own_address = station(&field::<8>(&self.link(port).header.0, 6));
        let fib = self.routes.fib.ipv4();
        self.heads.check_plain(burst, |start| station(start) == own_address, fib, words);
        self.push_known::<{ ipv4::TTL_WORD_AT }>(burst, |row| fib.slot(self.heads.networks[row]), departures);
        if departures.left == 0 {
            return;
        }

        let (mut slots, mut ipv6_slots) = ([Slot::default(); BURST], [None; BURST]);
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |row, mut frame| {
                let bytes = frame.bytes();
                if let Some(slot) = fib.slot(self.heads.networks[row]) {
                    slots[row] = self
                        .routes
                        .fib
                        .finish(slot, field(bytes, ethernet::LEN + ipv4::DESTINATION_AT).into());
                } else if let Some(packet) = routed_ipv6(own_address, bytes) {
                    slots[row] = self.routes.fib.slot_v6(&packet.destination().octets());
                    (ipv6_slots[row], self.heads.flows[row]) =
                        (Some(slots[row]), packet.flow().bits().swap_bytes().into());
                    self.heads.ttl_words[row] =
                        u32::from_le_bytes(field(packet.bytes(), IPV6_TTL_WORD)) - (1 << 24);
                }
                None
            },
        );
        if ipv6_slots.iter().any(Option::is_some) {
            self.push_known::<IPV6_TTL_WORD>(burst, |row| ipv6_slots[row], departures);
        }
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |row, mut frame| {
                self.push_and_note(
                    slots[row],
                    Flow::from_bits((self.heads.flows[row] as u16).swap_bytes()),
                    &mut frame,
                )
            },
        );
        self.deliver_the_rest::<0>(burst, &slots, departures);
    }

    /// The tight loop.
    #[inline(always)]
    fn push_known<const TTL_WORD: usize>(
        &self,
        burst: &mut impl Burst,
        slot_of: impl Fn(usize) -> Option<Slot>,
        departures: &mut Departures,
    ) {
        let Some(row) = self.rewrites.row(None) else { return };
        let rewrite_of = |number| {
            let slot = slot_of(number)?.bits();
            Some(row.get(slot as usize)).filter(|rewrite| rewrite.key == slot.into())
        };
        let mut transitions = 0;
        if let Some(&first) = rewrite_of(0).filter(|_| departures.left == departures.count) {
            departures.offer_train(
                burst.frames(),
                first.link,
                #[inline(always)]
                |number, frame| {
                    (slot_of(number)?.bits() == first.key as u32).then_some(())?;
                    self.push_rewrite::<TTL_WORD>(number, frame, &first)
                },
            );
            transitions = (departures.count - departures.left) as u64 * u64::from(first.is_transition);
        }
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |number, frame| {
                let rewrite = rewrite_of(number)?;
                self.push_rewrite::<TTL_WORD>(number, frame, rewrite)?;
                transitions += u64::from(rewrite.is_transition);
                Some(LinkId(rewrite.link.into()))
            },
        );
        self.count_transitions(transitions);
    }

    #[inline(always)]
    fn push_rewrite<const TTL_WORD: usize>(
        &self,
        number: usize,
        mut frame: impl Frame,
        rewrite: &Rewrite,
    ) -> Option<()> {
        (ROW_END..=rewrite.max_frame.into()).contains(&frame.bytes().len()).then_some(())?;
        let start = frame.grow_front(Shim::LEN as u16)?.first_chunk_mut::<{ LABELLED_LEN + ipv4::LEN }>()?;
        rewrite.push(start.first_chunk_mut()?, (self.heads.flows[number] as u16).to_le_bytes());
        start[LABELLED_LEN + TTL_WORD..][..4].copy_from_slice(&self.heads.ttl_words[number].to_le_bytes());
        Some(())
    }

    #[inline(always)]
    fn push_and_note(&mut self, slot: Slot, flow: Flow, frame: &mut impl Frame) -> Option<LinkId> {
        let destination = slot.remote().filter(|&it| !self.routes.has_thin_dag_to(it))?;
        let length = frame.bytes().len() + Shim::LEN;
        let (link, repeats) =
            match self.planned.as_ref().filter(|planned| planned.policy().covers(frame.bytes())) {
                None => (
                    self.push(destination, flow, frame, length)?,
                    self.table.has_one_way(destination).then_some(false),
                ),
                Some(planned) => {
                    let departure = planned.start(destination, flow)?;
                    self.link(departure.link).fits(length, 0).ok()?;
                    (
                        self.push_departure(frame, departure)?,
                        departure.is_for_all.then_some(departure.is_transition),
                    )
                }
            };
        let ignores_dscp =
            self.planned.as_ref().is_none_or(|planned| matches!(planned.policy().dscps, 0 | u64::MAX));
        if let Some(is_transition) = repeats.filter(|_| ignores_dscp)
            && let Some(start) = frame.bytes().first_chunk()
        {
            let max_frame = self.link(link).max_frame - Shim::LEN as u16;
            let rewrite = Rewrite::of(slot.bits().into(), start, 0, link, max_frame, is_transition);
            self.rewrites.note(None, slot.bits() as usize, rewrite);
        }
        Some(link)
    }

    #[inline(always)]
    fn push(
        &self,
        destination: Destination,
        flow: Flow,
        frame: &mut impl Frame,
        length: usize,
    ) -> Option<LinkId> {
        let hop = self.table.ordinary_hop(destination, None, flow)?;
        self.link(hop.link).fits(length, 0).ok()?;
        let (start, rest) = frame.grow_front(Shim::LEN as u16)?.split_first_chunk_mut()?;
        ip::decrement_ttl(rest.first_chunk_mut()?);
        self.link(hop.link).write_label(start, Shim::new(destination, hop.stamp, flow));
        Some(hop.link)
    }
}

/// The packet, if the frame is IPv6, addressed to this port, and fit to be routed.
#[inline(always)]
fn routed_ipv6(own_address: u64, frame: &[u8]) -> Option<ipv6::Packet<'_>> {
    let (header, packet) = frame.split_first_chunk::<{ ethernet::LEN }>()?;
    let is_routed = station(header) == own_address && field(header, 12) == ethernet::IPV6.to_be_bytes();
    let packet = ipv6::Packet::parse(packet).ok().filter(|_| is_routed)?;
    let is_global = ipv6::is_routable(packet.source()) && ipv6::is_routable(packet.destination());
    (is_global && packet.hop_limit() > 1).then_some(packet)
}

/// A header's first six bytes, as one word to compare.
#[inline(always)]
fn station<const N: usize>(header: &[u8; N]) -> u64 {
    u64::from_le_bytes(field(header, 0)) << 16
}
