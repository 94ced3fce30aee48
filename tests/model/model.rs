//! What an event does. Every decision is made by the router's own [`Table`] and [`Aeo`].

use eddy::control::aeo::{Aeo, Effect};
use eddy_pipelines::ddc::{Action, Order, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::wire::Flow;
use eddy_pipelines::{Destination, LinkSet};

use crate::events::Event;
use crate::fingerprint::fingerprint;
use crate::graph::{Graph, HOME, MAX_NODES, link_to, nodes_in};
use crate::properties::Violation;
use crate::state::{Budget, Frame, News, Payload, State, spend};

const DESTINATION: Destination = Destination(0);

/// How finely an AEO is interleaved with everything else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aeos {
    /// The whole exchange is one step.
    Atomic,
    /// Each message is a step. A linecard obeys its slow path at once.
    Messages,
    /// Each message, order and outcome is a step.
    DelayedOrders,
}

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub aeos: Aeos,
    /// In flight at once.
    pub packets: usize,
    pub budget: Budget,
}

/// A known fault, put back to show that the checker finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mutation {
    /// As DDC §2.3 prints it, a packet with an unchanged sequence bit is sent on and not back.
    InvertedBounce,
    /// An AEO turns the links outward with no vnode.
    AeoInPlace,
    /// A link to a neighbour's new vnode joins `to_reverse`.
    NewVnodeInToReverse,
    /// `Dir` is always answered with `DirDone`.
    NoDirCheck,
}

pub struct Model {
    pub graph: Graph,
    pub bounds: Bounds,
    pub mutation: Option<Mutation>,
    /// Stands in for each linecard in turn.
    table: Table,
    unexpected_at: Option<usize>,
    /// Where the last event dropped a packet, if it did.
    pub dropped_at: Option<usize>,
}

impl Model {
    pub fn new(graph: Graph, bounds: Bounds, reversal: Reversal, signalling: Signalling) -> Self {
        let table = Table::new(1, MAX_NODES, 0, reversal, signalling);
        Self { graph, bounds, mutation: None, table, unexpected_at: None, dropped_at: None }
    }

    /// Adds to `next` each state that `event` can lead to: a packet may take any Out link.
    pub fn apply(&mut self, state: &State, event: Event, next: &mut Vec<State>) -> Result<(), Violation> {
        self.dropped_at = None;
        let mut state = state.clone();
        match self.change(&mut state, event) {
            None => next.push(state),
            Some((node, ways)) => next.extend(nodes_in(ways).map(|peer| {
                let mut state = state.clone();
                state.send(
                    node,
                    peer,
                    Payload::Packet(state.linecards[node].directions.stamp(link_to(peer))),
                );
                state
            })),
        }
        self.unexpected_at.take().map_or(Ok(()), |node| Err(Violation::UnexpectedStamp { node }))
    }

    /// Returns the node that holds a packet, and the links on which it may leave.
    fn change(&mut self, state: &mut State, event: Event) -> Option<(usize, LinkSet)> {
        use Event::*;
        if matches!(event, Delay(_) | Double(_) | Ask { .. } | Abort { .. } | Revoke { .. }) {
            spend(&mut state.budget.mishaps);
        }
        match event {
            Originate { node } => return self.forward(state, node, None),
            Arrive(place) => {
                let frame = state.frames.remove(place);
                return self.receive(state, frame);
            }
            ArriveLate(place) => {
                let frame = state.control.late.remove(place);
                return self.receive(state, frame);
            }
            Lose(place) => drop(state.frames.remove(place)),
            Delay(place) | Double(place) => {
                let frame =
                    if let Delay(_) = event { state.frames.remove(place) } else { state.frames[place] };
                state.control.late.push(frame);
                state.control.late.sort_by_key(fingerprint);
            }
            NoticeFailure { node, peer } => {
                if state.works(node, peer) {
                    spend(&mut state.budget.failures);
                }
                state.linecards[node].up.remove(link_to(peer));
                state.frames.retain(|frame| (frame.from, frame.to) != (peer, node));
                self.on_linecard(state, node, |table| table.fail_link(link_to(peer)));
                self.tell(state, node, News::Failure(peer));
            }
            Recover(a, b) => {
                spend(&mut state.budget.recoveries);
                state.linecards[a].up.insert(link_to(b));
                state.linecards[b].up.insert(link_to(a));
            }
            StartAeo { node, links } => self.start_aeo(state, node, links),
            Ask { node } => self.on_slow_path(state, node, Aeo::ask),
            Abort { node } => self.on_slow_path(state, node, Aeo::abort),
            Revoke { node, peer } => {
                self.on_slow_path(state, node, |aeo, out| aeo.revoke(link_to(peer), out))
            }
            ReadNews { node } => {
                let news = state.control.slow_paths[node].news.remove(0);
                self.read(state, node, news);
            }
            TakeEffect { node } => {
                let effect = state.control.slow_paths[node].effects.remove(0);
                self.carry_out(state, node, effect);
            }
        }
        None
    }

    fn receive(&mut self, state: &mut State, Frame { from, to, payload }: Frame) -> Option<(usize, LinkSet)> {
        match payload {
            _ if !state.believes_up(to, from) => {}
            Payload::Packet(stamp) => return self.forward(state, to, Some((from, stamp))),
            Payload::Signal(stamp) => {
                self.on_linecard(state, to, |table| table.hear(DESTINATION, link_to(from), stamp));
            }
            Payload::Control(message) => self.tell(state, to, News::Message(from, message)),
        }
        None
    }

