//! The express path's memory of its own answers.
//!
//! Where the flow has no say, every packet for a destination that comes in on one link gets the same new
//! header, whatever the scheme. The general loops note that header here, and the tight loops copy it. Any
//! change to what the answers came from forgets them all, which costs one packet each in the general loop.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::sync::atomic::{Ordering, compiler_fence};

use crate::LinkId;
use crate::forward::{Forwarder, LABELLED_LEN};
use crate::wire::field;

/// Destinations whose ids differ by a multiple of this take turns.
const PLACES: usize = 2048;

/// No frame fits the default.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub(super) struct Rewrite {
    /// The Ethernet header and the start of the label, which are one vector store.
    start: [u8; 16],
    /// What it is the answer to.
    pub key: u64,
    /// The label's next four bytes, which end in the hop budget, for a packet that had made no hops.
    rest: [u8; 4],
    /// As it arrives.
    pub max_frame: u16,
    pub link: u8,
    pub is_transition: bool,
}

impl Rewrite {
    /// From a frame that has been rewritten, and had made `hops` before.
    #[inline(always)]
    pub fn of(
        key: u64,
        frame: &[u8; LABELLED_LEN],
        hops: u32,
        link: LinkId,
        max_frame: u16,
        is_transition: bool,
    ) -> Self {
        let (start, rest) = (field(frame, 0), (u32::from_be_bytes(field(frame, 16)) + hops).to_be_bytes());
        Self { start, key, rest, max_frame, link: link.0 as u8, is_transition }
    }

    /// The link, and whether taking it is a transition, as one word to compare.
    #[inline(always)]
    pub fn way(&self) -> u16 {
        u16::from_le_bytes([self.link, self.is_transition.into()])
    }

    /// Leaves the flow as it is.
    #[inline(always)]
    pub fn swap(&self, frame: &mut [u8; LABELLED_LEN], hops: u32) {
        frame[..16].copy_from_slice(&self.start);
        frame[16..20].copy_from_slice(&(u32::from_be_bytes(self.rest) - hops).to_be_bytes());
    }

    /// The frame's first eight bytes are new, and end a cache line, which one store should not straddle.
    #[inline(always)]
    pub fn push(&self, frame: &mut [u8; LABELLED_LEN], flow: [u8; 2]) {
        frame[..8].copy_from_slice(&self.start[..8]);
        // Or the compiler joins the two halves again.
        compiler_fence(Ordering::Release);
        frame[20..].copy_from_slice(&flow);
        frame[16..20].copy_from_slice(&self.rest);
        frame[8..16].copy_from_slice(&self.start[8..]);
    }
}

/// The answers for one link, or for packets that start here.
pub(super) struct Row([Rewrite; PLACES]);

impl Row {
    #[inline(always)]
    pub fn get(&self, place: usize) -> &Rewrite {
        &self.0[place % PLACES]
    }
}

pub(in crate::forward) struct Rewrites {
    /// For packets that start here, and then for each link.
    rows: Box<[Row]>,
    /// The row and place of each that is in use. It has room for all.
    used: Vec<(u16, u16)>,
}

impl Rewrites {
    pub fn new(links: usize) -> Self {
        let rows = (0..=links).map(|_| Row([Rewrite::default(); PLACES])).collect();
        Self { rows, used: Vec::with_capacity((links + 1) * PLACES) }
    }

    #[inline(always)]
    pub(super) fn row(&self, from: Option<LinkId>) -> Option<&Row> {
        self.rows.get(row_number(from))
    }

    #[inline(always)]
    pub(super) fn note(&mut self, from: Option<LinkId>, place: usize, rewrite: Rewrite) {
        let (number, place) = (row_number(from), place % PLACES);
        if let Some(row) = self.rows.get_mut(number)
            && core::mem::replace(&mut row.0[place], rewrite).key == 0
        {
            self.used.push((number as u16, place as u16));
        }
    }

    #[cold]
    pub fn forget(&mut self) {
        for (row, place) in self.used.drain(..) {
            self.rows[usize::from(row)].0[usize::from(place)] = Rewrite::default();
        }
    }
}

#[inline(always)]
fn row_number(from: Option<LinkId>) -> usize {
    from.map_or(0, |link| link.index() + 1)
}

impl Forwarder {
    #[inline(always)]
    pub(super) fn forget_stale_rewrites(&mut self) {
        if self.table.take_changed() | self.planned.as_mut().is_some_and(|planned| planned.take_changed()) {
            self.rewrites.forget();
        }
    }
}
