//! The checks, lookup, flow hash and new TTL of IPv4 packets, eight at a time.
//!
//! A burst's headers are copied into rows, and read back as columns, so that the same word of
//! neighbouring packets fills a vector register.

use core::array::from_fn;

use eddy_simd::Words;

use super::{BURST, Burst};
use crate::forward::{Frame, LABELLED_LEN};
use crate::tables::Ipv4Fib;
use crate::wire::ipv4::{self, Head};
use crate::wire::{Shim, ethernet, field};

/// A row starts with the word that ends in the EtherType. It holds a [`Head`], or a label and an IPv4 header.
const ROW_START: usize = ethernet::LEN - 4;
pub(super) const ROW_END: usize = ROW_START + 32;

type Column<T> = [T; BURST];

/// It is kept from one burst to the next only to save clearing it.
#[derive(Default)]
#[repr(C, align(32))]
pub(in crate::forward) struct Heads {
    rows: Column<[u32; 8]>,
    /// Where it is 0, the row is an old one, and fails the checks.
    lengths: Column<u32>,
    /// For [`Ipv4Fib::slot`]. A packet that fails a check has one that gives no slot.
    pub networks: Column<u32>,
    /// The word of the header that holds the TTL, as it is to leave.
    pub ttl_words: Column<u32>,
    /// In the first two bytes, as in the label.
    pub flows: Column<u32>,
}

impl Heads {
    /// For frames from hosts.
    #[inline(always)]
    pub(super) fn check_plain<W: Words>(
        &mut self,
        burst: &mut impl Burst,
        is_for_port: impl Fn(&[u8; ROW_END]) -> bool,
        fib: Ipv4Fib,
        words: W,
    ) {
        for first in groups::<W>(self.gather::<{ ethernet::LEN }>(burst, is_for_port, fib)) {
            let [ethertype, head @ .., _] = words.load_rows(&self.rows[first..]);
            let head = Head(head);
            let faults = (has_ethertype(ethertype, ethernet::IPV4) & head.checksum_is_right()).inverse()
                | ipv4::martians(head.source());
            head.flow_bits().reverse_bytes().shift_right(16).store(&mut self.flows[first..]);
            self.finish(first, ethernet::LEN, head, faults);
        }
    }

    /// For frames labelled like `own`. The ingress has checked the rest.
    #[inline(always)]
    pub(super) fn check_labelled<W: Words>(
        &mut self,
        burst: &mut impl Burst,
        own: Shim,
        fib: Ipv4Fib,
        words: W,
    ) {
        for first in groups::<W>(self.gather::<LABELLED_LEN>(burst, |_| true, fib)) {
            let [ethertype, top, bottom, a, b, c, d, e] = words.load_rows(&self.rows[first..]);
            let faults =
                (has_ethertype(ethertype, ethernet::MPLS) & own.has_destination_of([top, bottom])).inverse();
            self.finish(first, LABELLED_LEN, Head([a, b, c, d, e, words]), faults);
        }
    }

    /// Returns how many frames there are. The IP header starts at `IP`.
    #[inline(always)]
    fn gather<const IP: usize>(
        &mut self,
        burst: &mut impl Burst,
        is_wanted: impl Fn(&[u8; ROW_END]) -> bool,
        fib: Ipv4Fib,
    ) -> usize {
        self.lengths = [0; BURST];
        // The lookups' cache misses pass while the checks are made.
        for (row, mut frame) in (0..BURST).zip(burst.frames()) {
            let bytes = frame.bytes();
            if let Some(start) = bytes.first_chunk().filter(|&start| is_wanted(start)) {
                let words: [u8; 32] = field(start, ROW_START);
                fib.prefetch(field(start, IP + ipv4::DESTINATION_AT).into());
                self.rows[row] = from_fn(|word| u32::from_le_bytes(field(&words, 4 * word)));
                self.lengths[row] = bytes.len() as u32;
            }
        }
        burst.frames().count()
    }

    #[inline(always)]
    fn finish<W: Words>(&mut self, first: usize, header_at: usize, head: Head<W>, faults: W) {
        let room = faults.load(&self.lengths[first..]).plus(faults.all((header_at as u32).wrapping_neg()));
        let network = head.destination().reverse_bytes().shift_right(8);
        (network | faults | head.is_forwardable(room).inverse()).store(&mut self.networks[first..]);
        head.lowered_ttl_word().store(&mut self.ttl_words[first..]);
    }
}

/// The first row of each register's worth.
#[inline(always)]
fn groups<W: Words>(count: usize) -> impl Iterator<Item = usize> {
    (0..count.min(BURST).div_ceil(W::WIDTH)).map(|group| group * W::WIDTH % BURST)
}

#[inline(always)]
fn has_ethertype<W: Words>(first_word: W, ethertype: u16) -> W {
    first_word.shift_right(16).equals(ethertype.swap_bytes().into())
}
