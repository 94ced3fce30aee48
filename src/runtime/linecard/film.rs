//! What a linecard writes down for those who watch it.

use std::time::Duration;

use eddy_pipelines::ddc::{Counts, Table};
use eddy_pipelines::forward::{Buffer, Stream, Verdict};
use eddy_pipelines::liveness::Change;
use eddy_pipelines::{DropCounts, LinkId};

use super::Fitting;
use super::messages::LinkStatus;

pub struct Film {
    /// By the linecard's own clock, which starts with it.
    pub now: Duration,
    pub busy: Duration,
    pub links: Vec<LinkStatus>,
    pub changes: Changes,
    pub drops: DropCounts,
    pub counts: Counts,
    pub transitions: u64,
    pub streams: Box<[Stream]>,
    /// Copying the table takes time from packets, so it is done only when asked for.
    pub wants_table: bool,
    pub table: Table,
    /// A frame to take through the real steps, with the table above in place of the real one.
    pub rehearsal: Option<Rehearsal>,
}

impl Film {
    /// For a linecard with this fitting.
    pub fn of(fitting: &Fitting) -> Self {
        Self {
            now: Duration::ZERO,
            busy: Duration::ZERO,
            links: vec![LinkStatus::default(); fitting.links.len()],
            changes: Changes::default(),
            drops: DropCounts::default(),
            counts: Counts::default(),
            transitions: 0,
            streams: fitting.forwarder.streams.clone(),
            wants_table: false,
            table: fitting.forwarder.table.clone(),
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
    pub frame: Buffer,
    pub verdict: Option<Verdict>,
}
