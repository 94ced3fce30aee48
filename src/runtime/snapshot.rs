//! What a linecard writes down for those who watch it.

use std::time::Duration;

use eddy_pipelines::ddc::{Counts, Table};
use eddy_pipelines::forward::{Frame, Verdict};
use eddy_pipelines::liveness::Change;
use eddy_pipelines::{DropCounts, LinkId};

use super::messages::LinkStatus;

pub struct Snapshot {
    /// By the linecard's own clock, which starts with it.
    pub now: Duration,
    pub busy: Duration,
    pub links: Vec<LinkStatus>,
    pub changes: Changes,
    pub drops: DropCounts,
    pub counts: Counts,
    pub transitions: u64,
    /// Copying the table takes time from packets, so it is done only when asked for.
    pub wants_table: bool,
    pub table: Table,
    /// A frame to take through the real steps, with the table above in place of the real one.
    pub rehearsal: Option<Rehearsal>,
}

impl Snapshot {
    pub fn new(links: usize, table: Table) -> Self {
        Self {
            now: Duration::ZERO,
            busy: Duration::ZERO,
            links: vec![LinkStatus::default(); links],
            changes: Changes::default(),
            drops: DropCounts::default(),
            counts: Counts::default(),
            transitions: 0,
            wants_table: false,
            table,
            rehearsal: None,
        }
    }
}

const CHANGES_KEPT: usize = 128;

/// The last few times that a link went up or down.
#[derive(Clone)]
pub struct Changes {
    pub total: usize,
    ring: [Option<(Duration, LinkId, Change)>; CHANGES_KEPT],
}

impl Default for Changes {
    fn default() -> Self {
        Self { total: 0, ring: [None; CHANGES_KEPT] }
    }
}

impl Changes {
    pub fn note(&mut self, now: Duration, link: LinkId, change: Change) {
        self.ring[self.total % CHANGES_KEPT] = Some((now, link, change));
        self.total += 1;
    }

    /// Those that came after the first `seen`, as far as they are kept.
    pub fn after(&self, seen: usize) -> impl Iterator<Item = (Duration, LinkId, Change)> {
        let first = seen.max(self.total.saturating_sub(CHANGES_KEPT));
        (first..self.total).filter_map(|number| self.ring[number % CHANGES_KEPT])
    }
}

pub struct Rehearsal {
    /// `None` for a packet that the router itself sends.
    pub from: Option<LinkId>,
    pub frame: PaperFrame,
    pub verdict: Option<Verdict>,
}

/// A frame that is in no buffer of DPDK's, and so cannot be sent.
pub struct PaperFrame {
    buffer: Vec<u8>,
    start: usize,
}

impl PaperFrame {
    const HEADROOM: usize = 32;

    pub fn new(bytes: &[u8]) -> Self {
        Self { buffer: [&[0; Self::HEADROOM], bytes].concat(), start: Self::HEADROOM }
    }
}

impl Frame for PaperFrame {
    fn bytes(&mut self) -> &mut [u8] {
        &mut self.buffer[self.start..]
    }

    fn grow_front(&mut self, count: u16) -> Option<&mut [u8]> {
        self.start = self.start.checked_sub(count.into())?;
        Some(self.bytes())
    }

    fn shrink_front(&mut self, count: u16) -> &mut [u8] {
        self.start = self.buffer.len().min(self.start + usize::from(count));
        self.bytes()
    }
}
