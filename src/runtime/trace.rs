//! One router's part of `eddy trace`. Its linecards take a made-up frame through their real steps, on
//! copies of their tables.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, bail, ensure};
use eddy_pipelines::forward::tunnel::Class;
use eddy_pipelines::forward::{self, Frame, Punt, Verdict};
use eddy_pipelines::wire::{Shim, ethernet, ipv4};
use eddy_pipelines::{Destination, DropReason, LinkId, Mac};

use super::camera::Camera;
use super::inspect::Inspector;
use super::snapshot::{PaperFrame, Rehearsal};
use super::{Site, routes};
use crate::plan::Peer;
use crate::report::{Arrival, Hop, Label, MOST_VISITS, Outcome, Probe, Trace};

/// For a router with no address of its own (RFC 5737).
const SOME_SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const PAYLOAD: usize = 26;
/// A repair can take a packet to and fro across the fabric.
const MOST_HOPS: usize = 64;

/// A frame, at the linecard that is to take it next.
struct Position {
    linecard: usize,
    rehearsal: Rehearsal,
}

/// Follows the last of `arrivals`. Those before it are the packet's earlier visits to this router, which
/// may have reversed links.
pub fn trace(inspector: &Inspector, probe: Probe, arrivals: &[Arrival]) -> anyhow::Result<Trace> {
    let site = &inspector.site;
    ensure!(arrivals.len() <= MOST_VISITS, "a trace comes to a router at most {MOST_VISITS} times");
    let own = routes::addresses(site.router()).next().map_or(SOME_SOURCE, |(_, own)| own.addr());
    let (IpAddr::V4(from), IpAddr::V4(to)) = (probe.from.unwrap_or(own.into()), probe.to) else {
        bail!("only IPv4 is forwarded; give IPv4 addresses");
    };
    let packet = packet(from, to, probe);
    let starts = arrivals.iter().map(|arrival| start(inspector, arrival, from, &packet));
    let starts = starts.collect::<anyhow::Result<Vec<_>>>()?;
    inspector.cameras.borrow(|cameras| {
        for camera in cameras.iter_mut() {
            // A copy of a table does not say which links have yet to come up.
            let film = camera.film()?;
            (0..).map(LinkId).zip(&film.links).for_each(|(id, link)| film.table.set_waiting(id, !link.up));
        }
        let mut last = None;
        for position in starts {
            last = Some(walk(site, cameras, position)?);
        }
        let (hops, outcome) = last.context("the request has no arrival")?;
        Ok(Trace { from: from.into(), hops, outcome })
    })
}

fn packet(from: Ipv4Addr, to: Ipv4Addr, probe: Probe) -> Vec<u8> {
    let mut header = ipv4::header(from, to, probe.protocol, PAYLOAD);
    (header[1], header[10], header[11]) = (probe.dscp << 2, 0, 0);
    let checksum = ipv4::checksum(&header);
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
    [&header[..], probe.ports.map(u16::to_be_bytes).as_flattened(), &[0; PAYLOAD - 4]].concat()
}

fn start(
    inspector: &Inspector,
    arrival: &Arrival,
    source: Ipv4Addr,
    packet: &[u8],
) -> anyhow::Result<Position> {
    let site = &inspector.site;
    let port = arrival.port.as_deref().map(|name| site.port_named(name)).transpose()?;
    let port = port.or_else(|| port_toward(site, source));
    let place = port.map(|port| site.layout.places[port]);
    let label = arrival.label.as_ref().map(|hex| {
        let word = u64::from_str_radix(hex, 16).ok().filter(|_| hex.len() == 2 * Shim::LEN);
        word.map(u64::to_be_bytes).context("a label is 16 hexadecimal digits")
    });
    let label = label.transpose()?;
    let is_link = place.is_some_and(|place| place.far_end.is_some());
    ensure!(label.is_some() || !is_link, "that port is a link, where a packet has a label; add `--label`");
    let mac = port.map_or(Mac::default(), |port| inspector.ports[port].mac);
    let header =
        ethernet::Header::new(mac, mac, if label.is_some() { ethernet::MPLS } else { ethernet::IPV4 });
    let frame = PaperFrame::new(&[&header.0[..], label.as_slice().as_flattened(), packet].concat());
    let rehearsal = Rehearsal { from: place.map(|place| place.link), frame, verdict: None };
    Ok(Position { linecard: place.map_or(0, |place| place.linecard), rehearsal })
}

/// The port by which this router reaches `host`, or else any that faces hosts.
fn port_toward(site: &Site, host: Ipv4Addr) -> Option<usize> {
    let router = site.router();
    let by_route = || {
        let matching = router.routes.iter().filter(|route| route.prefix.contains(&IpAddr::V4(host)));
        routes::subnet_of(
            router,
            routes::ipv4(matching.max_by_key(|route| route.prefix.prefix_len())?.next_hop)?,
        )
    };
    let port = routes::subnet_of(router, host).or_else(by_route).map(|(port, _)| port);
    port.or_else(|| routes::addresses(router).next().map(|(port, _)| port))
}

