//! A plan, compiled to the router's own [`Rules`].

use std::collections::HashMap;
use std::fmt;
use std::sync::OnceLock;

use eddy_pipelines::Destination;
use eddy_pipelines::rules::{Cursor, Key, Rules, Step};
use eddy_pipelines::wire::Flow;

use super::Wiring;
use crate::plan::Plan;

/// Each [`Rules`] here holds one destination, so that runs can share it.
const ONLY: Destination = Destination(0);

type Lazy<T> = Box<[OnceLock<T>]>;

/// The rules of an intact network. All runs share them, and each is compiled when first needed.
pub struct Playbook {
    plan: Box<dyn Plan>,
    /// By destination and router.
    rules: Lazy<Lazy<Box<Rules>>>,
}

impl Playbook {
    pub fn new(wiring: &Wiring, plan: Box<dyn Plan>) -> Self {
        Self { plan, rules: lazy(wiring.routers()) }
    }

    pub fn channels(&self) -> u8 {
        self.plan.channels()
    }

    fn rules(&self, wiring: &Wiring, router: usize, destination: usize) -> &Rules {
        self.rules[destination].get_or_init(|| lazy(wiring.routers()))[router].get_or_init(|| {
            let mut rules =
                Rules::new(self.plan.key(), 1, wiring.adjacent[router].len(), wiring.salt(router, 0));
            rules.install(ONLY, &self.plan.rules(router, destination));
            Box::new(rules)
        })
    }
}

fn lazy<T>(length: usize) -> Lazy<T> {
    (0..length).map(|_| OnceLock::new()).collect()
}

impl fmt::Debug for Playbook {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "plan {:08x}", self.plan.digest())
    }
}

/// What a planned packet carries.
#[derive(Clone, Copy, Debug)]
pub struct Label {
    /// A router.
    pub destination: usize,
    flow: Flow,
    channel: u8,
    tag: u16,
    /// Links between routers.
    pub hops: usize,
}

impl Label {
    pub fn new(destination: usize, flow: Flow) -> Self {
        Self { destination, flow, channel: 0, tag: 0, hops: 0 }
    }

    pub fn after(self, Step { channel, tag, .. }: Step) -> Self {
        Self { channel, tag, hops: self.hops + 1, ..self }
    }
}

/// How a packet came to a linecard.
#[derive(Clone, Copy, Debug)]
pub enum Origin {
    Host,
    /// Numbered in file order.
    Link(usize),
    Fabric(Cursor),
}

/// Every linecard's rules in one run. A linecard has all of its router's, but knows only of its own
/// dead ports.
pub struct Tables<'a> {
    wiring: &'a Wiring,
    playbook: &'a Playbook,
    /// By linecard. The others need no rules of their own.
    damaged: HashMap<usize, Damaged>,
}

#[derive(Default)]
struct Damaged {
    dead_ports: Vec<u16>,
    /// By destination.
    rules: HashMap<usize, Rules>,
}

impl<'a> Tables<'a> {
    pub fn new(wiring: &'a Wiring, playbook: &'a Playbook) -> Self {
        Self { wiring, playbook, damaged: HashMap::new() }
    }

    pub fn fail(&mut self, linecard: usize, link: usize) {
        let port = port_of(self.wiring, self.wiring.linecards[linecard].router, link);
        let damaged = self.damaged.entry(linecard).or_default();
        damaged.dead_ports.push(port);
        damaged.rules.values_mut().for_each(|rules| _ = rules.set_live(port, false));
    }

    /// `None` if the packet has run out of steps, or is in a loop.
    pub fn choose(&mut self, linecard: usize, origin: Origin, label: Label) -> Option<(Step, Cursor)> {
        let router = self.wiring.linecards[linecard].router;
        let intact = self.playbook.rules(self.wiring, router, label.destination);
        let rules = match self.damaged.get_mut(&linecard) {
            None => intact,
            Some(Damaged { dead_ports, rules }) => rules.entry(label.destination).or_insert_with(|| {
                let mut rules = intact.clone();
                dead_ports.iter().for_each(|&port| _ = rules.set_live(port, false));
                rules
            }),
        };
        let cursor = match origin {
            Origin::Host => rules.first(ONLY, label.flow)?,
            Origin::Link(_) if label.hops > 4 * self.wiring.links() => return None,
            Origin::Link(link) if rules.key() == Key::Input => {
                rules.arrival(ONLY, label.channel, port_of(self.wiring, router, link))?
            }
            Origin::Link(_) => rules.arrival(ONLY, label.channel, label.tag)?,
            Origin::Fabric(cursor) => cursor,
        };
        rules.choose(cursor, label.flow)
    }
}

fn port_of(wiring: &Wiring, router: usize, link: usize) -> u16 {
    wiring.adjacent[router].partition_point(|adjacency| adjacency.link < link) as u16
}
