//! Drives each router's control plane as the router does: all the news, then all the work. Frames
//! leave at once, and so overtake orders that wait.

use std::collections::VecDeque;
use std::time::Duration;

use eddy_pipelines::LinkId;
use eddy_pipelines::ddc::Outcome;
use eddy_pipelines::wire::control::Body;

use super::{Event, Frame, Health, World};
use crate::control::{self, ControlPlane, Output};
use crate::sim::wiring::End;
use crate::sim::{MICROSECOND, Nanos};

pub enum News<const WORDS: usize> {
    Link(LinkId, bool),
    Frame(LinkId, Box<Body>),
    Outcome(Outcome<WORDS>),
}

#[derive(Default)]
pub struct SlowPath<const WORDS: usize> {
    /// `None` while the router is off.
    pub plane: Option<ControlPlane<WORDS>>,
    pub grace_ends: Option<Nanos>,
    /// Each with its linecard's slot.
    news: VecDeque<(usize, News<WORDS>)>,
    stalled: bool,
    wake_at: Option<Nanos>,
    unsettled: bool,
}

impl<const WORDS: usize> World<'_, WORDS> {
    pub fn plane(&self, router: usize) -> Option<&ControlPlane<WORDS>> {
        self.slow_paths[router].plane.as_ref()
    }

    /// Does something to a running router's control plane, as an operator would.
    pub fn operate(&mut self, router: usize, act: impl FnOnce(&mut ControlPlane<WORDS>, Duration)) {
        let now = self.clock();
        self.slow_paths[router]
            .plane
            .as_mut()
            .into_iter()
            .zip([act])
            .for_each(|(plane, act)| act(plane, now));
        self.serve(router);
    }

    /// A stalled slow path does nothing at all, and finds its news waiting afterwards.
    pub fn set_stalled(&mut self, router: usize, stalled: bool) {
        self.slow_paths[router].stalled = stalled;
        self.serve(router);
    }

    pub(super) fn new_plane(&mut self, router: usize) -> ControlPlane<WORDS> {
        let (chassis, interval) = (self.wiring.chassis[router].clone(), self.options.heartbeat);
        ControlPlane::new(
            self.atlas.clone(),
            router,
            chassis,
            Duration::from_nanos(interval),
            self.rng.u64(..),
        )
    }

    pub(super) fn forget_plane(&mut self, router: usize) {
        let old = std::mem::take(&mut self.slow_paths[router]);
        self.count_unsettled(old.unsettled, false);
    }

    pub(super) fn tell(&mut self, linecard: usize, news: News<WORDS>) {
        self.queue_news(linecard, news);
        self.serve(self.router_of(linecard));
    }

    pub(super) fn queue_news(&mut self, linecard: usize, news: News<WORDS>) {
        let card = &self.wiring.linecards[linecard];
        self.slow_paths[card.router].news.push_back((card.slot, news));
    }

    pub(super) fn obey(&mut self, linecard: usize) {
        while self.cards[linecard].health == Health::Running
            && let Some(order) = self.cards[linecard].orders.pop_front()
        {
            let outcome = self.cards[linecard].table.obey(order);
            self.signal(linecard);
            self.queue_news(linecard, News::Outcome(outcome));
        }
    }

    pub(super) fn wake(&mut self, router: usize) {
        if self.slow_paths[router].wake_at.take_if(|time| *time == self.now).is_some() {
            self.serve(router);
        }
    }

    pub(super) fn wake_by(&mut self, router: usize, time: Nanos) {
        if self.slow_paths[router].wake_at.is_none_or(|already| time < already) {
            self.slow_paths[router].wake_at = Some(time);
            self.agenda.add(time, Event::Wake { router });
        }
    }

    /// Runs the slow path until it has nothing to do.
    pub(super) fn serve(&mut self, router: usize) {
        if self.slow_paths[router].stalled {
            return;
        }
        loop {
            self.hear_news(router);
            self.do_work(router);
            if self.slow_paths[router].news.is_empty() {
                break;
            }
        }
        let Some(plane) = self.plane(router) else { return };
        let (deadline, unsettled) = (plane.next_deadline(), !plane.has_converged());
        if let Some(deadline) = deadline {
            self.wake_by(router, (deadline.as_nanos() as Nanos).max(self.now + MICROSECOND));
        }
        let was = std::mem::replace(&mut self.slow_paths[router].unsettled, unsettled);
        self.count_unsettled(was, unsettled);
    }

    fn hear_news(&mut self, router: usize) {
        let now = self.clock();
        let SlowPath { plane, news, .. } = &mut self.slow_paths[router];
        while let Some((linecard, news)) = news.pop_front() {
            let Some(plane) = plane else { continue };
            match news {
                News::Link(link, up) => plane.handle_link(control::End { linecard, link }, up, now),
                News::Outcome(outcome) => plane.handle_outcome(linecard, &outcome, now),
                News::Frame(link, body) => {
                    let is_well_formed = plane.handle_frame(control::End { linecard, link }, &body, now);
                    assert!(is_well_formed, "a control plane can read what another wrote");
                }
            }
        }
    }

    fn do_work(&mut self, router: usize) {
        let (now, linecards) = (self.clock(), self.wiring.linecards_of(router));
        let wired = |end: control::End| End { linecard: linecards.start + end.linecard, link: end.link };
        while let Some(output) = self.slow_paths[router].plane.as_mut().and_then(|plane| plane.poll(now)) {
            match output {
                Output::Order { linecard, order } => {
                    self.cards[linecards.start + linecard].orders.push_back(order)
                }
                Output::Frame { end, body } => self.transmit(wired(end), Frame::Control(body)),
                // Packets here are too few to be a load, which `balance` simulates.
                Output::Move { .. } => {}
                Output::Abandon(end) => self.abandon(wired(end)),
            }
        }
        for linecard in linecards {
            let card = &mut self.cards[linecard];
            if card.orders.is_empty() || card.will_obey || card.health != Health::Running {
                continue;
            }
            card.will_obey = self.noise.order_delay > 0;
            match self.noise.order_delay {
                0 => self.obey(linecard),
                most => {
                    let time = self.now + self.some_of(most);
                    self.agenda.add(time, Event::Obey { linecard });
                }
            }
        }
    }
}
