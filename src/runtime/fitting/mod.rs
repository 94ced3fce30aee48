//! Works out a linecard's tables and links from the network file.

pub mod planned;
pub mod streams;

use std::time::{Duration, UNIX_EPOCH};

use eddy_pipelines::auth::Guard;
use eddy_pipelines::ddc::{Guesses, Table};
use eddy_pipelines::forward::{self, Exit, Forwarder, Plain};
use eddy_pipelines::liveness::{Liveness, Timers};
use eddy_pipelines::rules::Rules;
use eddy_pipelines::shares::Shares;
use eddy_pipelines::wire::hello::Endpoint;
use eddy_pipelines::wire::{Lane, Shim};
use eddy_pipelines::{LinkId, Mac};

use super::linecard::{Link, Wire};
use super::ports::Port;
use super::site::Site;
use super::site::layout::Seat;
use crate::network::Header;
use crate::plan::{LinkState, Peer, Survey};

/// One for each linecard. At the start, they hold the DAGs that the file calls for. Later they have no
/// links: each inherits those of the table before it, and AEOs attach what is new.
pub fn tables(site: &Site, is_start: bool) -> Vec<Table> {
    let (network, chassis) = (&site.network, &site.layout.chassis);
    let first_links = |linecard| chassis.links(linecard).map(|(link, _)| link).filter(move |_| is_start);
    let empty_table = |linecard: usize| {
        let salt = eddy_pipelines::wire::salt(site.router().id.0.into(), linecard);
        let (links, settings) = (chassis.peers(linecard).len(), &network.settings);
        let mut table =
            Table::new(site.atlas.id_limit(), links, salt, settings.reversal, settings.signalling);
        table.set_network_size(network.routers.len() as u32);
        if settings.backups {
            table.spare_reversals();
        }
        first_links(linecard).for_each(|link| table.set_waiting(link, true));
        table
    };
    let mut tables: Vec<Table> = (0..chassis.linecards()).map(empty_table).collect();
    let all_up = vec![LinkState::Up; site.atlas.link_count];
    let survey = is_start.then(|| Survey::new(&site.atlas, site.number, &all_up));
    for (destination, homes) in site.atlas.all_destinations() {
        if homes.contains(&site.number) {
            for (linecard, table) in tables.iter_mut().enumerate() {
                table.install_home(destination, first_links(linecard));
            }
        } else {
            let dag = survey.as_ref().and_then(|survey| survey.dag(chassis, destination, homes));
            let dag = dag.unwrap_or_else(|| vec![Vec::new(); tables.len()]);
            tables.iter_mut().zip(dag).for_each(|(table, links)| table.install(destination, links));
        }
    }
    tables
}

pub fn forwarder(
    site: &Site,
    linecard: usize,
    ports: &[Port],
    table: Table,
    rules: Option<Rules>,
) -> Forwarder {
    let layout = &site.layout;
    let exit = |port: usize| match layout.holder(port, linecard) {
        holder if holder == linecard => Exit::Port(layout.places[port].link),
        holder => Exit::Fabric(layout.chassis.fabric_link(linecard, holder)),
    };
    let exits: Vec<_> = (0..ports.len()).map(exit).collect();
    let mut forwarder = Forwarder::new(site.router().id, site.routes().clone(), table, &exits);
    forwarder.planned = rules.map(|rules| planned::for_linecard(site, rules, exit));
    forwarder.streams = streams::for_linecard(site, linecard);
    let destinations = || site.atlas.all_destinations().map(|(destination, _)| destination).collect();
    forwarder.shares = site.network.balancing.map(|settings| Shares::new(destinations(), settings.sensitive));
    for (link, &peer) in layout.chassis.peers(linecard).iter().enumerate() {
        forwarder.plain[link] = plain(site, peer);
        // The label has gone by the time that a frame leaves.
        let spare = if forwarder.plain[link].is_some() { Shim::LEN as u16 } else { 0 };
        let port = match *layout.seat(linecard, LinkId(link as u16)) {
            Seat::Port(port) => Some(port),
            _ => layout.mouth(linecard, LinkId(link as u16)).map(|mouth| mouth.port),
        };
        let settings = match port {
            Some(port) => {
                let far_end = layout.places[port].far_end;
                // Until a hello tells it otherwise.
                let neighbor = far_end.and_then(|end| site.network.port(end).mac).unwrap_or(Mac::BROADCAST);
                // Hosts see no lanes.
                let lane = far_end.map_or(Lane::ONLY, |_| layout.lane(linecard));
                forward::Link::new(
                    lane.address(ports[port].mac),
                    lane.address(neighbor),
                    ports[port].mtu + spare,
                )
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

fn plain(site: &Site, peer: Peer) -> Option<Plain> {
    let Peer::Router { link, .. } = peer else { return None };
    match site.network.links.get(link)?.header {
        Header::Label => None,
        Header::Mac => Some(Plain::Mac),
        Header::Vlan { first } => Some(Plain::Vlan(first)),
        Header::None { timeout } => Some(Plain::Nowhere(Guesses::new(site.atlas.id_limit(), timeout))),
    }
}

pub fn link(site: &Site, wire: Wire, peer: Peer, lane: Lane, is_start: bool) -> Link {
    let (network, settings) = (&site.network, &site.network.settings);
    let endpoint = |router: usize, name: &str| Endpoint {
        router: network.routers[router].id,
        port: name.try_into().unwrap_or_default(),
        lane,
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
    let liveness = if is_start { liveness } else { liveness.added_late() };
    let mut link = Link::new(wire, Some(liveness.with_file(site.digest)));
    let counter = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
    link.guard = key.map(|key| Box::new(Guard::new(&key.secret, here, expected, counter)));
    link
}
