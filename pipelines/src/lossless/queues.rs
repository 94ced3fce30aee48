//! A linecard's lossless output queues, one for each link and channel. They share one fixed set of
//! places, since any one of them may come to hold everything.

use alloc::boxed::Box;

use super::{CHANNELS, Charge};
use crate::forward::MAX_LINKS;
use crate::{LinkId, LinkSet};

struct Place<P> {
    held: Option<(P, Option<Charge>)>,
    next: Option<u32>,
}

/// The first and last place of a queue that has packets.
type Ends = Option<(u32, u32)>;

pub struct Queues<P> {
    places: Box<[Place<P>]>,
    free: Option<u32>,
    ends: Box<[[Ends; CHANNELS]; MAX_LINKS]>,
    /// The channel that each link served last.
    turns: [u8; MAX_LINKS],
    waiting: LinkSet,
}

impl<P> Queues<P> {
    pub fn new(capacity: u32) -> Self {
        Self {
            places: (0..capacity).map(|place| Place { held: None, next: place.checked_sub(1) }).collect(),
            free: capacity.checked_sub(1),
            ends: Box::new([[None; CHANNELS]; MAX_LINKS]),
            turns: [0; MAX_LINKS],
            waiting: LinkSet::EMPTY,
        }
    }

    /// The links that have packets.
    pub fn waiting(&self) -> LinkSet {
        self.waiting
    }

    /// Gives the packet back if there is no place for it.
    pub fn push(&mut self, link: LinkId, channel: u8, packet: P, charge: Option<Charge>) -> Result<(), P> {
        let Some(place) = self.free else { return Err(packet) };
        let taken = Place { held: Some((packet, charge)), next: None };
        self.free = core::mem::replace(&mut self.places[place as usize], taken).next;
        let ends = &mut self.ends[link.index()][usize::from(channel) % CHANNELS];
        if let Some((_, last)) = *ends {
            self.places[last as usize].next = Some(place);
        }
        *ends = Some((ends.map_or(place, |(first, _)| first), place));
        self.waiting.insert(link);
        Ok(())
    }

    /// The oldest packet of the next channel, in turn, for which `take_credit` gives true.
    pub fn pop(
        &mut self,
        link: LinkId,
        mut take_credit: impl FnMut(u8) -> bool,
    ) -> Option<(P, Option<Charge>)> {
        let (queues, turn) = (&mut self.ends[link.index()], &mut self.turns[link.index()]);
        let mut in_turn = (1..=CHANNELS).map(|ahead| (usize::from(*turn) + ahead) % CHANNELS);
        let channel = in_turn.find(|&channel| queues[channel].is_some() && take_credit(channel as u8))?;
        let (first, last) = queues[channel]?;
        let place =
            core::mem::replace(&mut self.places[first as usize], Place { held: None, next: self.free });
        (self.free, *turn) = (Some(first), channel as u8);
        queues[channel] = place.next.map(|next| (next, last));
        self.waiting.set(link, queues.iter().any(Option::is_some));
        place.held
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_take_turns_and_a_paused_one_holds_up_no_other() {
        let (mut queues, link) = (Queues::new(5), LinkId(3));
        for (channel, packet) in [(1, 'a'), (1, 'b'), (2, 'x'), (2, 'y'), (5, 'p')] {
            queues.push(link, channel, packet, None).unwrap();
        }
        assert_eq!(queues.push(link, 0, 'z', None), Err('z'));
        let sent = core::iter::from_fn(|| queues.pop(link, |channel| channel != 5));
        assert!(sent.map(|(packet, _)| packet).eq("axby".chars()));
        assert!(queues.waiting().contains(link) && queues.push(LinkId(0), 0, 'z', None).is_ok());
        assert_eq!((queues.pop(link, |_| true), queues.waiting().contains(link)), (Some(('p', None)), false));
    }
}
