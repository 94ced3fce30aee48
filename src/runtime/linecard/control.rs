//! The control messages that a linecard handles by itself: hellos, signals and joins. It passes the
//! rest to the control plane.

use std::time::Duration;

use arrayvec::ArrayVec;
use eddy_dpdk::Packet;
use eddy_pipelines::forward::tunnel::Class;
use eddy_pipelines::forward::{self, Verdict};
use eddy_pipelines::liveness::{Change, Liveness};
use eddy_pipelines::wire::control::{self, Kind};
use eddy_pipelines::wire::hello::Hello;
use eddy_pipelines::wire::{ethernet, signals};
use eddy_pipelines::{DropReason, LinkId, LinkSet, ddc};

use super::allowances::Allowances;
use super::link::is_control;
use super::messages::Notice;
use super::{Linecard, Mbuf};

/// On a miscabled link, only hellos are read, to learn when the right neighbour is back.
pub fn from_stranger(frame: &[u8]) -> Verdict {
    match control::parse(frame) {
        Some((Kind::Hello, _)) if is_control(frame) => Verdict::Control,
        _ => Verdict::Drop(DropReason::Miscabled),
    }
}

impl Linecard {
    /// Returns whether the message was valid.
    pub(super) fn hear_control(&mut self, link: LinkId, packet: Packet) -> bool {
        self.links[link.index()].rx_control += 1;
        if let Err(reason) = self.authenticate(link, packet.bytes()) {
            self.drops.record(reason, &packet);
            return false;
        }
        let (frame, mut is_routing) = (packet.bytes(), false);
        let heard = control::parse(frame).and_then(|(kind, body)| match kind {
            Kind::Hello => Hello::parse(body).map(|hello| self.hear_hello(link, &hello, frame)),
            Kind::Signals => signals::parse(body).map(|signals| {
                signals.for_each(|(destination, stamp)| self.forwarder.table.hear(destination, link, stamp));
            }),
            Kind::Credits => {
                self.lossless.as_mut().is_some_and(|lossless| lossless.hear(link, body)).then_some(())
            }
            Kind::Joins => self.hear_joins(link, body),
            Kind::Routing => {
                is_routing = true;
                Some(())
            }
        });
        if is_routing {
            self.pass_on_frame(link, packet);
        } else if heard.is_none() {
            self.drops.record(DropReason::BadControl, &packet);
        }
        heard.is_some()
    }

    fn authenticate(&mut self, id: LinkId, frame: &[u8]) -> Result<(), DropReason> {
        let link = &mut self.links[id.index()];
        let is_up = link.is_up();
        let outcome = link.guard.as_mut().map_or(Ok(()), |guard| guard.admit(frame, is_up, self.now));
        if outcome == Err(DropReason::BadKey) && !link.key_differs {
            link.key_differs = self.channels.notices.try_send(Notice::KeyDiffers { link: id }).is_ok();
        }
        outcome
    }

    pub(super) fn set_carrier(&mut self, link: LinkId, carrier: bool) {
        self.links[link.index()].carrier = carrier;
        self.judge(link, |liveness, now| liveness.set_carrier(carrier, now));
    }

    fn hear_hello(&mut self, link: LinkId, hello: &Hello, frame: &[u8]) {
        // Frames to another lane's address would go to that lane.
        if self.links[link.index()].liveness.as_ref().is_some_and(|own| own.lane() == hello.from.lane)
            && let Some(sender) =
                ethernet::Header::of(frame).map(|header| header.from()).filter(|mac| mac.is_unicast())
        {
            let known = self.forwarder.link(link);
            self.forwarder.set_link(link, forward::Link::new(known.mac(), sender, known.mtu()));
        }
        let differed = self.links[link.index()].status().file_differs;
        self.judge(link, |liveness, now| liveness.hear_hello(hello, now));
        if self.links[link.index()].status().file_differs != differed {
            let _ = self.channels.notices.try_send(Notice::FilesDiffer { link, differ: !differed });
        }
    }

