//! DDC, by the router's own tables: one for each linecard.

use std::collections::HashMap;
use std::time::Duration;

use eddy_pipelines::ddc::{Guesses, Hop, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::wire::{Flow, Shim};
use eddy_pipelines::{Destination, DropReason, LinkId};

use crate::network::Header;
use crate::plan::{Atlas, Height, LinkState, Survey};
use crate::sim::scheme::{Scheme, Turn};
use crate::sim::wiring::{End, Linecard};
use crate::sim::{Nanos, Routes, Wiring};

const TICK: Nanos = eddy_pipelines::ddc::TICK.as_nanos() as Nanos;

#[derive(Clone, Copy, Debug, Default)]
pub struct DdcOptions {
    pub reversal: Reversal,
    pub signalling: Signalling,
    /// How long a change takes to reach a table. Packets meanwhile follow the old one.
    pub fib_delay: Nanos,
}

pub struct Ddc<'a, const WORDS: usize> {
    wiring: &'a Wiring,
    destinations: &'a [Routes],
    options: DdcOptions,
    has_backups: bool,
    /// For the links that have no header, by linecard.
    guesses: HashMap<(usize, LinkId), Guesses>,
    /// Each is built when it is first needed: most linecards never hear of a failure.
    linecards: Vec<Option<Box<State<WORDS>>>>,
}

struct State<const WORDS: usize> {
    table: Table<WORDS>,
    next_tick: Nanos,
}

pub struct Carried {
    shim: Shim,
    ttl: u8,
}

/// Something that changes a table.
pub enum Update {
    Packet(Destination, Option<(LinkId, Stamp)>),
    Signal(Destination, LinkId, Stamp),
    Failure(LinkId),
}

impl<'a, const WORDS: usize> Ddc<'a, WORDS> {
    pub fn new(wiring: &'a Wiring, destinations: &'a [Routes], options: DdcOptions) -> Self {
        let linecards = wiring.linecards.iter().map(|_| None).collect();
        Self { wiring, destinations, options, has_backups: false, guesses: HashMap::new(), linecards }
    }

    pub fn with_backups(self, has_backups: bool) -> Self {
        Self { has_backups, ..self }
    }

    fn header_of(&self, turn: &Turn<Self>, link: LinkId) -> Header {
        let number = (!self.wiring.headers.is_empty())
            .then(|| self.wiring.across(End { linecard: turn.linecard, link }).1);
        number.flatten().map_or(Header::Label, |number| self.wiring.headers[number])
    }

    fn guesses(&mut self, turn: &Turn<Self>, link: LinkId) -> Option<&mut Guesses> {
        let Header::None { timeout } = self.header_of(turn, link) else { return None };
        Some(
            self.guesses
                .entry((turn.linecard, link))
                .or_insert_with(|| Guesses::new(self.destinations.len(), timeout)),
        )
    }

    /// Gives a packet that has come as plain IP a new label.
    fn relabel(&mut self, turn: &Turn<Self>, link: LinkId, packet: &mut Carried) -> Result<(), DropReason> {
        packet.ttl = Some(packet.ttl - 1).filter(|&ttl| ttl > 0).ok_or(DropReason::TtlExpired)?;
        let (destination, now) = (packet.shim.destination(), Duration::from_nanos(turn.now));
        let directions = self.table(turn).directions(destination).clone();
        let guess =
            self.guesses(turn, link).map(|guesses| guesses.stamp(destination, &directions, link, now));
        packet.shim = Shim::new(destination, guess.unwrap_or(packet.shim.stamp()), packet.shim.flow());
        Ok(())
    }

    fn table(&mut self, turn: &Turn<Self>) -> &mut Table<WORDS> {
        let state = self.linecards[turn.linecard].get_or_insert_with(|| {
            let mut table = first_table(self.wiring, turn.linecard, self.destinations, self.options);
            if self.has_backups {
                table.spare_reversals();
            }
            Box::new(State { table, next_tick: TICK })
        });
        if turn.now >= state.next_tick {
            state.table.tick();
            state.next_tick = turn.now + TICK;
        }
        &mut state.table
    }

    fn update(&mut self, turn: &mut Turn<Self>, update: Update) {
        match self.options.fib_delay {
            0 => self.wake(turn, update),
            delay => turn.wake_after(delay, update),
        }
    }

    fn step(
        &mut self,
        turn: &mut Turn<Self>,
        destination: Destination,
        from: Option<(LinkId, Stamp)>,
        flow: Flow,
    ) -> Result<Hop, DropReason> {
        let table = self.table(turn);
        let before = table.counts();
        let hop = match from {
            Some((link, stamp)) => table.forward(destination, link, stamp, flow),
            None => table.originate(destination, flow),
        };
        if table.counts().reversals > before.reversals {
            turn.remark = Some("reverses");
        } else if table.counts().bounces > before.bounces {
            turn.remark = Some("bounces");
        }
        self.signal(turn);
        hop
    }

    fn signal(&mut self, turn: &mut Turn<Self>) {
        let table = self.table(turn);
        while let Some((destination, links)) = table.next_signals() {
            for link in links.iter() {
                turn.send(link, (destination, table.directions(destination).stamp(link)));
            }
        }
    }
}

