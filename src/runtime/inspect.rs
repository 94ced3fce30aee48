//! Turns the linecards' snapshots into the reports that `eddy show` prints.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam_channel::Receiver;
use eddy_dpdk::Pool;
use eddy_pipelines::ddc::{Direction, Table};
use eddy_pipelines::{DropCounts, DropReason, LinkId};
use parking_lot::Mutex;

use super::Site;
use super::layout::Mouth;
use super::messages::{Command, LinkStatus, Remote, Snapshot};
use super::ports::Port;
use super::routes::{self, Way};
use super::steer::Steering;
use crate::control::End;
use crate::network::Router;
use crate::plan::Peer;
use crate::report;

const PATIENCE: Duration = Duration::from_secs(3);

/// Takes snapshots of one linecard. The linecard fills in memory that it is lent.
pub struct Camera {
    linecard: Remote,
    returned: Receiver<Box<Snapshot>>,
    /// `None` while the linecard has it.
    film: Option<Box<Snapshot>>,
}

impl Camera {
    pub fn new(linecard: Remote, returned: Receiver<Box<Snapshot>>, links: usize, table: Table) -> Self {
        let film = Snapshot {
            links: vec![LinkStatus::default(); links],
            drops: DropCounts::default(),
            wants_table: false,
            table,
        };
        Self { linecard, returned, film: Some(Box::new(film)) }
    }

