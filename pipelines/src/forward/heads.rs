//! The ingress's checks and flow hash, for several packets at once.
//!
//! A burst's IP headers are copied into columns, one for each word, so that the same word of
//! neighbouring packets fills a vector register. The compiler does the rest.

use core::array::from_fn;

use super::BURST;
use crate::tables::Slot;
use crate::wire::Flow;
use crate::wire::ipv4::{self, Head};

/// The words in a 256-bit register.
const LANES: usize = 8;

/// A row that was never set has no room, and so fails the checks.
#[repr(C, align(32))]
pub(super) struct Heads {
    words: [[u32; BURST]; 6],
    /// The bytes that follow the Ethernet header.
    rooms: [u32; BURST],
}

impl Heads {
    #[inline(always)]
    pub fn new() -> Self {
        Self { words: [[0; BURST]; 6], rooms: [0; BURST] }
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, head: Head, room: u32) {
        for (column, word) in self.words.iter_mut().zip(head.0) {
            column[row] = word;
        }
        self.rooms[row] = room;
    }

    /// The slots and flows of the first `count` packets. One that fails a check has no route.
    #[inline(always)]
    pub fn check(&self, count: usize, slots: &[Slot; BURST]) -> ([Slot; BURST], [Flow; BURST]) {
        let (mut checked, mut flows) = ([Slot::default(); BURST], [Flow::default(); BURST]);
        // Whole registers, so that no rows are left over for scalar code.
        for row in 0..count.next_multiple_of(LANES).min(BURST) {
            let head = Head(from_fn(|word| self.words[word][row]));
            let passes = head.is_forwardable(self.rooms[row])
                & head.checksum_is_right()
                & !ipv4::is_martian(head.source());
            checked[row] = if passes { slots[row] } else { Slot::default() };
            flows[row] = head.flow();
        }
        (checked, flows)
    }
}
