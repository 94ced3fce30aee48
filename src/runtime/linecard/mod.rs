//! A linecard: one thread that polls its ports and fabric links, and alone owns their state.

mod allowances;
mod commands;
mod control;
pub mod doorbell;
pub mod film;
mod fragments;
mod lanes;
mod link;
mod lossless;
mod mbuf;
pub mod messages;
mod news;
mod plain;
mod refit;
mod sleeper;
mod streams;
pub mod tap;
mod tunnels;
mod watched;

use std::io;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use eddy_dpdk::{Batch, Clock, Eal, Packet, Pool};
use eddy_pipelines::forward::tunnel::{Class, Splices};
use eddy_pipelines::forward::{self, BURST, Departures, Forwarder, Punt, Verdict};
use eddy_pipelines::lossless::Charge;
use eddy_pipelines::{DropReason, LinkId, LinkSet};

pub use link::{BACKLOG, Link, Wire};
pub use lossless::Lossless;
pub use refit::Fitting;
pub use sleeper::Sleeper;

use self::film::{Changes, Film};
use self::mbuf::{Mbuf, Mbufs};
use self::messages::{Command, Item, NOTICE_QUEUE, News, Notice};
use self::watched::{BusyTime, Drops};

/// Kept free of punted packets, for news of links.
const NOTICE_RESERVE: usize = 128;
/// From a busy link in one round, so that they share the cost of the clock and of the idle links.
const BURSTS_A_TURN: usize = 8;

pub struct Channels {
    pub commands: Receiver<Command>,
    pub notices: Sender<Notice>,
    pub news: Sender<News>,
    pub films: Sender<Box<Film>>,
    pub fittings: Sender<Box<Fitting>>,
}

pub struct Linecard {
    forwarder: Forwarder,
    links: Vec<Link>,
    /// The links that are tunnels.
    tunnels: LinkSet,
    /// The links that carry plain IP.
    plain: LinkSet,
    splices: Splices,
    /// The table's, when multicast streams were last joined. `None` if they must be again.
    joined_at_version: Option<u64>,
    /// Some port is shared with other lanes.
    has_lanes: bool,
    lossless: Option<Lossless>,
    drops: Drops,
    busy: BusyTime,
    changes: Changes,
    channels: Channels,
    /// `None` for a linecard that polls.
    sleeper: Option<Sleeper>,
    pool: Pool,
    clock: Clock,
    /// The time at the start of this round.
    now: Duration,
    next_timer: Duration,
    next_tick: Duration,
    /// The links that were given frames since the last sleep.
    sent_on: LinkSet,
    untold_failures: LinkSet,
    has_link_news: bool,
    stopping: bool,
}

impl Linecard {
    pub fn new(
        fitting: Fitting,
        lossless: Option<Lossless>,
        channels: Channels,
        pool: Pool,
        clock: Clock,
    ) -> Self {
        let Fitting { forwarder, links, splices, sleeper, .. } = fitting;
        Self {
            forwarder,
            tunnels: LinkSet::EMPTY,
            plain: LinkSet::EMPTY,
            splices,
            joined_at_version: None,
            has_lanes: false,
            links,
            lossless,
            drops: Drops::default(),
            busy: BusyTime::default(),
            changes: Changes::default(),
            channels,
            sleeper,
            pool,
            clock,
            now: Duration::ZERO,
            next_timer: Duration::ZERO,
            next_tick: Duration::ZERO,
            sent_on: LinkSet::EMPTY,
            untold_failures: LinkSet::EMPTY,
            has_link_news: false,
            stopping: false,
        }
    }

    pub fn spawn(mut self, eal: Eal, number: usize, core: Option<usize>) -> io::Result<JoinHandle<()>> {
        thread::Builder::new().name(format!("linecard{number}")).spawn(move || {
            if let Some(id) = core
                && !core_affinity::set_for_current(core_affinity::CoreId { id })
            {
                tracing::warn!(
                    "linecard {number} may not use core {id}, and is not pinned; check the cpuset"
                );
            }
            let _lcore = eal
                .register_thread()
                .inspect_err(|error| tracing::warn!("linecard {number} will be slow: {error}"));
            self.run();
        })
    }

