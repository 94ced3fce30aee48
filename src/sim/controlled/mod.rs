//! A network in which every router runs the real control plane over its real tables.
//!
//! It has its own event loop, since here links come back, routers restart, and a slow path serves
//! several linecards. [`run`] offers it to the trials, and `chaos` drives it directly.

mod cables;
mod run;
mod slow_path;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use eddy_pipelines::ddc::{self, Order, Stamp, Table};
use eddy_pipelines::wire::Shim;
use eddy_pipelines::wire::control::Body;
use eddy_pipelines::{Destination, DropReason, LinkId};
use fastrand::Rng;
pub use run::{Convergence, Repair, Scale};

use self::cables::Port;
use self::slow_path::{News, SlowPath};
use super::agenda::Agenda;
use super::engine::{Outcome, Packet, Step};
use super::schemes::first_table;
use super::wiring::End;
use super::{DdcOptions, LinkModel, Nanos, Routes, Wiring};
use crate::plan::Atlas;

pub const TICK: Nanos = ddc::TICK.as_nanos() as Nanos;

#[derive(Clone, Copy, Debug)]
pub struct ControlOptions {
    /// Its `fib_delay` is not used.
    pub ddc: DdcOptions,
    pub heartbeat: Nanos,
}

/// What goes wrong all the time. Each time is the most, and each share is in percent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Noise {
    /// Of control frames and signals.
    pub lost: u8,
    /// Of control frames.
    pub doubled: u8,
    pub late: u8,
    pub lateness: Nanos,
    /// How far packets and signals may fall behind later ones.
    pub reordering: Nanos,
    pub order_delay: Nanos,
    /// Added, at each end, to the time that it takes to notice a change of a link.
    pub notice: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Running,
    Hung,
    Off,
}

pub struct Card<const WORDS: usize> {
    pub table: Table<WORDS>,
    pub health: Health,
    orders: VecDeque<Order<WORDS>>,
    /// Whether an [`Event::Obey`] is on the agenda.
    will_obey: bool,
}

enum Frame {
    Packet(Shim, Box<Outcome>),
    Signal(Destination, Stamp),
    Control(Box<Body>),
}

enum Event {
    Arrival { at: End, session: u32, frame: Frame },
    Down(End),
    Up { end: End, session: u32 },
    Obey { linecard: usize },
    Wake { router: usize },
    Tick,
}

/// Control frames between routers, and the bytes of their messages.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub frames: u64,
    pub bytes: u64,
}

pub struct World<'a, const WORDS: usize> {
    pub wiring: &'a Wiring,
    pub atlas: Arc<Atlas>,
    pub options: ControlOptions,
    pub now: Nanos,
    pub noise: Noise,
    pub rng: Rng,
    pub cards: Vec<Card<WORDS>>,
    /// Each packet that has ended, with the linecard where it did.
    pub ended: VecDeque<(Outcome, usize)>,
    pub travelling: usize,
    /// Packets end when this much of their hop budget is left.
    pub spare_budget: u16,
    /// Grows whenever a link stops working or leaves a table.
    pub failures: u64,
    destinations: &'a [Routes],
    links: LinkModel,
    agenda: Agenda<Event>,
    slow_paths: Vec<SlowPath<WORDS>>,
    ports: Vec<Port>,
    cut: Vec<bool>,
    signals: u64,
    traffic: Traffic,
    /// Routers that have not converged, and ends that have yet to notice a failure.
    unsettled: usize,
    /// When that last fell to 0, and the traffic until then.
    settled: (Nanos, Traffic),
}

impl<'a, const WORDS: usize> World<'a, WORDS> {
    /// With every link up, and the first tables for `destinations`.
    pub fn new(
        wiring: &'a Wiring,
        destinations: &'a [Routes],
        options: ControlOptions,
        links: LinkModel,
        rng: Rng,
    ) -> Self {
        let card = |linecard| Card {
            table: first_table(wiring, linecard, destinations, options.ddc),
            health: Health::Running,
            orders: VecDeque::new(),
            will_obey: false,
        };
        let mut world = Self {
            atlas: Arc::new(wiring.atlas(destinations)),
            now: 0,
            noise: Noise::default(),
            cards: (0..wiring.linecards.len()).map(card).collect(),
            ended: VecDeque::new(),
            travelling: 0,
            spare_budget: 0,
            failures: 0,
            agenda: Agenda::new(),
            slow_paths: (0..wiring.routers()).map(|_| SlowPath::default()).collect(),
            ports: vec![Port::UP; wiring.ports()],
            cut: vec![false; wiring.links()],
            signals: 0,
            traffic: Traffic::default(),
            unsettled: 0,
            settled: Default::default(),
            wiring,
            destinations,
            options,
            links,
            rng,
        };
        world.agenda.add(TICK, Event::Tick);
        for router in 0..wiring.routers() {
            world.slow_paths[router].plane = Some(world.new_plane(router).with_links_up());
            world.serve(router);
        }
        world
    }

