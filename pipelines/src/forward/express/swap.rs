//! Transit: a labelled frame gets the next link's label.

use super::rewrites::Rewrite;
use super::{Burst, Departures};
use crate::LinkId;
use crate::ddc::Hop;
use crate::forward::{Forwarder, Frame, LABELLED_LEN, label, planned_label};
use crate::wire::{PlannedShim, Shim, field};

const BUDGET: u64 = Shim::FULL_BUDGET as u64;
const BOTTOM_OF_STACK_AT: usize = LABELLED_LEN - 2;

/// The EtherType, and all of the label but its flow. It ends in the hop budget.
#[inline(always)]
fn label_word(start: &[u8; LABELLED_LEN]) -> u64 {
    u64::from_be_bytes(field(start, 12))
}

#[inline(always)]
fn place(label_word: u64) -> usize {
    (label_word >> 28) as usize
}

/// One comparison checks the EtherType, destination, stamp, class and hop budget.
#[inline(always)]
fn swap(frame: &mut [u8], rewrite: &Rewrite, most_hops: u64) -> Option<()> {
    let (length, start) = (frame.len(), frame.first_chunk_mut::<LABELLED_LEN>()?);
    let hops = rewrite.key.wrapping_sub(label_word(start));
    if hops > most_hops || start[BOTTOM_OF_STACK_AT] & 1 == 0 || length > rewrite.max_frame.into() {
        return None;
    }
    rewrite.swap(start, hops as u32);
    Some(())
}

impl Forwarder {
    /// The tight loops.
    #[inline(always)]
    pub(super) fn swap_known(&self, from: LinkId, burst: &mut impl Burst, departures: &mut Departures) {
        let Some(row) = self.rewrites.row(Some(from)) else { return };
        let most_hops = self.planned.as_ref().map_or(u16::MAX, |planned| planned.policy().most_hops);
        let (most_hops, mut transitions) = (u64::from(most_hops).min(BUDGET - 1), 0);
        let rewrite_of = |frame: &[u8]| Some(row.get(place(label_word(frame.first_chunk()?))));
        let mut leaders = burst.frames().map(|mut frame| rewrite_of(frame.bytes()));
        let (first, second) = (leaders.next().flatten(), leaders.next().flatten());
        drop(leaders);
        if let Some(&first) = first.filter(|_| departures.left == departures.count) {
            if second.is_none_or(|second| second.key == first.key) {
                departures.offer_train(
                    burst.frames(),
                    first.link,
                    #[inline(always)]
                    |_, mut frame| swap(frame.bytes(), &first, most_hops),
                );
            } else {
                // Destinations differ, but many share a link.
                departures.offer_train(
                    burst.frames(),
                    first.link,
                    #[inline(always)]
                    |_, mut frame| {
                        let rewrite = rewrite_of(frame.bytes()).filter(|it| it.way() == first.way())?;
                        swap(frame.bytes(), rewrite, most_hops)
                    },
                );
            }
            transitions = (departures.count - departures.left) as u64 * u64::from(first.is_transition);
        }
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |_, mut frame| {
                let rewrite = rewrite_of(frame.bytes())?;
                swap(frame.bytes(), rewrite, most_hops)?;
                transitions += u64::from(rewrite.is_transition);
                Some(LinkId(rewrite.link.into()))
            },
        );
        self.count_transitions(transitions);
    }

    #[inline(always)]
    pub(super) fn swap_the_rest(
        &mut self,
        from: LinkId,
        burst: &mut impl Burst,
        departures: &mut Departures,
    ) {
        departures.offer_rest(
            burst.frames(),
            #[inline(always)]
            |_, mut frame| {
                let bytes = frame.bytes();
                let (length, start) = (bytes.len(), bytes.first_chunk_mut::<LABELLED_LEN>()?);
                let before = label_word(start);
                let (link, repeats) = match label(start) {
                    Some(shim) => self.swap(from, shim, start, length)?,
                    None => self.swap_planned(from, planned_label(start)?, start, length)?,
                };
                if let Some(is_transition) = repeats {
                    let (key, max_frame) = (before | BUDGET, self.link(link).max_frame);
                    let rewrite =
                        Rewrite::of(key, start, (key - before) as u32, link, max_frame, is_transition);
                    self.rewrites.note(Some(from), place(before), rewrite);
                }
                Some(link)
            },
        );
    }

    /// Returns the link and, if every flow would take it, whether that is a transition.
    #[inline(always)]
    fn swap(
        &self,
        from: LinkId,
        shim: Shim,
        start: &mut [u8; LABELLED_LEN],
        length: usize,
    ) -> Option<(LinkId, Option<bool>)> {
        let destination = Some(shim.destination()).filter(|&destination| destination != self.router)?;
        let Hop { link, stamp } =
            self.table.ordinary_hop(destination, Some((from, shim.stamp())), shim.flow())?;
        let next = shim.next(stamp)?;
        self.link(link).fits(length, 0).ok()?;
        self.link(link).write_label(start, next);
        Some((link, self.table.has_one_way(destination).then_some(false)))
    }

    #[inline(always)]
    fn swap_planned(
        &self,
        from: LinkId,
        shim: PlannedShim,
        start: &mut [u8; LABELLED_LEN],
        length: usize,
    ) -> Option<(LinkId, Option<bool>)> {
        let planned = self.planned.as_ref().filter(|_| shim.destination() != self.router)?;
        let departure = planned.pass(from, shim, start)?;
        self.link(departure.link).fits(length, 0).ok()?;
        self.write_departure(start, departure);
        Some((departure.link, departure.is_for_all.then_some(departure.is_transition)))
    }
}
