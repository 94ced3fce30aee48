//! The DDC step on random graphs, with failures, loss and delay. A failure prints its seed.

use std::collections::VecDeque;

use eddy_pipelines::ddc::{Direction, Priority, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::wire::Flow;
use eddy_pipelines::{Destination, LinkId};
use fastrand::Rng;

/// Node 0 is the destination.
const DESTINATION: Destination = Destination(0);

enum Message {
    Packet(Flow),
    Signal,
}

/// One direction of a link. It keeps its order, and may hold a message for any time.
struct Arc {
    from: (usize, LinkId),
    to: (usize, LinkId),
    in_flight: VecDeque<(Stamp, Message)>,
    dead: bool,
}

struct World {
    rng: Rng,
    tables: Vec<Table>,
    /// Arcs `2k` and `2k + 1` are the two directions of a link.
    arcs: Vec<Arc>,
    /// Ends of dead links that do not know it yet.
    unaware: Vec<(usize, LinkId)>,
    signal_loss: f64,
    sent: u32,
    delivered: u32,
    lost_on_links: u32,
}

impl World {
    /// Any DAG and any priorities must do, so both are random.
    fn new(seed: u64, reversal: Reversal, signalling: Signalling) -> Self {
        let mut rng = Rng::with_seed(seed);
        let nodes = rng.usize(3..30);
        let mut links: Vec<_> = (1..nodes).map(|node| (node, rng.usize(..node))).collect();
        links.extend(
            (0..rng.usize(..2 * nodes))
                .map(|_| (rng.usize(..nodes), rng.usize(..nodes)))
                .filter(|(a, b)| a != b),
        );
        let mut heights: Vec<usize> = (0..nodes).collect();
        rng.shuffle(&mut heights[1..]);
        let mut ends = vec![Vec::new(); nodes];
        let mut arcs = Vec::new();
        for (a, b) in links {
            let [a, b] = [(a, b), (b, a)].map(|(node, other)| {
                let link = LinkId(ends[node].len() as u16);
                let direction = if heights[other] < heights[node] { Direction::Out } else { Direction::In };
                ends[node].push((link, direction, Priority(rng.u64(..3))));
                (node, link)
            });
            arcs.extend([(a, b), (b, a)].map(|(from, to)| Arc {
                from,
                to,
                in_flight: VecDeque::new(),
                dead: false,
            }));
        }
        let table = |(node, ends): (usize, Vec<_>)| {
            let mut table = Table::new(1, ends.len(), node as u32, reversal, signalling);
            match node {
                0 => table.install_home(DESTINATION, ends.iter().map(|end: &(LinkId, _, _)| end.0)),
                _ => table.install(DESTINATION, ends),
            }
            table
        };
        let tables = ends.into_iter().enumerate().map(table).collect();
        let signal_loss = [0.0, 0.5, 1.0][rng.usize(..3)];
        Self { rng, tables, arcs, unaware: vec![], signal_loss, sent: 0, delivered: 0, lost_on_links: 0 }
    }

    fn transmit(&mut self, from: (usize, LinkId), stamp: Stamp, message: Message) {
        let arc = self.arcs.iter_mut().find(|arc| arc.from == from).unwrap();
        let is_packet = matches!(message, Message::Packet(_));
        if arc.dead || self.rng.f64() < if is_packet { 0.02 } else { self.signal_loss } {
            self.lost_on_links += u32::from(is_packet);
        } else {
            arc.in_flight.push_back((stamp, message));
        }
    }

    fn signal(&mut self, node: usize) {
        while let Some((_, links)) = self.tables[node].next_signals() {
            for link in links.iter() {
                self.transmit(
                    (node, link),
                    self.tables[node].directions(DESTINATION).stamp(link),
                    Message::Signal,
                );
            }
        }
    }

    fn send_packet(&mut self) {
        let (node, flow) = (self.rng.usize(1..self.tables.len()), Flow::hash(self.rng.u64(..)));
        let hop = self.tables[node].originate(DESTINATION, flow).expect("the source is connected");
        self.sent += 1;
        self.transmit((node, hop.link), hop.stamp, Message::Packet(flow));
        self.signal(node);
    }

    /// Moves one message, or lets one end notice a failure. False if there is nothing left to do.
    fn step(&mut self) -> bool {
        let busy: Vec<_> = (0..self.arcs.len()).filter(|&arc| !self.arcs[arc].in_flight.is_empty()).collect();
        if !self.unaware.is_empty() && (busy.is_empty() || self.rng.u8(..4) == 0) {
            let (node, link) = self.unaware.swap_remove(self.rng.usize(..self.unaware.len()));
            self.tables[node].fail_link(link);
            self.signal(node);
            return true;
        }
        let Some(arc) = self.rng.choice(busy) else { return false };
        let ((node, link), (stamp, message)) =
            (self.arcs[arc].to, self.arcs[arc].in_flight.pop_front().unwrap());
        match message {
            Message::Signal => self.tables[node].hear(DESTINATION, link, stamp),
            Message::Packet(_) if node == 0 => self.delivered += 1,
            Message::Packet(flow) => {
                let hop =
                    self.tables[node].forward(DESTINATION, link, stamp, flow).expect("the node is connected");
                self.transmit((node, hop.link), hop.stamp, message);
            }
        }
        self.signal(node);
        true
    }

    fn fail_a_link_that_can_be_spared(&mut self) {
        let link = self.rng.usize(..self.arcs.len() / 2);
        let mut reached = vec![0];
        while let Some(arc) = (self.arcs.iter().enumerate()).find(|(number, arc)| {
            number / 2 != link && !arc.dead && reached.contains(&arc.from.0) && !reached.contains(&arc.to.0)
        }) {
            reached.push(arc.1.to.0);
        }
        for arc in self.arcs[2 * link..][..2]
            .iter_mut()
            .filter(|arc| !arc.dead && reached.len() == self.tables.len())
        {
            arc.dead = true;
            let packets =
                arc.in_flight.drain(..).filter(|(_, message)| matches!(message, Message::Packet(_)));
            self.lost_on_links += packets.count() as u32;
            self.unaware.push(arc.from);
        }
    }
}

#[test]
fn every_packet_that_no_link_loses_arrives() {
    for reversal in [Reversal::Partial, Reversal::Full] {
        for signalling in [Signalling::Lazy, Signalling::Proactive, Signalling::Eager] {
            let (mut delivered, mut reversals, mut bounces) = (0, 0, 0);
            for seed in 0..1000 {
                let mut world = World::new(seed, reversal, signalling);
                for _ in 0..400 {
                    match world.rng.u8(..20) {
                        0 => world.fail_a_link_that_can_be_spared(),
                        1..4 => world.send_packet(),
                        _ => drop(world.step()),
                    }
                }
                let case = format!("seed {seed}, {reversal:?}, {signalling:?}");
                assert!((0..100_000).any(|_| !world.step()), "a packet circles for ever: {case}");
                assert_eq!(world.delivered + world.lost_on_links, world.sent, "{case}");
                for counts in world.tables.iter().map(Table::counts) {
                    assert_eq!(counts.unexpected_stamps, 0, "{case}");
                    reversals += counts.reversals;
                    bounces += counts.bounces;
                }
                delivered += world.delivered;
            }
            assert!(
                delivered > 30_000 && reversals > 5000 && bounces > 1000,
                "too easy: {delivered} delivered, {reversals} reversals, {bounces} bounces"
            );
        }
    }
}
