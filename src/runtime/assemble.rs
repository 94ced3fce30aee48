//! Builds the linecards, with their tables, their fabric and their channels.

use std::time::{Duration, UNIX_EPOCH};

use crossbeam_channel::bounded;
use eddy_dpdk::{Eal, Pool, ring};
use eddy_pipelines::auth::Guard;
use eddy_pipelines::ddc::Table;
use eddy_pipelines::forward::{self, Exit, Forwarder};
use eddy_pipelines::liveness::{Liveness, Timers};
use eddy_pipelines::rules::Rules;
use eddy_pipelines::wire::hello::Endpoint;
use eddy_pipelines::{LinkId, Mac};

use super::camera::Camera;
use super::doorbell::Doorbell;
use super::linecard::{Channels, Linecard, Link, Lossless, Sleeper, Wire};
use super::messages::{COMMAND_QUEUE, Command, EVENT_QUEUE, NEWS_QUEUE, Remote};
use super::ports::Port;
use super::queues::Queues;
use super::slow_path::Inbox;
use super::{Site, planned};
use crate::network::Idle;
use crate::plan::{LinkState, Peer, Survey};

pub const FABRIC_RING: u32 = 1024;

pub struct Parts {
    pub linecards: Vec<Linecard>,
    pub remotes: Vec<Remote>,
    pub cameras: Vec<Camera>,
    pub inbox: Inbox,
}

pub fn linecards(
    site: &Site,
    ports: &[Port],
    queues: Vec<Queues>,
    eal: Eal,
    pool: Pool,
) -> anyhow::Result<Parts> {
    let count = site.layout.linecards.len();
    let doorbells = (0..count).map(|_| Doorbell::new()).collect::<Result<Vec<_>, _>>()?;
    let slow_path = Doorbell::new()?;
    let mut wires = wires(site, queues, eal)?;
    let mut parts = Parts {
        linecards: vec![],
        remotes: vec![],
        cameras: vec![],
        inbox: Inbox { events: vec![], news: vec![], doorbell: slow_path.clone() },
    };
    let rules = site.plan.as_deref().map(|plan| planned::rules(site, plan));
    for (number, table) in first_tables(site).into_iter().enumerate() {
        let (command_sender, commands) = bounded(COMMAND_QUEUE);
        let (events, event_receiver) = bounded(EVENT_QUEUE);
        let (news, news_receiver) = bounded(NEWS_QUEUE);
        let (snapshots, snapshot_receiver) = bounded(1);
        let sleeps = site.router().idle == Idle::Sleep;
        let remote = Remote { commands: command_sender, doorbell: sleeps.then(|| doorbells[number].clone()) };
        let peers = site.layout.chassis.peers(number);
        parts.cameras.push(Camera::new(remote.clone(), snapshot_receiver, peers.len(), table.clone()));

        let mut sleeper = Sleeper::new(doorbells[number].clone(), slow_path.clone());
        let mut links = Vec::new();
        for ((link, &peer), wire) in (0..).map(LinkId).zip(peers).zip(std::mem::take(&mut wires[number])) {
            let port = site.layout.linecards[number].ports.get(link.index()).copied();
            links.push(new_link(site, wire, peer));
            if let Peer::Linecard(other) = peer {
                sleeper.add_fabric_link(link, doorbells[other].clone());
                remote.send(Command::Carrier { link, carrier: true });
            } else if let Some(port) = port {
                sleeper.add_port(ports[port].socket());
            }
        }
        let forwarder = forwarder(site, number, ports, table, rules.clone());
        let lossless = site
            .plan
            .as_ref()
            .filter(|_| site.network.planning.lossless)
            .map(|plan| Lossless::new(number, peers, ports.len(), plan.channels()));
        let channels = Channels { commands, events, news, snapshots };
        parts.linecards.push(
            Linecard::new(
                forwarder,
                links,
                site.layout.splices(&site.network, site.number, number),
                channels,
                sleeps.then_some(sleeper),
                pool,
                eal.clock(),
            )
            .with_lossless(lossless),
        );
        parts.remotes.push(remote);
        parts.inbox.events.push(event_receiver);
        parts.inbox.news.push(news_receiver);
    }
    Ok(parts)
}

