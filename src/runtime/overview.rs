//! The reports that `eddy top` adds to the plain ones: linecards, events, the map, and all at once.

use std::time::Duration;

use eddy_pipelines::LinkId;

use super::assemble::FABRIC_RING;
use super::inspect::Inspector;
use super::linecard::BACKLOG;
use super::snapshot::Snapshot;
use super::{journal, machine};
use crate::network::Scheme;
use crate::plan::trees::TreePlan;
use crate::plan::{Graph, Peer};
use crate::report;
use crate::topology::Topology;

/// When the router started, and what has not changed since.
pub struct Start {
    time_ms: u64,
    pool_size: u32,
    cycles_per_second: u64,
}

impl Start {
    pub fn now(pool_size: u32) -> Self {
        let cycles_per_second = machine::cycles_per_second().unwrap_or(0);
        Self { time_ms: journal::time_ms(Duration::ZERO), pool_size, cycles_per_second }
    }
}

impl Inspector {
    pub fn linecards(&self) -> anyhow::Result<report::Linecards> {
        self.cameras.look(false, |films| self.linecards_from(films))
    }

    fn linecards_from(&self, films: &[&Snapshot]) -> report::Linecards {
        let layout = &self.site.layout;
        let describe = |(number, film): (usize, &&Snapshot)| {
            let ring = |(link, peer): (LinkId, Peer)| {
                let Peer::Linecard(to) = peer else { return None };
                let taken = films[to].links[layout.chassis.fabric_link(to, number).index()].rx_packets;
                let used = film.links[link.index()].tx_packets.saturating_sub(taken).min(FABRIC_RING.into());
                Some(report::Ring { to, used: used as u32, size: FABRIC_RING })
            };
            // A frame that comes by a tunnel has been counted on its port too.
            let real_links =
                (0..).map(LinkId).zip(&film.links).filter(|(id, _)| layout.mouth(number, *id).is_none());
            let slot = &layout.linecards[number];
            report::Linecard {
                number,
                lane: layout.named_lane(number),
                core: slot.core,
                ports: slot.ports().map(|port| self.site.router().ports[port].name.clone()).collect(),
                packets: real_links.map(|(_, link)| link.rx_packets).sum(),
                busy_ns: film.busy.as_nanos() as u64,
                total_ns: film.now.as_nanos() as u64,
                backlog: film.links.iter().map(|link| link.backlog).max().unwrap_or(0),
                backlog_size: BACKLOG as u32,
                fabric: layout.chassis.links(number).filter_map(ring).collect(),
            }
        };
        report::Linecards {
            linecards: films.iter().enumerate().map(describe).collect(),
            pool_size: self.start.pool_size,
            pool_free: self.pool.free_count(),
            cycles_per_second: self.start.cycles_per_second,
        }
    }

    /// If a linecard does not answer, its events wait until it does.
    pub fn catch_up(&self) {
        if let Some(mut chronicle) = self.chronicle.try_lock_for(Duration::from_secs(1)) {
            let _ = chronicle.catch_up(self);
        }
    }

    pub fn events(&self, after: u64) -> report::Events {
        self.catch_up();
        self.steering.journal.after(after)
    }

    /// The layout and the trees take a while in a large network, so they are made once, when first wanted.
    pub fn map(&self) -> &report::Map {
        self.map.get_or_init(|| {
            let network = &self.site.network;
            let places = network.routers.iter().zip(Topology::from_network(network).layout());
            // The same file always gives the same trees.
            let plan = (network.settings.scheme == Scheme::Edst)
                .then(|| TreePlan::new(&Graph::of(network), &network.planning.trees));
            let trees = plan.as_ref().and_then(|plan| plan.as_ref().ok()?.sets().first());
            let links = network.links.iter().enumerate().map(|(number, link)| report::MapLink {
                ends: link.ends.map(|end| network.end_name(end)),
                routers: link.ends.map(|end| end.router),
                cost: link.cost,
                tree: trees.and_then(|trees| trees.tree_of(number)),
            });
            report::Map {
                scheme: network.settings.scheme.name().to_owned(),
                routers: places
                    .map(|(router, [x, y])| report::MapRouter {
                        name: router.name.clone(),
                        id: router.id.0,
                        x,
                        y,
                    })
                    .collect(),
                links: links.collect(),
            }
        })
    }

    pub fn snapshot(&self, events_after: u64) -> anyhow::Result<report::Snapshot> {
        let events = self.steering.journal.after(events_after);
        Ok(report::Snapshot { events, dag: self.dag()?, multicast: self.multicast()?, ..self.counters()? })
    }

    /// A snapshot with no destinations, streams or events, for which no table is copied.
    pub fn counters(&self) -> anyhow::Result<report::Snapshot> {
        let (links, snapshot) = self.cameras.look(false, |films| {
            let snapshot = report::Snapshot {
                router: self.site.router().name.clone(),
                started_ms: self.start.time_ms,
                uptime_ms: self.steering.clock.now().as_millis() as u64,
                linecards: self.linecards_from(films),
                dag: Self::dag_counts(films),
                drops: self.drops_from(films),
                ..Default::default()
            };
            (Self::link_statuses(films), snapshot)
        })?;
        Ok(report::Snapshot {
            ports: self.ports_from(&links),
            control: self.steering.report(),
            load: self.load(),
            ..snapshot
        })
    }
}
