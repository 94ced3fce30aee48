//! Finite buffers with backpressure, a slot at a time. In a slot each link carries one packet each way.

use std::collections::{HashMap, VecDeque};

use eddy_pipelines::DropReason;
use fastrand::Rng;

use crate::sim::Wiring;
use crate::sim::playbook::{Label, Origin, Playbook, Tables};

/// Where packets wait. Each link has a buffer for each channel at each end, and only its first packet
/// can leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub link: usize,
    /// The router that the link has brought them to.
    pub router: usize,
    pub channel: u8,
}

/// A host's packets, which wait outside the network until there is room.
pub struct Source {
    pub router: usize,
    pub label: Label,
    pub packets: u32,
}

struct Buffer {
    place: Place,
    /// Each with the slot in which it crossed the link.
    packets: VecDeque<(u64, Label)>,
    /// The full buffer that last held up its first packet.
    waits_for: Option<usize>,
}

enum Attempt {
    Left,
    LinkBusy,
    NoRoomIn(usize),
}

pub struct Buffers<'a> {
    wiring: &'a Wiring,
    tables: Tables<'a>,
    room: usize,
    sources: Vec<Source>,
    /// Each is made when it is first needed.
    buffers: Vec<Buffer>,
    numbers: HashMap<Place, usize>,
    /// For each direction of each link, the last slot in which it carried a packet.
    busy_in: Vec<[u64; 2]>,
    pub slot: u64,
    pub sent: u64,
    pub delivered: u64,
    pub drops: HashMap<DropReason, u64>,
}

impl<'a> Buffers<'a> {
    pub fn new(wiring: &'a Wiring, playbook: &'a Playbook, room: usize, sources: Vec<Source>) -> Self {
        Self {
            wiring,
            tables: Tables::new(wiring, playbook),
            room,
            sources,
            buffers: Vec::new(),
            numbers: HashMap::new(),
            busy_in: vec![[0; 2]; wiring.links()],
            slot: 0,
            sent: 0,
            delivered: 0,
            drops: HashMap::new(),
        }
    }

    /// The packets that are crossing it in this slot are lost.
    pub fn fail(&mut self, link: usize) {
        self.wiring.ends[link].iter().for_each(|end| self.tables.fail(end.linecard, link));
        for buffer in self.buffers.iter_mut().filter(|buffer| buffer.place.link == link) {
            if buffer.packets.back().is_some_and(|&(crossed, _)| crossed == self.slot) {
                buffer.packets.pop_back();
                *self.drops.entry(DropReason::LinkDown).or_default() += 1;
            }
        }
    }

    /// Gives every buffer and source a turn, in random order, and says whether any packet moved. If
    /// none did, none ever will.
    pub fn advance(&mut self, rng: &mut Rng) -> bool {
        self.slot += 1;
        let buffers = self.buffers.len();
        let mut turns: Vec<_> = (0..buffers)
            .filter(|&buffer| !self.buffers[buffer].packets.is_empty())
            .chain((buffers..).take(self.sources.len()))
            .collect();
        rng.shuffle(&mut turns);
        let mut has_moved = false;
        for turn in turns {
            has_moved |= if turn < buffers { self.serve(turn) } else { self.inject(turn - buffers) };
        }
        self.sources.retain(|source| source.packets > 0);
        has_moved
    }

    fn inject(&mut self, source: usize) -> bool {
        let Source { router, label, .. } = self.sources[source];
        let has_left = matches!(self.attempt(router, Origin::Host, label), Attempt::Left);
        self.sources[source].packets -= u32::from(has_left);
        self.sent += u64::from(has_left);
        has_left
    }

    fn serve(&mut self, buffer: usize) -> bool {
        let Buffer { place, ref packets, .. } = self.buffers[buffer];
        let Some(&(_, label)) = packets.front() else { return false };
        match self.attempt(place.router, Origin::Link(place.link), label) {
            Attempt::Left => return self.buffers[buffer].packets.pop_front().is_some(),
            Attempt::LinkBusy => {}
            Attempt::NoRoomIn(full) => self.buffers[buffer].waits_for = Some(full),
        }
        false
    }

    fn attempt(&mut self, router: usize, origin: Origin, label: Label) -> Attempt {
        if router == label.destination {
            self.delivered += 1;
            return Attempt::Left;
        }
        let Some((step, _)) = self.tables.choose(self.wiring.linecards_of(router).start, origin, label)
        else {
            *self.drops.entry(DropReason::PlanExhausted).or_default() += 1;
            return Attempt::Left;
        };
        let hop = self.wiring.adjacent[router][usize::from(step.port)];
        let place = Place { link: hop.link, router: hop.neighbor, channel: step.channel };
        let next = *self.numbers.entry(place).or_insert_with(|| {
            self.buffers.push(Buffer { place, packets: VecDeque::new(), waits_for: None });
            self.buffers.len() - 1
        });
        if self.buffers[next].packets.len() >= self.room {
            return Attempt::NoRoomIn(next);
        }
        let busy_in = &mut self.busy_in[hop.link][usize::from(router > hop.neighbor)];
        if std::mem::replace(busy_in, self.slot) == self.slot {
            return Attempt::LinkBusy;
        }
        self.buffers[next].packets.push_back((self.slot, label.after(step)));
        Attempt::Left
    }

    pub fn held(&self) -> u64 {
        self.buffers.iter().map(|buffer| buffer.packets.len() as u64).sum()
    }

    /// After a slot in which nothing moved: full buffers, each of which waits for the next, and the last
    /// for the first. `None` if all are empty.
    pub fn deadlock(&self) -> Option<Vec<Place>> {
        let next = |&buffer: &usize| self.buffers[buffer].waits_for;
        let stuck = self.buffers.iter().position(|buffer| !buffer.packets.is_empty());
        let start = std::iter::successors(stuck, next).nth(self.buffers.len())?;
        let others = std::iter::successors(next(&start), next).take_while(|&buffer| buffer != start);
        let mut cycle: Vec<_> = others.chain([start]).map(|buffer| self.buffers[buffer].place).collect();
        let least = (0..cycle.len()).min_by_key(|&index| cycle[index])?;
        cycle.rotate_left(least);
        Some(cycle)
    }
}
