//! A packet that follows a plan: one row of the [`Rules`], and a new label.

use alloc::boxed::Box;
use core::cell::Cell;

use super::{Exit, Forwarder, Frame, LABELLED_LEN, MAX_LINKS, Step, Verdict};
use crate::ddc::Stamp;
use crate::rules::{Cursor, Key, Rules};
use crate::wire::{Flow, PlannedShim, Shim, ethernet, field, ip};
use crate::{Destination, DropReason, LinkId};

/// The part of a [`Forwarder`] that only a planned scheme has.
pub struct Planned {
    rules: Rules,
    /// How this linecard reaches each of the plan's ports.
    exits: Box<[Exit]>,
    /// For each link, its port in the plan, if it has one.
    ports: [Option<u16>; MAX_LINKS],
    policy: Policy,
    /// Packets that have left by a port other than their row's first.
    pub transitions: Cell<u64>,
    changed: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// A bit for each DSCP that follows the plan. The others go by DDC.
    pub dscps: u64,
    /// Whether a packet that runs out of steps goes on by DDC.
    pub falls_back: bool,
    /// Whether a packet of DDC's takes the plan where it would otherwise cause a reversal (thesis §5.2).
    pub backs_up: bool,
    /// A packet that has made more is in a loop, which takes more failures than the plan survives.
    pub most_hops: u16,
}

impl Policy {
    /// Takes a frame from a host.
    #[inline]
    pub fn covers(&self, frame: &[u8]) -> bool {
        let is_tagged = frame.get(12..ethernet::LEN) == Some(&ethernet::VLAN.to_be_bytes());
        frame
            .get(ethernet::LEN + if is_tagged { ethernet::TAG_LEN } else { 0 }..)
            .and_then(ip::dscp)
            .is_some_and(|dscp| self.dscps >> dscp & 1 == 1)
    }
}