pub fn first_table<const WORDS: usize>(
    wiring: &Wiring,
    linecard: usize,
    destinations: &[Routes],
    options: DdcOptions,
) -> Table<WORDS> {
    let Linecard { router, slot, .. } = wiring.linecards[linecard];
    let chassis = &wiring.chassis[router];
    let (links, salt) = (chassis.peers(slot).len(), wiring.salt(router, slot));
    let mut table = Table::new(
        destinations.len() + usize::from(wiring.thin_dag.is_some()),
        links,
        salt,
        options.reversal,
        options.signalling,
    );
    table.set_network_size(wiring.chassis.len() as u32);
    for (routes, destination) in destinations.iter().zip((0..).map(Destination)) {
        let height =
            |router: usize| Height { distance: routes.distances[router], tie_break: wiring.ids[router] };
        if routes.is_home(router) {
            table.install_home(destination, chassis.links(slot).map(|(link, _)| link));
        } else {
            table.install(destination, chassis.dag(slot, height(router), height));
        }
    }
    if let Some(shape) = &wiring.thin_dag {
        let (id, states) = (Destination(destinations.len() as u16), vec![LinkState::Up; wiring.links()]);
        let atlas = Atlas { thin_dags: [(id, shape.clone())].into(), ..wiring.atlas(&[]) };
        match Survey::new(&atlas, router, &states).dag(chassis, id, &[shape.egress]) {
            Some(mut dag) if router != shape.egress => table.install(id, dag.swap_remove(slot)),
            _ => table.install_home(id, chassis.links(slot).map(|(link, _)| link)),
        }
    }
    table
}

impl<const WORDS: usize> Scheme for Ddc<'_, WORDS> {
    type Header = Carried;
    type Message = (Destination, Stamp);
    type Timer = Update;

    fn header(&self, destination: Destination, flow: Flow) -> Carried {
        // The thin DAG is numbered after the run's destinations, of which there is then one.
        let destination = Destination(destination.0 + u16::from(self.wiring.thin_dag.is_some()));
        Carried { shim: Shim::new(destination, Stamp::default(), flow), ttl: self.wiring.ttl - 1 }
    }

    fn forward(
        &mut self,
        turn: &mut Turn<Self>,
        mut from: Option<LinkId>,
        packet: &mut Carried,
    ) -> Result<LinkId, DropReason> {
        if let Some(link) = from.filter(|&link| self.header_of(turn, link) != Header::Label) {
            self.relabel(turn, link, packet)?;
        }
        let shim = &mut packet.shim;
        if shim.destination().index() == self.destinations.len()
            && self.table(turn).is_stranded(shim.destination())
        {
            (*shim, from, turn.remark) =
                (Shim::new(Destination(0), shim.stamp(), shim.flow()), None, Some("leaves the thin DAG"));
        }
        let (destination, flow) = (shim.destination(), shim.flow());
        let from = from.map(|link| (link, shim.stamp()));
        let hop = if self.options.fib_delay == 0 {
            self.step(turn, destination, from, flow)?
        } else {
            let (hop, is_outdated) = self.table(turn).forward_unchanged(destination, from, flow)?;
            if is_outdated {
                turn.remark = Some("follows an outdated table");
                self.update(turn, Update::Packet(destination, from));
            }
            hop
        };
        *shim = match from {
            Some(_) => shim.next(hop.stamp).ok_or(DropReason::HopBudgetSpent)?,
            None => Shim::new(destination, hop.stamp, flow),
        };
        let now = Duration::from_nanos(turn.now);
        self.guesses(turn, hop.link)
            .into_iter()
            .for_each(|guesses| guesses.tell(destination, hop.stamp, now));
        Ok(hop.link)
    }

    fn is_stuck(
        &mut self,
        turn: &mut Turn<Self>,
        from: Option<LinkId>,
        Carried { shim, .. }: &Carried,
    ) -> bool {
        self.table(turn).is_stuck(shim.destination(), from.map(|link| (link, shim.stamp())))
    }

    fn touched(&self) -> u64 {
        self.wiring.count_routers(|it| {
            self.linecards[it].as_ref().is_some_and(|state| state.table.counts().reversals > 0)
        })
    }

    fn link_failed(&mut self, turn: &mut Turn<Self>, link: LinkId) {
        if self.options.fib_delay > 0 {
            self.table(turn).avoid_link(link);
        }
        self.update(turn, Update::Failure(link));
    }

    fn receive(&mut self, turn: &mut Turn<Self>, link: LinkId, (destination, stamp): Self::Message) {
        self.update(turn, Update::Signal(destination, link, stamp));
    }

    fn wake(&mut self, turn: &mut Turn<Self>, update: Update) {
        match update {
            // The packet has long gone, so the hop is of no use.
            Update::Packet(destination, from) => _ = self.step(turn, destination, from, Flow::default()),
            Update::Signal(destination, link, stamp) => self.table(turn).hear(destination, link, stamp),
            Update::Failure(link) => self.table(turn).fail_link(link),
        }
        self.signal(turn);
    }

    fn reversals(&self) -> u64 {
        self.linecards.iter().flatten().map(|state| state.table.counts().reversals).sum()
    }
}
