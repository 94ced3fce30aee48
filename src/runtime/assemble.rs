//! Puts linecards together: their fittings, their fabric and their channels.

use std::collections::HashMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};
use eddy_dpdk::{Eal, Pool, ring};
use eddy_pipelines::{LinkId, LinkSet};

use super::fitting;
use super::fitting::planned;
use super::inspect::camera::Camera;
use super::linecard::doorbell::Doorbell;
use super::linecard::film::Film;
use super::linecard::messages::{COMMAND_QUEUE, Command, NEWS_QUEUE, NOTICE_QUEUE, Remote};
use super::linecard::{Channels, Fitting, Linecard, Lossless, Sleeper, Wire};
use super::ports::Port;
use super::site::Site;
use super::site::layout::Seat;
use super::slow_path::Contact;
use crate::network::Idle;

pub const FABRIC_RING: u32 = 1024;
const REFIT_PATIENCE: Duration = Duration::from_secs(10);

pub struct Assembly {
    pub eal: Eal,
    pub pool: Pool,
    pub slow_path: Doorbell,
    /// One for each linecard, and for any that a reload would have added had it not been refused.
    doorbells: Vec<Doorbell>,
    /// Each with the channel on which it returns its old fitting.
    linecards: Vec<(Remote, Receiver<Box<Fitting>>)>,
}

/// By linecard and link.
type Wires = HashMap<(usize, LinkId), Wire>;

impl Assembly {
    pub fn new(eal: Eal, pool: Pool) -> anyhow::Result<Self> {
        Ok(Self { eal, pool, slow_path: Doorbell::new()?, doorbells: Vec::new(), linecards: Vec::new() })
    }

    pub fn remotes(&self) -> Vec<Remote> {
        self.linecards.iter().map(|(remote, _)| remote.clone()).collect()
    }

    /// One for each linecard. `opened` has each port's wires, by lane, or none if linecards have them already.
    pub fn fittings(
        &mut self,
        site: &Site,
        ports: &[Port],
        opened: Vec<Vec<Wire>>,
    ) -> anyhow::Result<Vec<Fitting>> {
        while self.doorbells.len() < site.layout.linecards.len() {
            self.doorbells.push(Doorbell::new()?);
        }
        let (mut wires, is_start) = (self.new_wires(site, opened)?, self.linecards.is_empty());
        let rules = site.plan.as_deref().map(|plan| planned::rules(site, plan));
        let fit = |(number, table)| {
            let mut sleeper = Sleeper::new(Doorbell::clone(&self.doorbells[number]), self.slow_path.clone());
            let lane = site.layout.lane(number);
            for (lane, other) in site.layout.sharers(number).enumerate().filter(|&(_, other)| other != number)
            {
                sleeper.add_lane(lane, self.doorbells[other].clone());
            }
            let (mut links, mut kept) = (Vec::new(), LinkSet::EMPTY);
            for (id, &peer) in (0..).map(LinkId).zip(site.layout.chassis.peers(number)) {
                let (seat, wire) = (site.layout.seat(number, id), wires.remove(&(number, id)));
                match *seat {
                    Seat::Port(port) => sleeper.add_port(id, ports[port].socket(lane.index())),
                    Seat::Fabric(other) => sleeper.add_fabric_link(id, self.doorbells[other].clone()),
                    Seat::Tunnel(_) | Seat::Vacated(_) | Seat::Free => {}
                }
                kept.set(
                    id,
                    matches!((seat, &wire), (Seat::Port(_) | Seat::Fabric(_), None) | (Seat::Tunnel(_), _)),
                );
                links.push(fitting::link(site, wire.unwrap_or(Wire::Nothing), peer, lane, is_start));
            }
            Fitting {
                forwarder: fitting::forwarder(site, number, ports, table, rules.clone()),
                links,
                kept,
                splices: site.layout.splices(&site.network, site.number, number),
                sleeper: (site.router().idle == Idle::Sleep).then_some(sleeper),
            }
        };
        Ok(fitting::tables(site, is_start).into_iter().enumerate().map(fit).collect())
    }

    fn new_wires(&self, site: &Site, opened: Vec<Vec<Wire>>) -> anyhow::Result<Wires> {
        let (layout, mut wires) = (&site.layout, Wires::new());
        for (place, opened) in layout.places.iter().zip(opened) {
            wires.extend(layout.sharers(place.linecard).map(|linecard| (linecard, place.link)).zip(opened));
        }
        for mouth in &layout.tunnels {
            let (class, over) = (site.network.tunnels[mouth.tunnel].class, layout.places[mouth.port].link);
            for linecard in layout.sharers(mouth.linecard) {
                wires.insert((linecard, mouth.link), Wire::Tunnel { class, over });
            }
        }
        for b in self.linecards.len()..layout.linecards.len() {
            for a in (0..b).filter(|&a| layout.lane(a) == layout.lane(b)) {
                let (from_a, to_b) = ring(self.eal, FABRIC_RING)?;
                let (from_b, to_a) = ring(self.eal, FABRIC_RING)?;
                wires.insert((a, layout.chassis.fabric_link(a, b)), Wire::Fabric(from_a, to_a));
                wires.insert((b, layout.chassis.fabric_link(b, a)), Wire::Fabric(from_b, to_b));
            }
        }
        Ok(wires)
    }

    /// Makes the next linecard, which has yet to be started.
    pub fn add_linecard(&mut self, site: &Site, fitting: Fitting) -> (Linecard, Camera, Contact) {
        let number = self.linecards.len();
        let (command_sender, commands) = bounded(COMMAND_QUEUE);
        let (notices, notice_receiver) = bounded(NOTICE_QUEUE);
        let (news, news_receiver) = bounded(NEWS_QUEUE);
        let (films, film_receiver) = bounded(1);
        let (fittings, fitting_receiver) = bounded(1);
        let doorbell = fitting.sleeper.as_ref().map(|_| self.doorbells[number].clone());
        let remote = Remote { commands: command_sender, doorbell };
        self.linecards.push((remote.clone(), fitting_receiver));

        let camera = Camera::new(remote.clone(), film_receiver, Film::of(&fitting));
        let (peers, ports) = (site.layout.chassis.peers(number), site.router().ports.len());
        let lossless = site.plan.as_ref().filter(|_| site.network.planning.lossless);
        let lossless = lossless.map(|plan| Lossless::new(number, peers, ports, plan.channels()));
        let channels = Channels { commands, notices, news, films, fittings };
        let linecard = Linecard::new(fitting, lossless, channels, self.pool, self.eal.clock());
        (linecard, camera, Contact { remote, notices: notice_receiver, news: news_receiver })
    }

    pub fn send_fitting(&self, linecard: usize, fitting: Fitting) {
        let (remote, returned) = &self.linecards[linecard];
        // One that came too late for the last reload would leave no room.
        drop(returned.try_recv());
        remote.send(Command::Refit(Box::new(fitting)));
    }

    /// Waits until the first `count` linecards have changed over, and closes the ports that they gave up.
    pub fn drop_old_fittings(&self, count: usize) {
        let wait = |(_, returned): &(_, Receiver<_>)| {
            let deadline = Instant::now() + REFIT_PATIENCE;
            while returned.is_empty() && Instant::now() < deadline {
                sleep(Duration::from_micros(200));
            }
            returned.try_recv()
        };
        // None before all have come, since one lane may have to send the last frames of another.
        drop(self.linecards[..count].iter().map(wait).collect::<Vec<_>>());
    }
}