    fn run(&mut self) {
        let mut burst = Batch::<BURST>::new();
        self.connect();
        while !self.stopping {
            self.now = self.clock.now();
            let mut work = self.obey_commands();
            let paused = self.lossless.as_ref().map_or(LinkSet::EMPTY, Lossless::paused_ports);
            for link in self.link_ids().filter(|&link| !paused.contains(link)) {
                work += self.serve(link, &mut burst);
            }
            if self.now >= self.next_timer {
                self.run_timers();
            }
            if !self.forwarder.streams.is_empty() {
                self.join_streams();
            }
            if self.forwarder.table.has_signals() {
                self.send_signals();
                work += 1;
            }
            if self.lossless.is_some() {
                work += self.serve_queues();
            }
            if self.has_link_news {
                self.tell(Item::Nothing);
            }
            if !self.tunnels.is_empty() {
                self.fill_tunnels();
            }
            let backlog = self.transmit();
            work += usize::from(self.has_lanes && self.serve_lanes());
            self.busy.note_round(self.now, work > 0);
            match &mut self.sleeper {
                Some(sleeper) if work == 0 => {
                    let sent_on = std::mem::take(&mut self.sent_on);
                    sleeper.sleep(
                        self.next_timer
                            .min(self.lossless.as_ref().map_or(Duration::MAX, Lossless::next_reminder))
                            .saturating_sub(self.now),
                        self.lossless.as_ref().map_or(LinkSet::EMPTY, Lossless::paused_ports),
                        backlog,
                        sent_on,
                        !(self.channels.notices.is_empty() && self.channels.news.is_empty()),
                    );
                }
                Some(sleeper) => sleeper.note_work(),
                None => {}
            }
        }
    }

    fn link_ids(&self) -> impl Iterator<Item = LinkId> + use<> {
        (0..self.links.len() as u16).map(LinkId)
    }

    /// Returns how many frames the link gave.
    #[inline]
    fn serve(&mut self, link: LinkId, burst: &mut Batch<BURST>) -> usize {
        let mut total = 0;
        for _ in 0..BURSTS_A_TURN {
            let received = self.links[link.index()].receive(burst);
            total += received;
            if received == 0 || !self.forward(link, burst) || received < BURST {
                break;
            }
        }
        total
    }

    /// Returns whether the whole burst has left, by the express path.
    #[inline]
    fn forward(&mut self, from: LinkId, burst: &mut Batch<BURST>) -> bool {
        if self.plain.contains(from) {
            self.relabel(from, burst);
        }
        let departures = match &self.links[from.index()].liveness {
            _ if self.lossless.is_some() || self.forwarder.shares.is_some() => Departures::NONE,
            None => self.forwarder.express_from_host(from, &mut Mbufs(burst)),
            Some(liveness) if liveness.is_miscabled() => Departures::NONE,
            Some(_) => self.forwarder.express_from_link(from, &mut Mbufs(burst)),
        };
        let Some(link) = departures.common_link().filter(|&link| !self.plain.contains(link)) else {
            self.scatter(from, burst, &departures);
            return false;
        };
        self.links[link.index()].send_burst(burst, &mut self.drops);
        self.sent_on.insert(link);
        self.links[from.index()].hear_frame(self.now);
        !self.links[link.index()].has_backlog()
    }

    /// For a burst whose frames go different ways.
    #[inline(never)]
    fn scatter(&mut self, from: LinkId, burst: &mut Batch<BURST>, departures: &Departures) {
        let received = burst.len();
        // These carry stamps from before whatever the rest may change, so they are queued first.
        let mut rest = Batch::<BURST>::new();
        for (number, packet) in burst.drain(..).enumerate() {
            match departures.link(number) {
                Some(link) => self.enqueue(link, packet),
                None => rest.push(packet),
            }
        }
        let mut any_valid = rest.len() < received;
        for packet in rest.drain(..) {
            any_valid |= self.take_full_steps(from, packet);
        }
        if any_valid {
            self.links[from.index()].hear_frame(self.now);
        }
    }

