//! What an operator can ask of, and about, a running control plane.

use std::sync::Arc;

use anyhow::{Context, ensure};
use eddy_dpdk::Clock;
use eddy_pipelines::Destination;
use parking_lot::Mutex;

use super::Site;
use super::journal::{Journal, event};
use super::slow_path::SharedPlane;
use crate::control::End;
use crate::network;
use crate::plan::{LinkState, UNREACHABLE};
use crate::report::{self, Event, EventKind};

/// To each router. `None` where no path leads.
type Distances = Arc<[Option<u64>]>;

pub struct Steering {
    pub site: Arc<Site>,
    /// `None` when heartbeats are off.
    pub plane: Option<SharedPlane>,
    pub clock: Clock,
    pub journal: Journal,
    /// With the states of the links that they were worked out for.
    distances: Mutex<Option<(Vec<LinkState>, Distances)>>,
}

impl Steering {
    pub fn new(site: Arc<Site>, plane: Option<SharedPlane>, clock: Clock) -> Self {
        Self { site, plane, clock, journal: Journal::default(), distances: Mutex::default() }
    }

    pub fn reload(&mut self, site: Arc<Site>) {
        (self.site, self.distances) = (site, Mutex::default());
    }

    pub fn announce(&self, event: Event) {
        tracing::info!("{}", event.text);
        self.journal.add(event);
    }

    /// Without a control plane, every link counts as up.
    pub fn distances(&self) -> Distances {
        let all_up = || vec![LinkState::Up; self.site.atlas.link_count];
        let states = self.plane.as_ref().map_or_else(all_up, |plane| plane.lock().link_states());
        let mut known = self.distances.lock();
        known.take_if(|(then, _)| *then != states);
        let search = || {
            let found =
                self.site.atlas.graph.distances(self.site.number, |link| states[link] != LinkState::Down);
            (
                states,
                found.into_iter().map(|distance| (distance != UNREACHABLE).then_some(distance)).collect(),
            )
        };
        known.get_or_insert_with(search).1.clone()
    }

    pub fn set_paused(&self, paused: bool) {
        if let Some(plane) = &self.plane {
            plane.lock().set_paused(paused, self.clock.now());
            let (kind, state) =
                if paused { (EventKind::Pause, "paused") } else { (EventKind::Resume, "running") };
            self.announce(event(kind, format!("the control plane is {state}")));
        }
    }

    /// For one port, or for all the router's links.
    pub fn set_drained(&self, port: Option<&str>, drained: bool) -> anyhow::Result<()> {
        let plane = self
            .plane
            .as_ref()
            .context("heartbeats are off, so nothing can move traffic; set `heartbeat_interval`")?;
        let (network, places) = (&self.site.network, &self.site.layout.places);
        let named =
            port.map(|port| network.end_named(&format!("{}:{port}", self.site.router().name))).transpose()?;
        ensure!(
            named.is_none_or(|end| places[end.port].far_end.is_some()),
            "that port is not a link; name one that is"
        );
        let mut plane = plane.lock();
        ensure!(!plane.is_paused(), "the control plane is paused; run `eddy resume` first");
        for port in (0..places.len()).filter(|&port| named.is_none_or(|end| end.port == port)) {
            plane.set_drained(self.end(port), drained);
        }
        let what = named.map_or("every link".to_owned(), |end| network.end_name(end));
        drop(plane);
        let (kind, state) =
            if drained { (EventKind::Drain, "drained") } else { (EventKind::Undrain, "back in use") };
        self.announce(Event { port: port.map(String::from), ..event(kind, format!("{what} is {state}")) });
        Ok(())
    }

    pub fn is_drained(&self, end: End) -> bool {
        self.plane.as_ref().is_some_and(|plane| plane.lock().is_drained(end))
    }

    /// How many more milliseconds a link that has flapped stays out of use.
    pub fn held_down_ms(&self, end: End) -> Option<u64> {
        let until = self.plane.as_ref()?.lock().held_until(end)?;
        Some(until.saturating_sub(self.clock.now()).as_millis() as u64)
    }

    pub fn heartbeat_age_ms(&self, destination: Destination) -> Option<u64> {
        let heard_at = self.plane.as_ref()?.lock().heard_at(destination)?;
        Some(self.clock.now().saturating_sub(heard_at).as_millis() as u64)
    }

    pub fn report(&self) -> report::Control {
        let Some(plane) = self.plane.as_ref().map(|plane| plane.lock()) else {
            return report::Control { state: "off".to_owned(), ..Default::default() };
        };
        let (counts, states, is_paused, converged) =
            (plane.counts(), plane.link_states(), plane.is_paused(), plane.has_converged());
        drop(plane);
        let describe = |(number, (link, state)): (usize, (network::Link, LinkState))| report::Link {
            ends: link.ends.map(|end| self.site.end_name(number, end.router)),
            state: match state {
                LinkState::Down => "down",
                LinkState::Drained => "drained",
                LinkState::Up => "up",
            }
            .to_owned(),
        };
        report::Control {
            state: if is_paused { "paused" } else { "running" }.to_owned(),
            converged,
            frames_sent: counts.frames_sent,
            bytes_sent: counts.bytes_sent,
            aeos_aborted: counts.aeos_aborted,
            links: self.site.network.links_and_tunnels().zip(states).enumerate().map(describe).collect(),
        }
    }

    fn end(&self, port: usize) -> End {
        let place = self.site.layout.places[port];
        End { linecard: place.linecard, link: place.link }
    }
}
