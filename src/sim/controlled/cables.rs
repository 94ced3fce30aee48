//! Links and fabric links: what they carry, and how their ends come to think them up or down.
//!
//! This stands in for hellos, and keeps their promise: both ends give a link up before either uses it
//! again, unless neither has used it since it started.

use eddy_pipelines::DropReason;
use eddy_pipelines::liveness::START_UP_GRACE;

use super::slow_path::News;
use super::{Event, Frame, Health, World};
use crate::sim::Nanos;
use crate::sim::links::FABRIC_DELAY;
use crate::sim::schemes::first_table;
use crate::sim::wiring::End;

#[derive(Clone, Copy)]
pub struct Port {
    works: bool,
    /// Changes when the link stops working, which loses what is on it.
    pub session: u32,
    /// What the linecard believes.
    pub up: bool,
    /// Not up yet, and still part of the first DAG.
    pub fresh: bool,
    has_unnoticed_failure: bool,
}

impl Port {
    pub const UP: Self =
        Self { works: true, session: 0, up: true, fresh: false, has_unnoticed_failure: false };
}

impl<const WORDS: usize> World<'_, WORDS> {
    pub fn ends_of(&self, linecard: usize) -> impl Iterator<Item = End> + use<WORDS> {
        let card = &self.wiring.linecards[linecard];
        let links = self.wiring.chassis[card.router].peers(card.slot).len() as u16;
        (0..links).map(move |link| End { linecard, link: eddy_pipelines::LinkId(link) })
    }

    pub fn works(&self, end: End) -> bool {
        self.ports[self.wiring.port(end)].works
    }

    pub fn is_up(&self, end: End) -> bool {
        self.ports[self.wiring.port(end)].up
    }

    pub fn set_cut(&mut self, links: &[usize], cut: bool) {
        links.iter().for_each(|&link| self.cut[link] = cut);
        links.iter().for_each(|&link| self.review(self.wiring.ends[link][0]));
    }

    pub fn set_hung(&mut self, linecard: usize, hung: bool) {
        if self.cards[linecard].health != Health::Off {
            self.cards[linecard].health = if hung { Health::Hung } else { Health::Running };
            self.ends_of(linecard).for_each(|end| self.notice_failure(end));
            self.ends_of(linecard).for_each(|end| self.review(end));
            self.obey(linecard);
            self.serve(self.router_of(linecard));
        }
    }

    pub fn stop(&mut self, router: usize) {
        self.forget_plane(router);
        for linecard in self.wiring.linecards_of(router) {
            self.cards[linecard].health = Health::Off;
            self.cards[linecard].orders.clear();
        }
        self.review_router(router);
    }

    /// Starts the router afresh, whether or not it was running.
    pub fn start(&mut self, router: usize) {
        self.stop(router);
        for linecard in self.wiring.linecards_of(router) {
            let mut table = first_table(self.wiring, linecard, self.destinations, self.options.ddc);
            for end in self.ends_of(linecard) {
                table.set_waiting(end.link, true);
                let port = &mut self.ports[self.wiring.port(end)];
                (port.up, port.fresh) = (false, true);
                let was = std::mem::take(&mut port.has_unnoticed_failure);
                self.count_unsettled(was, false);
            }
            (self.cards[linecard].table, self.cards[linecard].health) = (table, Health::Running);
        }
        self.slow_paths[router].plane = Some(self.new_plane(router));
        self.slow_paths[router].grace_ends = Some(self.now + START_UP_GRACE.as_nanos() as Nanos);
        self.review_router(router);
        self.serve(router);
    }

    pub(super) fn end_graces(&mut self) {
        for linecard in 0..self.cards.len() {
            if self.slow_paths[self.router_of(linecard)].grace_ends.is_some_and(|time| time <= self.now) {
                self.ends_of(linecard).for_each(|end| self.give_up_if_fresh(end));
            }
        }
    }

    fn review_router(&mut self, router: usize) {
        for linecard in self.wiring.linecards_of(router) {
            self.ends_of(linecard).for_each(|end| self.review(end));
        }
    }

    /// Works out whether the link works, and has its ends notice any change.
    fn review(&mut self, near: End) {
        let (far, link) = self.wiring.across(near);
        let ends = [near, far];
        let works = link.is_none_or(|link| !self.cut[link])
            && ends.iter().all(|end| self.cards[end.linecard].health == Health::Running);
        if works == self.works(near) {
            return;
        }
        if works {
            ends.into_iter().for_each(|end| self.notice_failure(end));
            if !ends.iter().all(|&end| self.ports[self.wiring.port(end)].fresh) {
                ends.into_iter().for_each(|end| self.give_up_if_fresh(end));
            }
        }
        let was_used = ends.iter().any(|&end| self.is_up(end));
        for end in ends {
            let time = self.now + self.some_of(self.noise.notice);
            let port = &mut self.ports[self.wiring.port(end)];
            port.works = works;
            if works {
                self.agenda.add(time + self.links.delay, Event::Up { end, session: port.session });
                continue;
            }
            port.session += 1;
            self.failures += 1;
            if was_used {
                let was = std::mem::replace(&mut port.has_unnoticed_failure, true);
                self.count_unsettled(was, true);
                self.agenda.add(time + self.links.detection, Event::Down(end));
            }
        }
    }

    pub(super) fn notice_failure(&mut self, end: End) {
        let port = &mut self.ports[self.wiring.port(end)];
        if self.cards[end.linecard].health == Health::Running
            && std::mem::take(&mut port.has_unnoticed_failure)
        {
            self.give_up(end);
            self.serve(self.router_of(end.linecard));
            self.count_unsettled(true, false);
        }
    }

    pub(super) fn come_up(&mut self, end: End, session: u32) {
        let port = &mut self.ports[self.wiring.port(end)];
        if port.session == session {
            (port.up, port.fresh) = (true, false);
            self.cards[end.linecard].table.set_waiting(end.link, false);
            self.tell(end.linecard, News::Link(end.link, true));
        }
    }

    fn give_up_if_fresh(&mut self, end: End) {
        if self.ports[self.wiring.port(end)].fresh {
            self.abandon(end);
            self.serve(self.router_of(end.linecard));
        }
    }

    /// Fails a link that is not up. A handshake that was under way starts again.
    pub(super) fn abandon(&mut self, end: End) {
        if self.is_up(end) || self.cards[end.linecard].health != Health::Running {
            return;
        }
        let was_fresh = self.ports[self.wiring.port(end)].fresh;
        self.give_up(end);
        if was_fresh && self.works(end) {
            let ends = [end, self.wiring.across(end).0];
            self.give_up(ends[1]);
            self.wake_by(self.router_of(ends[1].linecard), self.now);
            for end in ends {
                let port = &mut self.ports[self.wiring.port(end)];
                port.session += 1;
                self.agenda.add(self.now + self.links.delay, Event::Up { end, session: port.session });
            }
        }
    }

    fn give_up(&mut self, end: End) {
        let port = &mut self.ports[self.wiring.port(end)];
        (port.up, port.fresh) = (false, false);
        self.failures += 1;
        self.cards[end.linecard].table.fail_link(end.link);
        self.signal(end.linecard);
        self.queue_news(end.linecard, News::Link(end.link, false));
    }

    pub(super) fn transmit(&mut self, from: End, frame: Frame) {
        let Port { works, up, session, .. } = self.ports[self.wiring.port(from)];
        if !(works && up) {
            if let Frame::Packet(_, journey) = frame {
                self.end(*journey, from.linecard, Some(DropReason::LinkDown));
            }
            return;
        }
        let (at, link) = self.wiring.across(from);
        let mut time = self.now + if link.is_some() { self.links.delay } else { FABRIC_DELAY };
        if let Frame::Control(body) = &frame {
            if link.is_some() {
                self.traffic.frames += 1;
                self.traffic.bytes += body.len() as u64;
            }
            if self.happens(self.noise.doubled) {
                let again = time + self.some_of(self.noise.lateness);
                self.agenda.add(again, Event::Arrival { at, session, frame: Frame::Control(body.clone()) });
            }
            if self.happens(self.noise.late) {
                time += self.some_of(self.noise.lateness);
            }
        } else {
            time += self.some_of(self.noise.reordering);
        }
        if matches!(frame, Frame::Packet(..)) || !self.happens(self.noise.lost) {
            self.agenda.add(time, Event::Arrival { at, session, frame });
        }
    }

    fn happens(&mut self, percent: u8) -> bool {
        percent > 0 && self.rng.u8(..100) < percent
    }

    pub(super) fn some_of(&mut self, most: Nanos) -> Nanos {
        if most == 0 { 0 } else { self.rng.u64(..=most) }
    }
}
