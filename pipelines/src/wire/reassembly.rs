//! Puts together the fragments of packets for the router itself, so that it answers a large ping.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::net::IpAddr;
use core::time::Duration;

use super::ip::Packet;
use super::{field, ipv4, ipv6};
use crate::DropReason;

/// Beyond this the oldest is given up, which bounds the memory to a few megabytes.
const MAX_PACKETS: usize = 32;
const MAX_FRAGMENTS: usize = 256;
const PATIENCE: Duration = Duration::from_secs(30);

/// The two addresses, the id and, for IPv4, the protocol.
type Key = (IpAddr, IpAddr, u32, u8);

struct Fragment<'a> {
    key: Key,
    offset: usize,
    is_last: bool,
    data: &'a [u8],
}

impl<'a> Fragment<'a> {
    fn of(packet: Packet<'a>) -> Option<Self> {
        let (id, protocol, offset, more, data) = match packet {
            Packet::V4(packet) => {
                let [id, word] = [4, 6].map(|at| u16::from_be_bytes(field(packet.header(), at)));
                let more = word & ipv4::MORE_FRAGMENTS != 0;
                packet.is_fragment().then_some((
                    id.into(),
                    packet.protocol(),
                    word << 3,
                    more,
                    packet.payload(),
                ))?
            }
            Packet::V6(packet) => {
                let upper = packet.upper().filter(|upper| upper.protocol == ipv6::FRAGMENT)?;
                let (header, data) = upper.bytes.split_first_chunk::<8>()?;
                let word = u16::from_be_bytes(field(header, 2));
                (u32::from_be_bytes(field(header, 4)), 0, word & !7, word & 1 != 0, data)
            }
        };
        let key = (packet.source(), packet.destination(), id, protocol);
        Some(Self { key, offset: offset.into(), is_last: !more, data })
    }
}

struct Partial {
    key: Key,
    deadline: Duration,
    /// The first fragment, with its headers.
    first: Option<Vec<u8>>,
    /// By offset. None overlaps another.
    pieces: BTreeMap<usize, Vec<u8>>,
    length: Option<usize>,
    largest: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Whole {
    pub packet: Vec<u8>,
    /// The size of its largest fragment, which the way back will probably carry too.
    pub mtu: usize,
}

#[derive(Default)]
pub struct Reassembly {
    /// Oldest first.
    partials: VecDeque<Partial>,
}

impl Reassembly {
    /// Gives the packet that this one completes, or this one if it is no fragment.
    pub fn add(&mut self, packet: Packet, now: Duration) -> Result<Option<Whole>, DropReason> {
        let Some(fragment) = Fragment::of(packet) else {
            return Ok(Some(Whole { packet: packet.bytes().into(), mtu: packet.bytes().len() }));
        };
        let position = self.partials.iter().position(|partial| partial.key == fragment.key);
        let position = position.unwrap_or_else(|| self.begin(fragment.key, now));
        let outcome = self.partials[position].add(packet, &fragment);
        if outcome != Ok(None) {
            self.partials.remove(position);
        }
        outcome
    }

    /// Gives up a packet that has waited too long. Returns its first fragment, if that came.
    pub fn expire(&mut self, now: Duration) -> Option<Option<Vec<u8>>> {
        self.partials.front().filter(|partial| partial.deadline <= now)?;
        self.partials.pop_front().map(|partial| partial.first)
    }

    fn begin(&mut self, key: Key, now: Duration) -> usize {
        if self.partials.len() == MAX_PACKETS {
            self.partials.pop_front();
        }
        let (deadline, pieces) = (now + PATIENCE, BTreeMap::new());
        self.partials.push_back(Partial { key, deadline, first: None, pieces, length: None, largest: 0 });
        self.partials.len() - 1
    }
}

impl Partial {
    fn add(&mut self, packet: Packet, fragment: &Fragment) -> Result<Option<Whole>, DropReason> {
        let &Fragment { offset, is_last, data, .. } = fragment;
        if self.pieces.get(&offset).is_some_and(|held| held == data) {
            return Ok(None);
        }
        let end = offset + data.len();
        let end_of = |(start, piece): (&usize, &Vec<u8>)| start + piece.len();
        let overlaps = self.pieces.range(..end).next_back().is_some_and(|piece| end_of(piece) > offset);
        let furthest = self.pieces.last_key_value().map_or(end, end_of).max(end);
        let length = self.length.or(is_last.then_some(end));
        let is_misplaced = length.is_some_and(|length| furthest > length || (is_last && end != length));
        let is_too_much = end + ipv4::LEN > u16::MAX.into() || self.pieces.len() == MAX_FRAGMENTS;
        if overlaps || is_misplaced || is_too_much || data.is_empty() {
            return Err(DropReason::BadFragment);
        }
        (self.length, self.largest) = (length, self.largest.max(packet.bytes().len()));
        self.pieces.insert(offset, data.into());
        if offset == 0 {
            self.first = Some(packet.bytes().into());
        }
        let is_whole = Some(self.pieces.values().map(Vec::len).sum()) == self.length;
        Ok(is_whole.then(|| self.join()).flatten())
    }

    /// The options are left out, since nothing here reads them.
    fn join(&self) -> Option<Whole> {
        let (first, length) = (Packet::parse(self.first.as_ref()?).ok()?, self.length?);
        let (protocol, _) = first.message()?;
        let mut packet: Vec<u8> = match first {
            Packet::V4(first) => ipv4::header(first.source(), first.destination(), protocol, length).into(),
            Packet::V6(first) => ipv6::header(first.source(), first.destination(), protocol, length).into(),
        };
        packet.extend(self.pieces.values().flatten());
        Some(Whole { packet, mtu: self.largest })
    }
}