    /// Handles the next event. If there is none by `limit`, moves the clock there and returns false.
    pub fn step(&mut self, limit: Nanos) -> bool {
        let Some((time, event)) = self.agenda.take(limit) else {
            self.now = self.now.max(limit);
            return false;
        };
        self.now = time;
        match event {
            Event::Arrival { at, session, frame } => self.arrive(at, session, frame),
            Event::Down(end) => self.notice_failure(end),
            Event::Up { end, session } => self.come_up(end, session),
            Event::Obey { linecard } => {
                self.cards[linecard].will_obey = false;
                self.obey(linecard);
                self.serve(self.router_of(linecard));
            }
            Event::Wake { router } => self.wake(router),
            Event::Tick => {
                let running = self.cards.iter_mut().filter(|card| card.health == Health::Running);
                running.for_each(|card| card.table.tick());
                self.end_graces();
                self.agenda.add(time + TICK, Event::Tick);
            }
        }
        true
    }

    /// The packet enters at `linecard`, which must be running.
    pub fn inject(&mut self, linecard: usize, packet: Packet) {
        let (sent, steps) = (self.now, Vec::new());
        let journey = Outcome { packet, sent, ended: sent, dropped: None, hops: 0, cost: 0, steps };
        self.travelling += 1;
        let shim = Shim::new(packet.destination, Stamp::default(), packet.flow);
        self.visit(linecard, None, shim, Box::new(journey));
    }

    pub fn router_of(&self, linecard: usize) -> usize {
        self.wiring.linecards[linecard].router
    }

    fn clock(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    fn arrive(&mut self, at: End, session: u32, frame: Frame) {
        let port = self.ports[self.wiring.port(at)];
        match frame {
            Frame::Packet(_, journey) if port.session != session => {
                self.end(*journey, at.linecard, Some(DropReason::LinkDown))
            }
            _ if port.session != session => {}
            Frame::Packet(shim, journey) => self.visit(at.linecard, Some(at.link), shim, journey),
            Frame::Signal(destination, stamp) => {
                self.cards[at.linecard].table.hear(destination, at.link, stamp);
                self.signal(at.linecard);
            }
            Frame::Control(body) if port.up => self.tell(at.linecard, News::Frame(at.link, body)),
            Frame::Control(_) => {}
        }
    }

    fn visit(&mut self, linecard: usize, from: Option<LinkId>, shim: Shim, mut journey: Box<Outcome>) {
        let over = from.and_then(|link| self.wiring.across(End { linecard, link }).1);
        if let Some(link) = over {
            journey.hops += 1;
            journey.cost += u64::from(self.wiring.topology.links[link].cost);
        }
        let is_home = self.destinations[shim.destination().index()].is_home(self.router_of(linecard));
        let before = self.cards[linecard].table.counts();
        let next = (!is_home).then(|| self.forward(linecard, from, shim));
        if journey.packet.traced {
            let after = self.cards[linecard].table.counts();
            let remark = (after.reversals > before.reversals).then_some("reverses");
            let remark = remark.or((after.bounces > before.bounces).then_some("bounces"));
            journey.steps.push(Step { time: self.now - journey.sent, linecard, link: over, remark });
        }
        match next {
            Some(Ok((end, shim))) => self.transmit(end, Frame::Packet(shim, journey)),
            Some(Err(reason)) => self.end(*journey, linecard, Some(reason)),
            None => self.end(*journey, linecard, None),
        }
        self.signal(linecard);
    }

    fn forward(
        &mut self,
        linecard: usize,
        from: Option<LinkId>,
        shim: Shim,
    ) -> Result<(End, Shim), DropReason> {
        let (table, destination, flow) = (&mut self.cards[linecard].table, shim.destination(), shim.flow());
        let hop = match from {
            Some(link) => table.forward(destination, link, shim.stamp(), flow)?,
            None => table.originate(destination, flow)?,
        };
        let end = End { linecard, link: hop.link };
        let port = self.ports[self.wiring.port(end)];
        if !port.up && !port.fresh {
            // The linecard knew better, so the link is not to blame.
            return Err(DropReason::NoLink);
        }
        let shim = match from {
            Some(_) => shim.next(hop.stamp).filter(|shim| shim.budget() >= self.spare_budget),
            None => Some(Shim::new(destination, hop.stamp, flow)),
        };
        Ok((end, shim.ok_or(DropReason::HopBudgetSpent)?))
    }

    fn signal(&mut self, linecard: usize) {
        while let Some((destination, links)) = self.cards[linecard].table.next_signals() {
            for link in links.iter() {
                let stamp = self.cards[linecard].table.directions(destination).stamp(link);
                self.signals += 1;
                self.transmit(End { linecard, link }, Frame::Signal(destination, stamp));
            }
        }
    }

    fn end(&mut self, journey: Outcome, linecard: usize, dropped: Option<DropReason>) {
        self.ended.push_back((Outcome { ended: self.now, dropped, ..journey }, linecard));
        self.travelling -= 1;
    }

    fn count_unsettled(&mut self, was: bool, is: bool) {
        self.unsettled = self.unsettled + usize::from(is) - usize::from(was);
        if was && self.unsettled == 0 {
            self.settled = (self.now, self.traffic);
        }
    }
}
