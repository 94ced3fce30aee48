//! The slow path: everything that a packet can wait for. Linecards forward without it.

mod hosts;
mod outbox;
mod routing;

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;
use eddy_dpdk::{Clock, Pool};
use eddy_pipelines::liveness::{Cause, Change};
use eddy_pipelines::{DropCounts, LinkId};
use parking_lot::Mutex;

pub use routing::SharedPlane;

use self::hosts::Hosts;
use self::outbox::Outbox;
use self::routing::Routing;
use super::Site;
use super::doorbell::{Backoff, Doorbell};
use super::messages::{COMMAND_QUEUE, EVENT_QUEUE, Event, NEWS_QUEUE, News, Remote};
use super::ports::Port;
use crate::network::Idle;
use crate::plan::Peer;
use crate::text::printable;

/// The most buffers that the slow path can hold for one linecard.
pub const BUFFERS_HELD: u32 = (COMMAND_QUEUE + EVENT_QUEUE + NEWS_QUEUE + hosts::MAX_HELD) as u32;
/// Only a linecard that goes to sleep rings the bell, so this bounds the wait behind a busy one.
const LONGEST_NAP: Duration = Duration::from_millis(4);
/// With linecards that poll, the slow path has a core to spend.
const LONGEST_POLLING_NAP: Duration = Duration::from_micros(250);

/// What each linecard sends the slow path, and the bell that they ring afterwards.
pub struct Inbox {
    pub events: Vec<Receiver<Event>>,
    pub news: Vec<Receiver<News>>,
    pub doorbell: Doorbell,
}

pub struct SlowPath {
    site: Arc<Site>,
    clock: Clock,
    events: Vec<Receiver<Event>>,
    doorbell: Doorbell,
    outbox: Outbox,
    hosts: Hosts,
    routing: Routing,
}

impl SlowPath {
    pub fn new(
        site: Arc<Site>,
        ports: &[Port],
        pool: Pool,
        clock: Clock,
        linecards: Vec<Remote>,
        Inbox { events, news, doorbell }: Inbox,
        plane: Option<SharedPlane>,
    ) -> Self {
        let hosts = Hosts::new(site.clone(), ports.iter().map(|port| port.mac).collect());
        Self {
            site,
            clock,
            events,
            doorbell,
            outbox: Outbox::new(linecards, pool),
            hosts,
            routing: Routing::new(plane, news),
        }
    }

    pub fn drops(&self) -> Arc<Mutex<DropCounts>> {
        self.outbox.drops.clone()
    }

    pub fn run(&mut self, should_stop: impl Fn() -> bool) {
        let mut backoff = Backoff::up_to(if self.site.router().idle == Idle::Poll {
            LONGEST_POLLING_NAP
        } else {
            LONGEST_NAP
        });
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
            let (worked, deadline) = self.routing.run(now, &mut self.outbox);
            if worked {
                backoff.reset();
            }
            self.outbox.flush();
            let until_deadline =
                deadline.map_or(Duration::MAX, |deadline| deadline.saturating_sub(self.clock.now()));
            self.doorbell.wait(std::iter::empty(), backoff.nap().min(until_deadline));
        }
    }

    fn handle(&mut self, linecard: usize, event: Event, now: Duration) {
        match event {
            Event::Retired { .. } => {}
            Event::KeyDiffers { link } => {
                let (name, far_end) = self.names(linecard, link);
                tracing::warn!(
                    "{far_end}, on {name}, has a different key or none; give every router the same"
                );
            }
            Event::FilesDiffer { link, differ } => match self.names(linecard, link) {
                (name, far_end) if differ => tracing::warn!(
                    "{far_end}, on {name}, has a different network file; give every router the same"
                ),
                (name, far_end) => tracing::info!("{far_end}, on {name}, has the same network file again"),
            },
            Event::Punted { punt, packet } => self.hosts.take(linecard, punt, packet, now, &mut self.outbox),
            Event::Changed { link, change } => self.log(linecard, link, change),
        }
    }

    /// Of a link's near end and far end.
    fn names(&self, linecard: usize, link: LinkId) -> (String, String) {
        let (network, layout) = (&self.site.network, &self.site.layout);
        match layout.chassis.peers(linecard)[link.index()] {
            Peer::Linecard(other) => {
                (format!("the fabric from linecard {linecard}"), format!("linecard {other}"))
            }
            Peer::Router { link, router, .. } => {
                let kind = if link < network.links.len() { "port" } else { "tunnel" };
                (
                    format!("{kind} {}", network.link_name(link, self.site.number)),
                    self.site.end_name(link, router),
                )
            }
            Peer::Hosts => {
                let port = layout.linecards[linecard].ports[link.index()];
                (format!("port {}", self.site.router().ports[port].name), String::new())
            }
        }
    }

    fn log(&self, linecard: usize, link: LinkId, change: Change) {
        let (name, expected) = self.names(linecard, link);
        let cause = match change {
            Change::Up => return tracing::info!("{name} to {expected} is up"),
            Change::Down(Cause::NoCarrier) => "no carrier".to_owned(),
            Change::Down(Cause::Silence) => "its hellos stopped".to_owned(),
            Change::Down(Cause::GivenUpByNeighbor) => "the far end gave it up, or restarted".to_owned(),
            Change::Down(Cause::NeverCameUp) => "it has not come up since the start".to_owned(),
            Change::Down(Cause::Miscabled(seen)) => {
                let router = self.site.network.routers.iter().find(|router| router.id == seen.router);
                let router =
                    router.map_or_else(|| format!("id {}", seen.router.0), |router| router.name.clone());
                format!("the cable leads to {router}:{}; move it, or correct the file", printable(&seen.port))
            }
        };
        tracing::warn!("{name} to {expected} is down: {cause}");
    }
}