fn walk(site: &Site, cameras: &mut [Camera], mut position: Position) -> anyhow::Result<(Vec<Hop>, Outcome)> {
    let mut hops = Vec::new();
    while hops.len() < MOST_HOPS {
        let (linecard, from) = (position.linecard, position.rehearsal.from);
        let camera = &mut cameras[linecard];
        let before = camera.film()?.table.counts();
        camera.lend(|film| film.rehearsal = Some(position.rehearsal))?;
        let film = camera.film()?;
        // Or the list of signals would grow, on the linecard's time.
        while film.table.next_signals().is_some() {}
        let Some(Rehearsal { mut frame, verdict: Some(verdict), .. }) = film.rehearsal.take() else {
            bail!("linecard {linecard} gave no verdict");
        };
        let hop = Hop {
            router: site.router().name.clone(),
            linecard,
            arrives: from.map(|link| site.link_name(linecard, link)),
            reverses: film.table.counts().reversals > before.reversals,
            bounces: film.table.counts().bounces > before.bounces,
            ..Hop::default()
        };
        let Verdict::Send(link) = verdict else {
            hops.push(hop);
            return Ok((hops, ending(verdict)));
        };
        let hop =
            Hop { leaves: Some(site.link_name(linecard, link)), label: label(site, frame.bytes()), ..hop };
        match site.layout.chassis.peers(linecard)[link.index()] {
            Peer::Linecard(other) => {
                hops.push(hop);
                let from = Some(site.layout.chassis.fabric_link(other, linecard));
                position = Position { linecard: other, rehearsal: Rehearsal { from, frame, verdict: None } };
            }
            Peer::Hosts => {
                hops.push(hop);
                return Ok((hops, Outcome::Delivered));
            }
            Peer::Router { link, router, .. } => {
                let port = Some(site.network.link_name(link, router).to_owned());
                let arrival = Arrival { port, label: hop.label.as_ref().map(|label| label.hex.clone()) };
                hops.push(Hop { peer: Some(site.end_name(link, router)), ..hop });
                return Ok((
                    hops,
                    Outcome::Continues { router: site.network.routers[router].name.clone(), arrival },
                ));
            }
        }
    }
    Ok((hops, Outcome::Circling))
}

fn ending(verdict: Verdict) -> Outcome {
    let reason = match verdict {
        Verdict::Punt(Punt::ForRouter) => return Outcome::Local,
        Verdict::Punt(Punt::Unresolved(next_hop)) => {
            return Outcome::Unresolved { next_hop: next_hop.into() };
        }
        Verdict::Punt(punt) => punt.drop_reason(),
        Verdict::Drop(reason) => Some(reason),
        Verdict::Send(_) | Verdict::Control => None,
    };
    Outcome::Dropped { reason: reason.unwrap_or(DropReason::BadLabel).name().to_owned() }
}

fn label(site: &Site, frame: &[u8]) -> Option<Label> {
    const CLASS_AT: usize = ethernet::LEN + 3;
    let mut start = *frame.first_chunk::<{ ethernet::LEN + Shim::LEN }>()?;
    let hex = start[ethernet::LEN..].iter().map(|byte| format!("{byte:02x}")).collect();
    // Every class has the layout of DDC's label.
    let class = std::mem::take(&mut start[CLASS_AT]);
    let shim = forward::label(&start)?;
    let (bits, flow) = (shim.stamp().bits(), shim.flow().bits());
    let is_planned = (1..128).contains(&class);
    let class = match class {
        0 => "ddc".to_owned(),
        1..126 => format!("tree {}", class - 1),
        126 => "static".to_owned(),
        127 => format!("route {}", flow >> 9 << 8 | flow & 0xff),
        128.. => format!("tunnel {}", tunnel_name(site, frame).unwrap_or("unknown")),
    };
    let destination = router_name(site, shim.destination());
    Some(Label {
        hex,
        destination,
        class,
        stamp: (!is_planned).then_some(bits),
        channel: is_planned.then_some(bits),
    })
}

/// A class names just one of the tunnels that touch a router.
fn tunnel_name<'a>(site: &'a Site, frame: &[u8]) -> Option<&'a str> {
    let mut of_class = site.network.tunnels.iter().filter(|tunnel| Some(tunnel.class) == Class::of(frame));
    let is_here = |hop: &crate::network::Hop| [hop.from.router, hop.to.router].contains(&site.number);
    Some(&of_class.find(|tunnel| tunnel.path.iter().any(is_here))?.name)
}

fn router_name(site: &Site, id: Destination) -> String {
    let router = site.network.routers.iter().find(|router| router.id == id);
    router.map_or_else(|| format!("id {}", id.0), |router| router.name.clone())
}