    /// Returns whether the frame is one that a working neighbour might send.
    #[inline]
    fn take_full_steps(&mut self, from: LinkId, mut packet: Packet) -> bool {
        let charge = self.charge(from, packet.bytes());
        let verdict = match (&self.links[from.index()].liveness, Class::of(packet.bytes())) {
            (None, _) => self.forwarder.receive_from_host(from, &mut Mbuf(&mut packet)),
            (Some(liveness), _) if liveness.is_miscabled() => control::from_stranger(packet.bytes()),
            (Some(_), Some(class)) => return self.hear_tunnelled(from, class, packet),
            (Some(_), None) => self.forwarder.receive_from_link(from, &mut Mbuf(&mut packet)),
        };
        self.settle_charged(from, verdict, packet, charge)
    }

    #[inline]
    fn enqueue(&mut self, link: LinkId, packet: Packet) {
        if self.plain.contains(link) {
            return self.enqueue_plain(link, packet);
        }
        self.links[link.index()].enqueue(packet, &mut self.drops);
    }

    /// Carries out any verdict. Returns whether the frame is one that a working neighbour might send.
    fn settle(&mut self, from: LinkId, verdict: Verdict, packet: Packet) -> bool {
        self.settle_charged(from, verdict, packet, None)
    }

    fn settle_charged(
        &mut self,
        from: LinkId,
        verdict: Verdict,
        packet: Packet,
        charge: Option<Charge>,
    ) -> bool {
        let Some(packet) = self.hold(verdict, packet, charge) else { return true };
        match verdict {
            Verdict::Send(link) => {
                let is_circling = forward::label(packet.bytes())
                    .is_some_and(|shim| self.forwarder.table.is_circling(shim.destination()));
                if !is_circling || self.links[link.index()].allowances.take_circling_packet() {
                    self.enqueue(link, packet);
                } else {
                    self.drops.record(DropReason::Circling, &packet);
                }
            }
            Verdict::Spread(stream) => self.spread(stream, from, packet),
            Verdict::Punt(Punt::TooBig { mtu }) if self.fragment(from, &packet, mtu) => {}
            Verdict::Punt(punt) => self.punt(punt, packet),
            Verdict::Control => return self.hear_control(from, packet),
            Verdict::Drop(reason) => {
                self.drops.record(reason, &packet);
                return !matches!(
                    reason,
                    DropReason::Truncated | DropReason::UnlabelledOnLink | DropReason::BadLabel
                );
            }
        }
        true
    }

    fn punt(&mut self, punt: Punt, packet: Packet) {
        // A flood of pings or of unanswerable packets must leave room for ARP replies.
        let room = NOTICE_QUEUE
            - if matches!(punt, Punt::Discovery { .. }) { NOTICE_RESERVE } else { 2 * NOTICE_RESERVE };
        let has_room = self.channels.notices.len() < room;
        if let Some(reason) = punt.drop_reason().or((!has_room).then_some(DropReason::SlowPathBusy)) {
            self.drops.record(reason, &packet);
        }
        if has_room {
            // Nobody else sends on this channel, so the room is still there.
            let _ = self.channels.notices.try_send(Notice::Punted { punt, packet });
        }
    }

    /// Returns whether any port refused frames.
    #[inline]
    fn transmit(&mut self) -> bool {
        let mut backlog = false;
        for (id, link) in (0..).map(LinkId).zip(&mut self.links).filter(|(_, link)| link.has_backlog()) {
            link.transmit(&mut self.drops);
            self.sent_on.insert(id);
            backlog |= link.has_backlog();
        }
        backlog
    }
}
