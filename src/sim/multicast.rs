//! One multicast stream across failures, by the routers' own tables and branches.

use eddy_pipelines::Destination;
use eddy_pipelines::ddc::{Stamp, TICK, Table};
use eddy_pipelines::multicast::{Branch, Upstream};
use serde::Serialize;

use super::agenda::Agenda;
use super::failures::{Failures, Pair};
use super::links::FABRIC_DELAY;
use super::parallel::{self, Tally};
use super::schemes::first_table;
use super::wiring::{End, MAX_LINKS};
use super::{DdcOptions, Distribution, LinkModel, MILLISECOND, Nanos, Routes, Wiring};

/// The stream sends one in each link delay, and the failures come a quarter of the way through.
const PACKETS: usize = 400;
const SOURCE: Destination = Destination(0);

pub struct Group<'a> {
    pub wiring: &'a Wiring,
    pub options: DdcOptions,
    pub links: LinkModel,
    pub source: usize,
    /// Routers that the source can reach, and not itself.
    pub members: Vec<usize>,
    pub is_redundant: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    pub trials: u64,
    pub sent: u64,
    /// These four count a packet once for each member.
    pub delivered: u64,
    pub lost_while_connected: u64,
    pub delivered_twice: u64,
    /// Members that a path led to, and that did not get the last packet.
    pub unrecovered: u64,
    /// How much of the stream a member lost, for each that a path led to.
    pub outage_ms: Distribution,
    /// Packets on links between routers.
    pub copies: u64,
}

impl Tally for Report {
    fn merge(&mut self, other: Self) {
        self.trials += other.trials;
        self.sent += other.sent;
        self.delivered += other.delivered;
        self.lost_while_connected += other.lost_while_connected;
        self.delivered_twice += other.delivered_twice;
        self.unrecovered += other.unrecovered;
        self.outage_ms.merge(&other.outage_ms);
        self.copies += other.copies;
    }
}

impl Group<'_> {
    /// The failures part no member from the source.
    pub fn random_trials(&self, failures: Failures, trials: u64, seed: u64) -> Report {
        let routes = &Routes::to(self.wiring, self.source);
        let pairs: Vec<_> =
            self.members.iter().map(|&source| Pair { source, routes, flow: Default::default() }).collect();
        parallel::run(trials, |trial, (): &mut (), report: &mut Report| {
            let failed = failures.choose(self.wiring, &pairs, &mut parallel::rng(seed, trial));
            report.merge(self.trial(&failures.element.links(self.wiring, &failed)));
        })
    }

    pub fn trial(&self, cut: &[usize]) -> Report {
        match self.wiring.widest {
            ..=64 => Trial::<1>::new(self).run(cut),
            _ => Trial::<{ MAX_LINKS / 64 }>::new(self).run(cut),
        }
    }
}

#[derive(Clone, Copy)]
enum Frame {
    Packet(u32),
    Signal(Stamp),
    Join(Stamp),
}

enum Event {
    Arrival { at: End, over: Option<usize>, frame: Frame },
    Send(u32),
    Failure,
    Detection,
    Tick,
}

struct Trial<'a, const WORDS: usize> {
    group: &'a Group<'a>,
    now: Nanos,
    agenda: Agenda<Event>,
    linecards: Vec<(Table<WORDS>, Branch<WORDS>)>,
    dead: Vec<bool>,
    /// For the first linecard of each member, how often each packet came. Empty for the others.
    received: Vec<Vec<u8>>,
    copies: u64,
}

impl<'a, const WORDS: usize> Trial<'a, WORDS> {
    fn new(group: &'a Group<'a>) -> Self {
        let (wiring, routes) = (group.wiring, [Routes::to(group.wiring, group.source)]);
        let mut received = vec![Vec::new(); wiring.linecards.len()];
        group
            .members
            .iter()
            .for_each(|&member| received[wiring.linecards_of(member).start] = vec![0; PACKETS]);
        let linecard = |(number, card): (usize, &super::wiring::Linecard)| {
            let upstream = match card.router == group.source {
                true if card.slot == 0 => Upstream::Root,
                true => Upstream::Fabric(wiring.chassis[card.router].fabric_link(card.slot, 0)),
                false if group.is_redundant => Upstream::All,
                false => Upstream::Best,
            };
            (
                first_table(wiring, number, &routes, group.options),
                Branch::new(SOURCE, upstream, !received[number].is_empty()),
            )
        };
        let linecards = wiring.linecards.iter().enumerate().map(linecard).collect();
        Self {
            group,
            now: 0,
            agenda: Agenda::new(),
            linecards,
            dead: vec![false; wiring.links()],
            received,
            copies: 0,
        }
    }

