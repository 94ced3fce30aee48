//! The shortcut that nearly every packet takes, a burst at a time: push a label, swap one, or pop one.
//!
//! It forwards only frames that are wholly ordinary: no IP options, a known next hop, and no news for
//! DDC. It changes no routing state, and leaves every other frame untouched for the full steps. A test
//! holds the two to the same bytes.
//!
//! Each job has three loops, and each takes what the one before left: the *train* of frames that go as
//! the first does, with their new header in registers; a tight loop that reads that header from a table; and
//! a general loop. All of it is compiled twice: for AVX2, and for any processor.

mod heads;
mod pop;
mod push;
mod rewrites;
mod swap;

use eddy_simd::{Words, Work};

pub(super) use self::heads::Heads;
pub(super) use self::rewrites::Rewrites;
use super::{Forwarder, Frame, label, planned_label};
use crate::wire::{PlannedShim, Shim};
use crate::{Destination, LinkId};

/// The most frames in a burst. 64 measures a few percent slower.
pub const BURST: usize = 32;

/// Frames that came in together on one port or link.
pub trait Burst {
    fn frames(&mut self) -> impl Iterator<Item = impl Frame>;
}

/// For each frame of a burst, the link on which it is ready to leave.
#[derive(Clone, Debug)]
pub struct Departures {
    links: [u8; BURST],
    count: usize,
    /// The frames that have no link yet.
    left: usize,
}

const NO_LINK: u8 = u8::MAX;

impl Departures {
    pub const NONE: Self = Self { links: [NO_LINK; BURST], count: 0, left: 0 };

    #[inline(always)]
    fn none(burst: &mut impl Burst) -> Self {
        let count = burst.frames().count().min(BURST);
        Self { count, left: count, ..Self::NONE }
    }

    /// `None` for a frame that needs the full steps.
    #[inline]
    pub fn link(&self, frame: usize) -> Option<LinkId> {
        self.links.get(frame).filter(|&&link| link != NO_LINK).map(|&link| LinkId(link.into()))
    }

    /// The link that all the frames share, if they do.
    #[inline(always)]
    pub fn common_link(&self) -> Option<LinkId> {
        let all_same = if self.count == BURST {
            // With a known length, this is one vector comparison.
            self.links == [self.links[0]; BURST]
        } else {
            self.links[..self.count].iter().all(|&link| link == self.links[0])
        };
        self.link(0).filter(|_| all_same)
    }

    /// Sends by `link` the frames at the start that `forward` takes. No frame has a link yet.
    #[inline(always)]
    fn offer_train<F>(
        &mut self,
        frames: impl Iterator<Item = F>,
        link: u8,
        mut forward: impl FnMut(usize, F) -> Option<()>,
    ) {
        let taken = (0..BURST)
            .zip(frames)
            .map_while(
                #[inline(always)]
                |(number, frame)| forward(number, frame),
            )
            .count();
        // With a known length, this is one vector store.
        if taken == BURST {
            self.links = [link; BURST]
        } else {
            self.links[..taken].fill(link)
        }
        self.left -= taken;
    }

    /// Offers to `forward` each frame that has no link yet, with its place in the burst.
    #[inline(always)]
    fn offer_rest<F>(
        &mut self,
        frames: impl Iterator<Item = F>,
        mut forward: impl FnMut(usize, F) -> Option<LinkId>,
    ) {
        if self.left == 0 {
            return;
        }
        for (number, frame) in (0..BURST).zip(frames) {
            if self.links[number] == NO_LINK
                && let Some(link) = forward(number, frame)
            {
                self.links[number] = link.0 as u8;
                self.left -= 1;
            }
        }
    }
}

/// The destination in a label of any scheme.
#[inline(always)]
fn addressee(frame: &[u8]) -> Option<Destination> {
    label(frame).map(Shim::destination).or_else(|| planned_label(frame).map(PlannedShim::destination))
}

impl Forwarder {
    /// The ordinary cases of [`Self::receive_from_host`].
    #[inline(always)]
    pub fn express_from_host(&mut self, port: LinkId, burst: &mut impl Burst) -> Departures {
        let mut departures = Departures::none(burst);
        self.instructions.run(self, Express::<_, true> { from: port, burst, departures: &mut departures });
        departures
    }

    /// The ordinary cases of [`Self::receive_from_link`].
    #[inline(always)]
    pub fn express_from_link(&mut self, from: LinkId, burst: &mut impl Burst) -> Departures {
        let mut departures = Departures::none(burst);
        self.instructions.run(self, Express::<_, false> { from, burst, departures: &mut departures });
        departures
    }

    #[inline(always)]
    fn swap_or_pop(
        &mut self,
        from: LinkId,
        burst: &mut impl Burst,
        departures: &mut Departures,
        words: impl Words,
    ) {
        // A burst is mostly of one kind.
        let is_home = |frame: &[u8]| addressee(frame) == Some(self.router);
        let starts_home = burst.frames().next().is_some_and(|mut frame| is_home(frame.bytes()));
        if !starts_home {
            self.swap_known(from, burst, departures);
        }
        if departures.left > 0 {
            self.pop_to_gateways(burst, departures, words);
            if starts_home && departures.left > 0 {
                self.swap_known(from, burst, departures);
            }
            self.swap_the_rest(from, burst, departures);
            self.pop_the_rest(burst, departures);
        }
    }
}

struct Express<'a, B, const FROM_HOST: bool> {
    from: LinkId,
    burst: &'a mut B,
    departures: &'a mut Departures,
}

impl<B: Burst, const FROM_HOST: bool> Work<Forwarder> for Express<'_, B, FROM_HOST> {
    #[inline(always)]
    fn run(self, forwarder: &mut Forwarder, words: impl Words) {
        let Self { from, burst, departures } = self;
        forwarder.forget_stale_rewrites();
        if FROM_HOST {
            forwarder.push_burst(from, burst, departures, words);
        } else {
            forwarder.swap_or_pop(from, burst, departures, words);
        }
    }
}