impl Planned {
    /// Ports are as live as `rules` has them.
    pub fn new(rules: Rules, exits: Box<[Exit]>, policy: Policy) -> Self {
        let mut ports = [None; MAX_LINKS];
        for (port, exit) in (0..).zip(&exits) {
            if let Exit::Port(link) = exit {
                ports[link.index()] = Some(port);
            }
        }
        Self { rules, exits, ports, policy, transitions: Cell::new(0), changed: true }
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// Ports on another linecard count as live while its fabric link is: it knows better, and goes on
    /// from where this one stopped.
    pub fn set_live(&mut self, link: LinkId, live: bool) {
        for (port, &(Exit::Port(exit) | Exit::Fabric(exit))) in (0..).zip(&self.exits) {
            if exit == link {
                self.changed |= self.rules.set_live(port, live);
            }
        }
    }

    /// Whether any answer may have changed since the last call.
    #[inline(always)]
    pub(super) fn take_changed(&mut self) -> bool {
        core::mem::take(&mut self.changed)
    }

    /// The row of a frame from `link`. Across the fabric, its unused first bytes hold the cursor.
    #[inline(always)]
    fn cursor(&self, link: LinkId, shim: PlannedShim, start: &[u8; LABELLED_LEN]) -> Option<Cursor> {
        match self.ports[link.index() % MAX_LINKS] {
            Some(port) if shim.hops() <= self.policy.most_hops => {
                self.rules.arrival(shim.destination(), shim.channel(), shim.selector(self.rules.key(), port)?)
            }
            Some(_) => None,
            None => Some(Cursor {
                row: u32::from_ne_bytes(field(start, 0)),
                position: u16::from_ne_bytes(field(start, 4)),
            }),
        }
    }

    #[inline(always)]
    fn depart(&self, cursor: Cursor, shim: PlannedShim, row_is_for_all: bool) -> Option<Departure> {
        // A route's tag is kept where the flow would be.
        let is_for_all = row_is_for_all
            && self.rules.key() != Key::Route
            && !self.policy.backs_up
            && self.rules.ignores_flow(cursor);
        let (step, cursor) = self.rules.choose(cursor, shim.flow())?;
        // A backup is good for one failure. At a second it could loop, and never cause the reversal that is needed.
        if self.policy.backs_up && cursor.position > 0 && shim.hops() > 0 {
            return None;
        }
        Some(match *self.exits.get(usize::from(step.port))? {
            Exit::Port(link) => {
                let (shim, is_transition) = (shim.next(self.rules.key(), step)?, cursor.position > 0);
                Departure { link, shim, cursor: None, is_for_all, is_transition }
            }
            Exit::Fabric(link) => {
                Departure { link, shim, cursor: Some(cursor), is_for_all, is_transition: false }
            }
        })
    }

    /// The way on for a frame from a link.
    #[inline(always)]
    pub(super) fn pass(
        &self,
        link: LinkId,
        shim: PlannedShim,
        start: &[u8; LABELLED_LEN],
    ) -> Option<Departure> {
        self.depart(self.cursor(link, shim, start)?, shim, self.ports[link.index() % MAX_LINKS].is_some())
    }

    /// The way for a packet that starts here.
    #[inline(always)]
    pub(super) fn start(&self, destination: Destination, flow: Flow) -> Option<Departure> {
        let cursor = self.rules.first(destination, flow)?;
        self.depart(cursor, PlannedShim::new(destination, flow), self.rules.has_one_first_row(destination))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Departure {
    pub link: LinkId,
    shim: PlannedShim,
    /// For the linecard at the other end of a fabric link.
    cursor: Option<Cursor>,
    /// Packets of any other flow would leave in the same way.
    pub is_for_all: bool,
    pub is_transition: bool,
}

impl Forwarder {
    #[inline(always)]
    pub(super) fn write_departure(&self, start: &mut [u8; LABELLED_LEN], departure: Departure) {
        start[..ethernet::LEN].copy_from_slice(&self.link(departure.link).header.0);
        start[ethernet::LEN..].copy_from_slice(&departure.shim.to_bytes());
        self.count_transitions(departure.is_transition.into());
        if let Some(cursor) = departure.cursor {
            start[..4].copy_from_slice(&cursor.row.to_ne_bytes());
            start[4..6].copy_from_slice(&cursor.position.to_ne_bytes());
        }
    }

    #[inline(always)]
    pub(super) fn count_transitions(&self, count: u64) {
        self.planned.iter().for_each(|planned| planned.transitions.set(planned.transitions.get() + count));
    }

    /// The way on for a packet of DDC's that has found a sink, if there are backups.
    pub(super) fn backup(
        &self,
        destination: Destination,
        from: Option<(LinkId, Stamp)>,
        flow: Flow,
    ) -> Option<Departure> {
        let is_needed =
            |planned: &&Planned| planned.policy.backs_up && self.table.is_stuck(destination, from);
        self.planned.as_ref().filter(is_needed)?.start(destination, flow)
    }

    /// Labels a packet from a host, if it follows the plan. `None` leaves it to DDC.
    pub(super) fn push_planned(
        &self,
        frame: &mut impl Frame,
        destination: Destination,
        flow: Flow,
    ) -> Option<Step> {
        let takes_plan = |planned: &&Planned| {
            planned.policy.covers(frame.bytes())
                || (planned.policy.backs_up && self.table.is_stuck(destination, None))
        };
        let planned = self.planned.as_ref().filter(takes_plan)?;
        let Some(departure) = planned.start(destination, flow) else {
            // No plan has an anycast group or a thin DAG in it.
            let is_router =
                self.routes.nearest_member(destination).or(self.routes.egress_of(destination)).is_none();
            return (!planned.policy.falls_back && is_router)
                .then_some(Err(DropReason::PlanExhausted.into()));
        };
        Some(self.link(departure.link).fits(frame.bytes().len() + Shim::LEN, Shim::LEN).and_then(|()| {
            self.push_departure(frame, departure).map(Verdict::Send).ok_or(DropReason::NoBuffer.into())
        }))
    }

    #[inline(always)]
    pub(super) fn push_departure(&self, frame: &mut impl Frame, departure: Departure) -> Option<LinkId> {
        let (start, rest) = frame.grow_front(Shim::LEN as u16)?.split_first_chunk_mut()?;
        ip::decrement_ttl(rest.first_chunk_mut()?);
        self.write_departure(start, departure);
        Some(departure.link)
    }

    /// Takes a frame with a planned label. One with no `from` was queued for a link that has died, and
    /// starts afresh from here.
    pub(super) fn transit_planned(
        &mut self,
        from: Option<LinkId>,
        shim: PlannedShim,
        frame: &mut impl Frame,
    ) -> Step {
        if shim.destination() == self.router {
            return self.egress(self.router, frame);
        }
        let bytes = frame.bytes();
        let length = bytes.len();
        let start = bytes.first_chunk_mut().ok_or(DropReason::Truncated)?;
        // A router with another scheme, as during a change of scheme, still has DDC.
        let departure = self.planned.as_ref().and_then(|planned| match from {
            Some(link) => planned.pass(link, shim, start),
            None => planned.start(shim.destination(), shim.flow()),
        });
        if let Some(departure) = departure {
            self.link(departure.link).fits(length, Shim::LEN)?;
            self.write_departure(start, departure);
            return Ok(Verdict::Send(departure.link));
        }
        if self.planned.as_ref().is_some_and(|planned| !planned.policy.falls_back) {
            return Err(DropReason::PlanExhausted.into());
        }
        let hop = self.table.originate(shim.destination(), shim.flow())?;
        self.link(hop.link).fits(length, Shim::LEN)?;
        self.link(hop.link).write_label(start, Shim::after_plan(shim.destination(), hop.stamp, shim.flow()));
        Ok(Verdict::Send(hop.link))
    }
}

/// The label of a frame that follows a plan.
#[inline(always)]
pub fn planned_label(frame: &[u8]) -> Option<PlannedShim> {
    PlannedShim::parse(super::label_bytes(frame)?)
}