    fn run(mut self, cut: &[usize]) -> Report {
        let Group { wiring, links, source, .. } = *self.group;
        // Time enough for a join, or a packet, to cross the network by any way.
        let crossing = wiring.routers() as Nanos * (links.delay + 2 * FABRIC_DELAY);
        let failure = crossing + links.delay * PACKETS as Nanos / 4;
        (0..PACKETS as u32).for_each(|number| {
            self.agenda.add(crossing + links.delay * Nanos::from(number), Event::Send(number))
        });
        for (time, event) in
            [(0, Event::Tick), (failure, Event::Failure), (failure + links.detection, Event::Detection)]
        {
            self.agenda.add(time, event);
        }
        while let Some((now, event)) = self.agenda.take(2 * crossing + links.delay * PACKETS as Nanos) {
            self.now = now;
            self.handle(event, cut);
        }

        let left = Routes::over(wiring, source, |link| !self.dead[link]);
        let mut report = Report { trials: 1, sent: PACKETS as u64, copies: self.copies, ..Report::default() };
        for &member in &self.group.members {
            let received = &self.received[wiring.linecards_of(member).start];
            let lost = received.iter().filter(|&&times| times == 0).count() as u64;
            report.delivered += PACKETS as u64 - lost;
            report.delivered_twice += received.iter().filter(|&&times| times > 1).count() as u64;
            if left.reaches(member) {
                report.lost_while_connected += lost;
                report.unrecovered += u64::from(received.last() == Some(&0));
                report.outage_ms.add((lost * links.delay) as f64 / MILLISECOND as f64);
            }
        }
        report
    }

    fn handle(&mut self, event: Event, cut: &[usize]) {
        let wiring = self.group.wiring;
        match event {
            Event::Arrival { over: Some(link), .. } if self.dead[link] => {}
            Event::Arrival { at, frame: Frame::Packet(number), .. } => {
                if self.linecards[at.linecard].1.admit(number) {
                    self.spread(at.linecard, Some(at), number);
                }
            }
            Event::Arrival { at, frame: frame @ (Frame::Signal(stamp) | Frame::Join(stamp)), .. } => {
                let (table, branch) = &mut self.linecards[at.linecard];
                if matches!(frame, Frame::Join(_)) {
                    branch.hear_join(at.link);
                }
                table.hear(SOURCE, at.link, stamp);
                self.speak(at.linecard);
            }
            Event::Send(number) => self.spread(wiring.linecards_of(self.group.source).start, None, number),
            Event::Failure => cut.iter().for_each(|&link| self.dead[link] = true),
            Event::Detection => {
                for end in cut.iter().flat_map(|&link| wiring.ends[link]) {
                    let (table, branch) = &mut self.linecards[end.linecard];
                    table.fail_link(end.link);
                    branch.fail_link(end.link);
                    self.speak(end.linecard);
                }
            }
            Event::Tick => {
                for linecard in 0..self.linecards.len() {
                    let (table, branch) = &mut self.linecards[linecard];
                    table.tick();
                    branch.tick();
                    self.speak(linecard);
                }
                self.agenda.add(self.now + TICK.as_nanos() as Nanos, Event::Tick);
            }
        }
    }

    fn spread(&mut self, linecard: usize, from: Option<End>, number: u32) {
        if let Some(times) = self.received[linecard].get_mut(number as usize) {
            *times = times.saturating_add(1);
        }
        for link in self.linecards[linecard]
            .1
            .children()
            .iter()
            .filter(|&link| from.is_none_or(|end| end.link != link))
        {
            self.transmit(End { linecard, link }, Frame::Packet(number));
        }
    }

    /// Sends the signals and joins that are due.
    fn speak(&mut self, linecard: usize) {
        let (table, branch) = &mut self.linecards[linecard];
        let (joins, signals) =
            (branch.joins(table), table.next_signals().map(|(_, links)| links).unwrap_or_default());
        for link in (joins | signals).iter() {
            let stamp = self.linecards[linecard].0.directions(SOURCE).stamp(link);
            self.transmit(
                End { linecard, link },
                if joins.contains(link) { Frame::Join(stamp) } else { Frame::Signal(stamp) },
            );
        }
    }

    fn transmit(&mut self, from: End, frame: Frame) {
        let (at, over) = self.group.wiring.across(from);
        self.copies += u64::from(over.is_some() && matches!(frame, Frame::Packet(_)));
        let delay = if over.is_some() { self.group.links.delay } else { FABRIC_DELAY };
        self.agenda.add(self.now + delay, Event::Arrival { at, over, frame });
    }
}