    fn forward(
        &mut self,
        state: &mut State,
        node: usize,
        from: Option<(usize, Stamp)>,
    ) -> Option<(usize, LinkSet)> {
        let bounces = self.table.counts().bounces;
        let hop = self.on_linecard(state, node, |table| match from {
            Some((peer, stamp)) => table.forward(DESTINATION, link_to(peer), stamp, Flow::default()),
            None => table.originate(DESTINATION, Flow::default()),
        });
        let Ok(hop) = hop else {
            self.dropped_at = Some(node);
            return None;
        };
        // The priorities are all equal, so taking each of the best links covers any priorities.
        let bounced =
            self.table.counts().bounces > bounces && self.mutation != Some(Mutation::InvertedBounce);
        let ways = if bounced { [hop.link].into_iter().collect() } else { self.table.best(DESTINATION) };
        assert!(ways.contains(hop.link) && hop.stamp == state.linecards[node].directions.stamp(hop.link));
        Some((node, ways))
    }

    fn start_aeo(&mut self, state: &mut State, node: usize, links: LinkSet) {
        spend(&mut state.budget.aeos);
        if self.mutation == Some(Mutation::AeoInPlace) {
            let directions = &mut state.linecards[node].directions;
            directions.local_seq ^= directions.inward;
            directions.outward = directions.attached();
            (directions.inward, directions.to_reverse) = (LinkSet::EMPTY, LinkSet::EMPTY);
            return;
        }
        let idle = state.control.clone();
        self.on_slow_path(state, node, |aeo, out| aeo.start(links, (0..node).map(link_to).collect(), out));
        if self.bounds.aeos == Aeos::Atomic {
            let is_control = |frame: &Frame| matches!(frame.payload, Payload::Control(_));
            while let Some(&Frame { from, to, .. }) = state.frames.iter().find(|frame| is_control(frame)) {
                // Signals ahead of a message arrive first. Packets ahead of it are lost.
                let first = state.frames.partition_point(|frame| (frame.from, frame.to) < (from, to));
                let frame = state.frames.remove(first);
                if !matches!(frame.payload, Payload::Packet(_)) {
                    self.receive(state, frame);
                }
            }
            assert!(state.control.slow_paths.iter().all(|slow_path| slow_path.aeo.is_idle()));
            // No message is left that bears a number, so the numbers can start again.
            state.control = idle;
        }
    }

    fn on_linecard<T>(&mut self, state: &mut State, node: usize, step: impl FnOnce(&mut Table) -> T) -> T {
        let before = state.linecards[node].directions.clone();
        if node == HOME {
            self.table.install_home(DESTINATION, []);
        } else {
            self.table.install(DESTINATION, []);
        }
        self.table.overwrite(DESTINATION, before.clone());
        let unexpected = self.table.counts().unexpected_stamps;
        let result = step(&mut self.table);
        if self.table.counts().unexpected_stamps > unexpected {
            self.unexpected_at = Some(node);
        }
        let mut after = self.table.directions(DESTINATION).clone();
        if self.mutation == Some(Mutation::NewVnodeInToReverse) {
            after.to_reverse |= (before.pending - after.pending) & after.inward;
        }
        while let Some((_, links)) = self.table.next_signals() {
            links.iter().for_each(|link| state.send(node, link.index(), Payload::Signal(after.stamp(link))));
        }
        if after != before {
            state.linecards[node].directions = after;
        }
        result
    }

    fn on_slow_path(
        &mut self,
        state: &mut State,
        node: usize,
        step: impl FnOnce(&mut Aeo, &mut Vec<Effect>),
    ) {
        let mut effects = Vec::new();
        step(&mut state.control.slow_paths[node].aeo, &mut effects);
        effects.retain(|effect| !matches!(effect, Effect::Finished { .. }));
        for effect in effects {
            let waiting = &mut state.control.slow_paths[node].effects;
            let must_wait = matches!(effect, Effect::Order(..)) || !waiting.is_empty();
            if self.bounds.aeos == Aeos::DelayedOrders && must_wait {
                waiting.push(effect);
            } else {
                self.carry_out(state, node, effect);
            }
        }
    }

    fn carry_out(&mut self, state: &mut State, node: usize, effect: Effect) {
        match effect {
            Effect::Send(link, message) => state.send(node, link.index(), Payload::Control(message)),
            Effect::Order(action, tag) => {
                let order = Order { destination: DESTINATION, action, tag };
                let mut outcome = self.on_linecard(state, node, |table| table.obey(order));
                outcome.succeeded |= self.mutation == Some(Mutation::NoDirCheck)
                    && matches!(action, Action::CheckDirection(_));
                self.tell(state, node, News::Outcome(outcome));
            }
            Effect::Finished { .. } => {}
        }
    }

    fn tell(&mut self, state: &mut State, node: usize, news: News) {
        match (self.bounds.aeos, &news) {
            (Aeos::DelayedOrders, _) => state.control.slow_paths[node].news.push(news),
            // Between atomic AEOs a slow path remembers nothing.
            (Aeos::Atomic, News::Failure(_)) => {}
            _ => self.read(state, node, news),
        }
    }

    fn read(&mut self, state: &mut State, node: usize, news: News) {
        self.on_slow_path(state, node, |aeo, out| match news {
            News::Message(peer, message) => aeo.handle_message(link_to(peer), message, out),
            News::Outcome(outcome) => aeo.handle_outcome(&outcome, out),
            News::Failure(peer) => aeo.handle_link_failure(link_to(peer), out),
        });
    }
}
