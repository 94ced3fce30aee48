//! Which core serves which port.

use std::fmt;

use anyhow::{Context, ensure};
use eddy_pipelines::LinkId;
use eddy_pipelines::forward::MAX_LINKS;
use eddy_pipelines::forward::tunnel::Splices;

use crate::network::{End, Idle, Network};
use crate::plan::{Chassis, Peer};

pub struct Layout {
    pub linecards: Vec<Slot>,
    pub chassis: Chassis,
    /// Indexed like the router's ports.
    pub places: Vec<Place>,
    /// The tunnels that end at this router.
    pub tunnels: Vec<Mouth>,
    pub slow_path_core: Option<usize>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Slot {
    /// `None` is not pinned.
    pub core: Option<usize>,
    /// The router's ports that are this linecard's first links.
    pub ports: Vec<usize>,
}

#[derive(Clone, Copy)]
pub struct Place {
    pub linecard: usize,
    pub link: LinkId,
    /// The other end, if the port is a link.
    pub far_end: Option<End>,
}

/// This router's end of a tunnel. It is on the linecard that has the tunnel's port.
#[derive(Clone, Copy)]
pub struct Mouth {
    /// In `Network::tunnels`.
    pub tunnel: usize,
    pub port: usize,
    pub linecard: usize,
    pub link: LinkId,
    pub far_router: usize,
}

pub fn usable_cores() -> anyhow::Result<Vec<usize>> {
    let cores = core_affinity::get_core_ids().filter(|cores| !cores.is_empty());
    Ok(cores.context("cannot read which cores this process may use")?.iter().map(|core| core.id).collect())
}

impl Layout {
    pub fn new(network: &Network, number: usize, usable: &[usize]) -> anyhow::Result<Self> {
        let router = &network.routers[number];
        ensure!(!router.ports.is_empty(), "router {} has no ports; give it one", router.name);
        let named: Vec<usize> = router.ports.iter().filter_map(|port| port.core).collect();
        for &core in named.iter().chain(&router.slow_path_core) {
            // A core that is isolated from the scheduler is not in `usable`, and is the best kind.
            let is_online =
                || std::path::Path::new(&format!("/sys/devices/system/cpu/cpu{core}/topology")).exists();
            ensure!(
                usable.contains(&core) || is_online(),
                "this machine has no core {core}; use one of {usable:?}"
            );
        }
        let spare: Vec<usize> = usable.iter().copied().filter(|core| !named.contains(core)).collect();
        let polls = router.idle == Idle::Poll;
        let slow_path_core = router.slow_path_core.or(polls.then(|| *spare.first().unwrap_or(&usable[0])));

        let spare: Vec<usize> = spare.into_iter().filter(|&core| Some(core) != slow_path_core).collect();
        let shared =
            [&spare[..], &named, usable].into_iter().find(|cores| !cores.is_empty()).unwrap_or(usable);
        let mut turns = shared.iter().copied().cycle();
        let mut linecards: Vec<Slot> = Vec::new();
        for (port, settings) in router.ports.iter().enumerate() {
            let core = settings.core.or_else(|| polls.then(|| turns.next()).flatten());
            match linecards.iter_mut().find(|slot| slot.core == core) {
                Some(slot) => slot.ports.push(port),
                None => linecards.push(Slot { core, ports: vec![port] }),
            }
        }

        let mut places = vec![Place { linecard: 0, link: LinkId(0), far_end: None }; router.ports.len()];
        let (mut peers, mut tunnels) = (Vec::new(), Vec::new());
        for (linecard, slot) in linecards.iter().enumerate() {
            let peer_at = |(link, &port): (u16, &usize)| {
                let joined = network.link_at(End { router: number, port });
                places[port] = Place { linecard, link: LinkId(link), far_end: joined.map(|(_, end)| end) };
                joined.map_or(Peer::Hosts, |(link, end)| Peer::Router {
                    link,
                    router: end.router,
                    cost: network.links[link].cost,
                })
            };
            let mut own: Vec<Peer> = (0..).zip(&slot.ports).map(peer_at).collect();
            for (tunnel, settings) in network.tunnels.iter().enumerate() {
                let [a, b] = settings.ends();
                let (End { router, port }, far) = if a.router == number { (a, b) } else { (b, a) };
                if router == number && slot.ports.contains(&port) {
                    tunnels.push(Mouth {
                        tunnel,
                        port,
                        linecard,
                        link: LinkId(own.len() as u16),
                        far_router: far.router,
                    });
                    own.push(Peer::Router {
                        link: network.links.len() + tunnel,
                        router: far.router,
                        cost: settings.cost,
                    });
                }
            }
            let links = own.len() + linecards.len() - 1;
            ensure!(
                links <= MAX_LINKS,
                "a linecard would have {links} ports, tunnels and fabric links, and the limit is {MAX_LINKS}; \
                 share the ports out differently with `core`"
            );
            peers.push(own);
        }
        Ok(Self { linecards, chassis: Chassis::new(peers), places, tunnels, slow_path_core })
    }

