//! Changes a running linecard over to a new network file, between two bursts.

use std::mem::swap;
use std::time::Duration;

use eddy_pipelines::forward::Forwarder;
use eddy_pipelines::forward::tunnel::Splices;
use eddy_pipelines::{LinkId, LinkSet};

use super::{Linecard, Link, Sleeper, Wire};

/// The parts of a linecard that come from the network file. Another thread makes them and drops them.
pub struct Fitting {
    pub forwarder: Forwarder,
    /// No fewer than the linecard has.
    pub links: Vec<Link>,
    /// Those whose wire the linecard has already, and all tunnels.
    pub kept: LinkSet,
    pub splices: Splices,
    pub sleeper: Option<Sleeper>,
}

impl Linecard {
    pub(super) fn refit(&mut self, mut new: Box<Fitting>) {
        let stays = |id: &LinkId| {
            self.links.get(id.index()).is_some_and(|old| old.leads_where(&new.links[id.index()]))
        };
        let staying: LinkSet = new.kept.iter().filter(stays).collect();
        for id in self.link_ids().filter(|&id| !staying.contains(id)) {
            self.judge(id, |liveness, _| liveness.remove());
        }
        // Among these frames are the hellos that tell neighbours of it.
        self.fill_tunnels();
        self.transmit();

        new.forwarder.inherit(&mut self.forwarder, staying);
        for (id, (old, link)) in self.link_ids().zip(self.links.iter_mut().zip(&mut new.links)) {
            if staying.contains(id) {
                swap(old, link);
                link.liveness.iter_mut().zip(&old.liveness).for_each(|(kept, new)| kept.take_settings(new));
            } else if new.kept.contains(id) && matches!(link.wire, Wire::Nothing) {
                link.inherit_port(old);
            }
        }
        if let Some((old, sleeper)) = self.sleeper.as_mut().zip(new.sleeper.as_mut()) {
            new.kept.iter().for_each(|id| sleeper.swap_socket(id, old));
        }
        swap(&mut self.forwarder, &mut new.forwarder);
        swap(&mut self.links, &mut new.links);
        swap(&mut self.splices, &mut new.splices);
        swap(&mut self.sleeper, &mut new.sleeper);
        self.connect();
        // There is one fitting at a time, and room for one.
        let _ = self.channels.fittings.try_send(new);
    }

    /// Tells new parts how the links stand.
    pub(super) fn connect(&mut self) {
        let is_tunnel = |id: &LinkId| matches!(self.links[id.index()].wire, Wire::Tunnel { .. });
        (self.tunnels, self.next_timer) = (self.link_ids().filter(is_tunnel).collect(), Duration::ZERO);
        self.plain = self.link_ids().filter(|id| self.forwarder.plain[id.index()].is_some()).collect();
        self.has_lanes = self.links.iter().any(|link| matches!(link.wire, Wire::Lane(_)));
        for id in self.link_ids() {
            let link = &self.links[id.index()];
            self.forwarder.planned.iter_mut().for_each(|planned| planned.set_live(id, link.is_up()));
            let carrier = match link.wire {
                Wire::Fabric(..) => true,
                Wire::Tunnel { over, .. } => self.links[over.index()].is_up(),
                _ => link.carrier,
            };
            self.set_carrier(id, carrier);
        }
    }
}