/// For each linecard, its ports' queues, its tunnels and then its fabric rings.
fn wires(site: &Site, queues: Vec<Queues>, eal: Eal) -> anyhow::Result<Vec<Vec<Wire>>> {
    let count = site.layout.linecards.len();
    let mut wires: Vec<Vec<Wire>> = (0..count).map(|_| Vec::new()).collect();
    for (place, queues) in site.layout.places.iter().zip(queues) {
        wires[place.linecard].push(Wire::Port(queues));
    }
    for mouth in &site.layout.tunnels {
        let (class, over) = (site.network.tunnels[mouth.tunnel].class, site.layout.places[mouth.port].link);
        wires[mouth.linecard].push(Wire::Tunnel { class, over });
    }
    for a in 0..count {
        for b in a + 1..count {
            let (from_a, to_b) = ring(eal, &format!("fabric{a}-{b}"), FABRIC_RING)?;
            let (from_b, to_a) = ring(eal, &format!("fabric{b}-{a}"), FABRIC_RING)?;
            wires[a].push(Wire::Fabric(from_a, to_a));
            wires[b].push(Wire::Fabric(from_b, to_b));
        }
    }
    Ok(wires)
}

/// Each linecard's part of the DAGs that the file calls for.
fn first_tables(site: &Site) -> Vec<Table> {
    let (network, chassis) = (&site.network, &site.layout.chassis);
    let destinations = site.atlas.id_limit();
    let empty_table = |linecard: usize| {
        let salt = u32::from(site.router().id.0) << 8 | linecard as u32;
        let (links, settings) = (chassis.peers(linecard).len(), &network.settings);
        let mut table = Table::new(destinations, links, salt, settings.reversal, settings.signalling);
        table.set_network_size(network.routers.len() as u32);
        chassis.links(linecard).for_each(|(link, _)| table.set_waiting(link, true));
        table
    };
    let mut tables: Vec<Table> = (0..chassis.linecards()).map(empty_table).collect();
    let all_up = vec![LinkState::Up; site.atlas.link_count];
    let survey = Survey::new(&site.atlas, site.number, &all_up);
    for (destination, homes) in site.atlas.all_destinations() {
        if homes.contains(&site.number) {
            for (linecard, table) in tables.iter_mut().enumerate() {
                table.install_home(destination, chassis.links(linecard).map(|(link, _)| link));
            }
        } else {
            let dag = survey.dag(chassis, homes).unwrap_or_else(|| vec![Vec::new(); tables.len()]);
            tables.iter_mut().zip(dag).for_each(|(table, links)| table.install(destination, links));
        }
    }
    tables
}

fn forwarder(site: &Site, linecard: usize, ports: &[Port], table: Table, rules: Option<Rules>) -> Forwarder {
    let layout = &site.layout;
    let exit = |port: usize| match layout.places[port] {
        place if place.linecard == linecard => Exit::Port(place.link),
        place => Exit::Fabric(layout.chassis.fabric_link(linecard, place.linecard)),
    };
    let exits: Vec<_> = (0..ports.len()).map(exit).collect();
    let mut forwarder = Forwarder::new(site.router().id, site.routes().clone(), table, &exits);
    forwarder.planned = rules.map(|rules| planned::for_linecard(site, rules, exit));
    for link in 0..layout.chassis.peers(linecard).len() {
        let tunnels_port = layout.mouth(linecard, LinkId(link as u16)).map(|mouth| &mouth.port);
        let settings = match layout.linecards[linecard].ports.get(link).or(tunnels_port) {
            Some(&port) => {
                // Until a hello tells it otherwise.
                let neighbor = layout.places[port].far_end.and_then(|end| site.network.port(end).mac);
                forward::Link::new(ports[port].mac, neighbor.unwrap_or(Mac::BROADCAST), ports[port].mtu)
            }
            None => forward::Link::new(Mac::default(), Mac::default(), u16::MAX),
        };
        forwarder.set_link(LinkId(link as u16), settings);
    }
    for &(address, mac) in &site.router().neighbors {
        forwarder.set_neighbor(address, Some(mac));
    }
    forwarder
}

fn new_link(site: &Site, wire: Wire, peer: Peer) -> Link {
    let (network, settings) = (&site.network, &site.network.settings);
    let endpoint = |router: usize, name: &str| Endpoint {
        router: network.routers[router].id,
        port: name.try_into().unwrap_or_default(),
    };
    let ([here, expected], key) = match peer {
        Peer::Hosts => return Link::new(wire, None),
        Peer::Linecard(_) => ([endpoint(site.number, ""); 2], None),
        Peer::Router { link, router, .. } => (
            [site.number, router].map(|end| endpoint(end, network.link_name(link, end))),
            settings.key.as_ref(),
        ),
    };
    let timers =
        settings.hello_interval.map(|interval| Timers { interval, multiplier: settings.hello_multiplier });
    let liveness = Liveness::new(here, expected, timers, fastrand::u32(1..), Duration::ZERO);
    let mut link = Link::new(wire, Some(liveness.with_file(site.digest)));
    let counter = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
    link.guard = key.map(|key| Box::new(Guard::new(&key.secret, here, expected, counter)));
    link
}