    pub fn mouth(&self, linecard: usize, link: LinkId) -> Option<&Mouth> {
        self.tunnels.iter().find(|mouth| (mouth.linecard, mouth.link) == (linecard, link))
    }

    /// What a linecard of router `number` does with the frames of each tunnel.
    pub fn splices(&self, network: &Network, number: usize, linecard: usize) -> Splices {
        let mut splices = Splices::default();
        for mouth in self.tunnels.iter().filter(|mouth| mouth.linecard == linecard) {
            splices.join(network.tunnels[mouth.tunnel].class, [self.places[mouth.port].link, mouth.link]);
        }
        let toward = |place: Place| match place.linecard {
            other if other != linecard => self.chassis.fabric_link(linecard, other),
            _ => place.link,
        };
        for tunnel in &network.tunnels {
            for hops in tunnel.path.windows(2).filter(|hops| hops[0].to.router == number) {
                let places = [hops[0].to, hops[1].from].map(|end| self.places[end.port]);
                if places.iter().any(|place| place.linecard == linecard) {
                    splices.join(tunnel.class, places.map(toward));
                }
            }
        }
        splices
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place =
            |core: Option<usize>| core.map_or("not pinned".to_owned(), |core| format!("on core {core}"));
        for (number, slot) in self.linecards.iter().enumerate() {
            write!(out, "linecard {number} {}, ", place(slot.core))?;
        }
        write!(out, "slow path {}", place(self.slow_path_core))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cores(
        idle: &str,
        ports: &[Option<usize>],
        usable: &[usize],
    ) -> anyhow::Result<(Vec<Slot>, Option<usize>)> {
        let mut text = format!("[routers.r]\nid = 1\nidle = \"{idle}\"\n");
        for (number, core) in ports.iter().enumerate() {
            let core = core.map_or(String::new(), |core| format!(", core = {core}"));
            text += &format!("ports.p{number} = {{ interface = \"eth{number}\"{core} }}\n");
        }
        let layout = Layout::new(&Network::parse(&text, "net.toml".as_ref())?, 0, usable)?;
        Ok((layout.linecards, layout.slow_path_core))
    }

    fn slot(core: Option<usize>, ports: &[usize]) -> Slot {
        Slot { core, ports: ports.to_vec() }
    }

    #[test]
    fn a_polling_router_gives_each_port_a_core_as_far_as_they_go() {
        let shared_out = vec![slot(Some(1), &[0, 2]), slot(Some(2), &[1])];
        assert_eq!(cores("poll", &[None; 3], &[0, 1, 2]).unwrap(), (shared_out, Some(0)));
        assert_eq!(cores("poll", &[None; 2], &[4]).unwrap(), (vec![slot(Some(4), &[0, 1])], Some(4)));
        assert_eq!(
            cores("poll", &[Some(0), None], &[0, 1]).unwrap(),
            (vec![slot(Some(0), &[0, 1])], Some(1))
        );
    }

    #[test]
    fn a_sleeping_router_pins_only_what_the_file_names() {
        let slots = vec![slot(None, &[0, 2]), slot(Some(1), &[1])];
        assert_eq!(cores("sleep", &[None, Some(1), None], &[0, 1]).unwrap(), (slots, None));
    }

    #[test]
    fn refuses_a_missing_core_and_an_overfull_linecard() {
        assert!(cores("poll", &[Some(1023)], &[0]).unwrap_err().to_string().contains("no core 1023"));
        assert!(cores("sleep", &[None; 65], &[0]).unwrap_err().to_string().contains("limit is 64"));
    }
}