    fn take(&mut self, wants_table: bool) -> Option<&Snapshot> {
        let deadline = Instant::now() + PATIENCE;
        let mut asked = false;
        loop {
            match self.film.take().or_else(|| self.returned.try_recv().ok()) {
                Some(film) if asked => return Some(self.film.insert(film)),
                Some(mut film) => {
                    film.wants_table = wants_table;
                    match self.linecard.try_send(Command::Snapshot(film)) {
                        Err(Command::Snapshot(film)) => self.film = Some(film),
                        _ => asked = true,
                    }
                }
                None => {}
            }
            if Instant::now() > deadline {
                return None;
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}

pub struct Inspector {
    site: Arc<Site>,
    pub steering: Steering,
    ports: Arc<[Port]>,
    pool: Pool,
    cameras: Vec<Mutex<Camera>>,
    slow_path_drops: Arc<Mutex<DropCounts>>,
}

impl Inspector {
    pub fn new(
        steering: Steering,
        ports: Arc<[Port]>,
        pool: Pool,
        cameras: Vec<Camera>,
        drops: Arc<Mutex<DropCounts>>,
    ) -> Self {
        Self {
            site: steering.site.clone(),
            steering,
            ports,
            pool,
            cameras: cameras.into_iter().map(Mutex::new).collect(),
            slow_path_drops: drops,
        }
    }

    fn each_linecard<T>(
        &self,
        wants_table: bool,
        read: impl Fn(usize, &Snapshot) -> T,
    ) -> anyhow::Result<Vec<T>> {
        let read_one = |(number, camera): (usize, &Mutex<Camera>)| {
            let seen = camera.lock().take(wants_table).map(|snapshot| read(number, snapshot));
            seen.with_context(|| format!("linecard {number} has not answered for {PATIENCE:?}"))
        };
        self.cameras.iter().enumerate().map(read_one).collect()
    }

    pub fn ports(&self) -> anyhow::Result<report::Ports> {
        let links = self.each_linecard(false, |_, snapshot| snapshot.links.clone())?;
        // A tunnel is shown with the hardware of the port that it runs over.
        let describe = |number: usize, link: LinkId| {
            let (settings, place) = (&self.site.router().ports[number], self.site.layout.places[number]);
            let (port, end) = (&self.ports[number], End { linecard: place.linecard, link });
            let status = links[place.linecard][link.index()];
            let state = match status {
                LinkStatus { up: true, .. } => "up",
                LinkStatus { carrier: false, .. } => "no_carrier",
                LinkStatus { miscabled: true, .. } => "miscabled",
                _ => "no_hellos",
            };
            report::Port {
                name: settings.name.clone(),
                up: status.up,
                state: state.to_owned(),
                linecard: place.linecard,
                core: self.site.layout.linecards[place.linecard].core,
                mac: port.mac.to_string(),
                mtu: port.mtu,
                peer: place.far_end.map(|end| self.site.network.end_name(end)),
                addresses: settings.addresses.iter().map(ToString::to_string).collect(),
                drained: self.steering.is_drained(end),
                held_down_ms: self.steering.held_down_ms(end),
                file_differs: status.files_differ,
                rx_packets: status.rx_packets,
                rx_control: status.rx_control,
                tx_packets: status.tx_packets,
                rx_missed: port.missed(),
            }
        };
        let (network, layout) = (&self.site.network, &self.site.layout);
        let tunnel = |mouth: &Mouth| report::Port {
            name: network.tunnels[mouth.tunnel].name.clone(),
            peer: Some(self.site.end_name(network.links.len() + mouth.tunnel, mouth.far_router)),
            rx_missed: 0,
            ..describe(mouth.port, mouth.link)
        };
        let ports = layout.places.iter().enumerate().map(|(number, place)| describe(number, place.link));
        Ok(report::Ports {
            ports: ports.chain(layout.tunnels.iter().map(tunnel)).collect(),
            free_buffers: self.pool.free_count(),
        })
    }

    pub fn routes(&self) -> report::Routes {
        let router = self.site.router();
        let port_name = |port: usize| Some(router.ports[port].name.clone());
        let mut all: Vec<_> = routes::all(&self.site).collect();
        all.sort_by_key(|(prefix, _)| *prefix);
        let describe = |(prefix, way): (ipnet::Ipv4Net, Way)| {
            let (kind, owner, next_hop, port) = match way {
                Way::Router(number) => ("remote", &self.site.network.routers[number], None, None),
                Way::Gateway(hop) => (
                    "static",
                    router,
                    Some(hop.into()),
                    routes::subnet_of(router, hop).and_then(|(port, _)| port_name(port)),
                ),
                Way::Port(port) => ("connected", router, None, port_name(port)),
                Way::Local => ("local", router, None, None),
            };
            report::Route {
                prefix: prefix.to_string(),
                kind: kind.to_owned(),
                router: owner.name.clone(),
                next_hop,
                port,
            }
        };
        report::Routes { routes: all.into_iter().map(describe).collect() }
    }

    pub fn dag(&self) -> anyhow::Result<report::Dag> {
        let others = || self.site.network.routers.iter().filter(|router| router.id != self.site.router().id);
        let seen = self.each_linecard(true, |linecard, snapshot| {
            let rows: Vec<_> =
                others().map(|router| self.destination(linecard, router, &snapshot.table)).collect();
            (rows, snapshot.table.counts())
        })?;
        let mut dag = report::Dag::default();
        for (rows, counts) in seen {
            dag.destinations.extend(rows);
            dag.reversals += counts.reversals;
            dag.aeos += counts.aeos;
            dag.bounces += counts.bounces;
            dag.unexpected_stamps += counts.unexpected_stamps;
        }
        dag.destinations.sort_by_key(|row| (row.id, row.linecard));
        Ok(dag)
    }

    fn destination(&self, linecard: usize, router: &Router, table: &Table) -> report::Destination {
        let describe = |(link, peer): (LinkId, Peer)| report::DagLink {
            name: match peer {
                Peer::Linecard(other) => format!("linecard:{other}"),
                Peer::Router { link, .. } => self.site.network.link_name(link, self.site.number).to_owned(),
                Peer::Hosts => String::new(),
            },
            direction: match table.directions(router.id).direction(link) {
                Some(Direction::In) => report::Direction::In,
                Some(Direction::Out) => report::Direction::Out,
                None => report::Direction::Detached,
            },
            priority: Some(table.priority(router.id, link).0).filter(|&priority| priority < u64::MAX - 1),
            in_use: table.best(router.id).contains(link),
        };
        report::Destination {
            name: router.name.clone(),
            id: router.id.0,
            linecard,
            links: self.site.layout.chassis.links(linecard).map(describe).collect(),
            reversals: table.reversals(router.id),
            vnode: table.directions(router.id).vnode.into(),
            unreachable: table.is_unreachable(router.id),
            heartbeat_age_ms: self.steering.heartbeat_age_ms(router.id),
        }
    }

    pub fn drops(&self) -> anyhow::Result<report::Drops> {
        let mut total = self.slow_path_drops.lock().clone();
        for drops in self.each_linecard(false, |_, snapshot| snapshot.drops.clone())? {
            total += &drops;
        }
        Ok(report::Drops {
            drops: DropReason::ALL.iter().map(|&reason| (reason.name().to_owned(), total[reason])).collect(),
        })
    }
}
