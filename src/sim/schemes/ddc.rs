//! DDC, by the router's own tables: one for each linecard.

use eddy_pipelines::ddc::{Hop, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::wire::{Flow, Shim};
use eddy_pipelines::{Destination, DropReason, LinkId};

use crate::plan::Height;
use crate::sim::scheme::{Scheme, Turn};
use crate::sim::wiring::Linecard;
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
    /// Each is built when it is first needed: most linecards never hear of a failure.
    linecards: Vec<Option<Box<State<WORDS>>>>,
}

struct State<const WORDS: usize> {
    table: Table<WORDS>,
    next_tick: Nanos,
}

/// Something that changes a table.
pub enum Update {
    Packet(Destination, Option<(LinkId, Stamp)>),
    Signal(Destination, LinkId, Stamp),
    Failure(LinkId),
}

impl<'a, const WORDS: usize> Ddc<'a, WORDS> {
    pub fn new(wiring: &'a Wiring, destinations: &'a [Routes], options: DdcOptions) -> Self {
        Self { wiring, destinations, options, linecards: wiring.linecards.iter().map(|_| None).collect() }
    }

    fn table(&mut self, turn: &Turn<Self>) -> &mut Table<WORDS> {
        let state = self.linecards[turn.linecard].get_or_insert_with(|| {
            let table = first_table(self.wiring, turn.linecard, self.destinations, self.options);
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
    let mut table = Table::new(destinations.len(), links, salt, options.reversal, options.signalling);
    table.set_network_size(wiring.chassis.len() as u32);
    for (routes, destination) in destinations.iter().zip((0..).map(Destination)) {
        let height =
            |router: usize| Height { distance: routes.distances[router], tie_break: wiring.ids[router] };
        if router == routes.destination {
            table.install_home(destination, chassis.links(slot).map(|(link, _)| link));
        } else {
            table.install(destination, chassis.dag(slot, height(router), height));
        }
    }
    table
}

impl<const WORDS: usize> Scheme for Ddc<'_, WORDS> {
    type Header = Shim;
    type Message = (Destination, Stamp);
    type Timer = Update;

    fn header(&self, destination: Destination, flow: Flow) -> Shim {
        Shim::new(destination, Stamp::default(), flow)
    }

    fn forward(
        &mut self,
        turn: &mut Turn<Self>,
        from: Option<LinkId>,
        shim: &mut Shim,
    ) -> Result<LinkId, DropReason> {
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
        Ok(hop.link)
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
