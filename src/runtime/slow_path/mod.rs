//! The slow path: everything that a packet can wait for. Linecards forward without it.

mod hosts;
mod outbox;
mod resolver;

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;
use eddy_dpdk::{Clock, Pool};
use eddy_pipelines::liveness::{Cause, Change, START_UP_GRACE};
use eddy_pipelines::{DropCounts, LinkId};
use parking_lot::Mutex;

use self::hosts::Hosts;
use self::outbox::Outbox;
use super::Site;
use super::doorbell::{Backoff, Doorbell};
use super::messages::{COMMAND_QUEUE, EVENT_QUEUE, Event, Remote};
use super::ports::Port;
use crate::plan::Peer;
use crate::text::printable;

/// The most buffers that the slow path can hold for one linecard.
pub const BUFFERS_HELD: u32 = (COMMAND_QUEUE + EVENT_QUEUE + resolver::MAX_HELD) as u32;
/// Only a linecard that goes to sleep rings the bell, so this bounds the wait behind a busy one.
const LONGEST_NAP: Duration = Duration::from_millis(4);

pub struct SlowPath {
    site: Arc<Site>,
    clock: Clock,
    events: Vec<Receiver<Event>>,
    doorbell: Doorbell,
    outbox: Outbox,
    hosts: Hosts,
}

impl SlowPath {
    pub fn new(
        site: Arc<Site>,
        ports: &[Port],
        pool: Pool,
        clock: Clock,
        linecards: Vec<Remote>,
        (events, doorbell): (Vec<Receiver<Event>>, Doorbell),
    ) -> Self {
        let hosts = Hosts::new(site.clone(), ports.iter().map(|port| port.mac).collect());
        Self { site, clock, events, doorbell, outbox: Outbox::new(linecards, pool), hosts }
    }

    pub fn drops(&self) -> Arc<Mutex<DropCounts>> {
        self.outbox.drops.clone()
    }

    pub fn run(&mut self, should_stop: impl Fn() -> bool) {
        let mut backoff = Backoff::up_to(LONGEST_NAP);
        while !should_stop() {
            let now = self.clock.now();
            for linecard in 0..self.events.len() {
                for _ in 0..self.events[linecard].len() {
                    let Ok(event) = self.events[linecard].try_recv() else { break };
                    self.handle(linecard, event, now);
                    backoff.reset();
                }
            }
            self.hosts.tick(now, &mut self.outbox);
            self.outbox.flush();
            self.doorbell.wait(std::iter::empty(), backoff.nap());
        }
    }

    fn handle(&mut self, linecard: usize, event: Event, now: Duration) {
        match event {
            Event::Retired { .. } => {}
            Event::Punted { link, punt, packet } => {
                self.hosts.take(linecard, link, punt, packet, now, &mut self.outbox)
            }
            Event::Changed { link, change } => self.log(linecard, link, change),
        }
    }

    fn log(&self, linecard: usize, link: LinkId, change: Change) {
        let (network, layout) = (&self.site.network, &self.site.layout);
        let (name, expected) = match layout.chassis.peers(linecard)[link.index()] {
            Peer::Linecard(other) => {
                (format!("the fabric from linecard {linecard}"), format!("linecard {other}"))
            }
            Peer::Hosts | Peer::Router { .. } => {
                let port = layout.linecards[linecard].ports[link.index()];
                let far_end = layout.places[port].far_end.map(|end| network.end_name(end));
                (format!("port {}", self.site.router().ports[port].name), far_end.unwrap_or_default())
            }
        };
        let cause = match change {
            Change::Up => return tracing::info!("{name} to {expected} is up"),
            Change::Down(Cause::NoCarrier) => "no carrier".to_owned(),
            Change::Down(Cause::Silence) => "its hellos stopped".to_owned(),
            Change::Down(Cause::GivenUpByNeighbor) => "the far end gave it up, or restarted".to_owned(),
            Change::Down(Cause::NeverCameUp) => format!("it did not come up within {START_UP_GRACE:?}"),
            Change::Down(Cause::Miscabled(seen)) => {
                let router = network.routers.iter().find(|router| router.id == seen.router);
                let router =
                    router.map_or_else(|| format!("id {}", seen.router.0), |router| router.name.clone());
                format!("the cable leads to {router}:{}; move it, or correct the file", printable(&seen.port))
            }
        };
        tracing::warn!("{name} to {expected} is down: {cause}");
    }
}