    pub(super) fn run_timers(&mut self) {
        if self.now >= self.next_tick {
            self.forwarder.table.tick();
            self.forwarder.streams.iter_mut().for_each(|stream| stream.branch.tick());
            self.joined_at_version = None;
            self.links.iter_mut().for_each(|link| link.allowances = Allowances::FULL);
            self.links.iter_mut().flat_map(|link| &mut link.guard).for_each(|guard| guard.tick());
            self.next_tick = self.now + ddc::TICK;
        }
        self.next_timer = self.next_tick;
        for link in self.link_ids() {
            self.judge(link, Liveness::tick);
        }
    }

    /// Gives a link's [`Liveness`] some news, and acts on what follows.
    pub(super) fn judge(
        &mut self,
        link: LinkId,
        news: impl FnOnce(&mut Liveness, Duration) -> Option<Change>,
    ) {
        let Some(liveness) = &mut self.links[link.index()].liveness else { return };
        let change = news(liveness, self.now);
        let hello = liveness.poll_hello(self.now);
        self.next_timer = self.next_timer.min(liveness.next_deadline().unwrap_or(Duration::MAX));
        if let Some(change) = change {
            self.forwarder
                .planned
                .iter_mut()
                .for_each(|planned| planned.set_live(link, change == Change::Up));
            match change {
                Change::Up => {
                    self.forwarder.table.set_waiting(link, false);
                    self.links[link.index()].key_differs = false;
                }
                Change::Down(_) => self.fail_link(link),
            }
            self.changes.note(self.now, link, change);
            self.has_link_news = true;
            // This is only for the log.
            let _ = self.channels.notices.try_send(Notice::Changed { link, change });
        }
        if let Some(hello) = hello {
            self.send_control(link, Kind::Hello, &hello.to_body());
        }
        if change.is_some() {
            self.tell_tunnels_over(link);
        }
    }

    /// Takes a dead link out of every DAG, and finds another way for the packets that waited for it.
    fn fail_link(&mut self, link: LinkId) {
        self.forwarder.table.fail_link(link);
        self.forwarder.streams.iter_mut().for_each(|stream| stream.branch.fail_link(link));
        self.untold_failures.insert(link);
        for mut packet in self.links[link.index()].take_backlog() {
            self.uncharge(link, packet.bytes());
            if Class::of(packet.bytes()).is_some() || forward::multicast_label(packet.bytes()).is_some() {
                // A tunnel has no other way, and nor has a copy.
                self.drops.record(DropReason::LinkDown, &packet);
            } else if !is_control(packet.bytes()) {
                let verdict = self.forwarder.originate(&mut Mbuf(&mut packet));
                self.settle(link, verdict, packet);
            }
        }
        self.abandon_queues(link);
    }

    /// Sends at most a frame on each link, so that a large repair leaves time for packets.
    pub(super) fn send_signals(&mut self) {
        let table = &mut self.forwarder.table;
        let batch: ArrayVec<_, { signals::MAX_SIGNALS }> =
            std::iter::from_fn(|| table.next_signals()).take(signals::MAX_SIGNALS).collect();
        for link in batch.iter().fold(LinkSet::EMPTY, |all, &(_, links)| all | links).iter() {
            let stamped = |&(destination, _): &(_, _)| {
                (destination, self.forwarder.table.directions(destination).stamp(link))
            };
            let body = signals::to_body(batch.iter().filter(|(_, links)| links.contains(link)).map(stamped));
            if self.links[link.index()].is_up() {
                self.send_control(link, Kind::Signals, &body);
            }
        }
    }

    pub(super) fn send_control(&mut self, link: LinkId, kind: Kind, body: &[u8]) {
        let ends = self.forwarder.link(link);
        let frame = match &mut self.links[link.index()].guard {
            Some(guard) => guard.frame(ends.neighbor(), ends.mac(), kind, body),
            None => control::frame(ends.neighbor(), ends.mac(), kind, body),
        };
        match self.pool.packet(&frame) {
            Some(packet) => {
                if !self.links[link.index()].enqueue_control(packet) {
                    self.drops.count(DropReason::QueueFull);
                }
            }
            None => self.drops.count(DropReason::NoBuffer),
        }
    }
}
