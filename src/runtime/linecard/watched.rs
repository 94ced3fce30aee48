//! What a linecard does for those who watch it: counts, films, and rehearsals of a packet.

use std::time::Duration;

use eddy_dpdk::Packet;
use eddy_pipelines::forward::tunnel::{self, Class};
use eddy_pipelines::forward::{Frame, Verdict};
use eddy_pipelines::{DropCounts, DropReason, LinkId};

use super::film::Film;
use super::tap::Taps;
use super::{Linecard, Wire};

/// Adds up the time in rounds that found work. A round like the one before costs one comparison.
#[derive(Default)]
pub struct BusyTime {
    before: Duration,
    since: Option<Duration>,
}

impl BusyTime {
    #[inline]
    pub fn note_round(&mut self, started: Duration, had_work: bool) {
        if had_work != self.since.is_some() {
            *self = Self { before: self.until(started), since: had_work.then_some(started) };
        }
    }

    fn until(&self, now: Duration) -> Duration {
        self.before + now.saturating_sub(self.since.unwrap_or(now))
    }
}

#[derive(Default)]
pub struct Drops {
    counts: DropCounts,
    pub taps: Taps,
}

impl Drops {
    #[inline]
    pub fn record(&mut self, reason: DropReason, packet: &Packet) {
        self.counts.count(reason);
        if self.taps.are_on() {
            self.taps.copy(std::slice::from_ref(packet), Some(reason));
        }
    }

    /// For a frame that is not at hand. A capture reports it as missed.
    #[inline]
    pub fn count(&mut self, reason: DropReason) {
        self.counts.count(reason);
        if self.taps.are_on() {
            self.taps.miss();
        }
    }
}

impl Linecard {
    pub(super) fn fill(&mut self, film: &mut Film) {
        (film.now, film.busy) = (self.now, self.busy.until(self.now));
        film.links.iter_mut().zip(&self.links).for_each(|(status, link)| *status = link.status());
        film.drops.clone_from(&self.drops.counts);
        film.counts = self.forwarder.table.counts();
        film.transitions = self.forwarder.planned.as_ref().map_or(0, |planned| planned.transitions.get());
        self.forwarder.streams.iter().zip(&mut film.streams).for_each(|(stream, copy)| stream.copy_to(copy));
        if film.changes.total != self.changes.total {
            film.changes.clone_from(&self.changes);
        }
        if film.wants_table {
            self.forwarder.table.copy_to(&mut film.table);
        }
        if let Some(rehearsal) = &mut film.rehearsal {
            // Forwarding changes nothing but these and one counter.
            let meter = self.forwarder.shares.as_mut().and_then(|shares| shares.meter.take());
            let streams = std::mem::take(&mut self.forwarder.streams);
            std::mem::swap(&mut self.forwarder.table, &mut film.table);
            let verdict = self.rehearse_arrival(rehearsal.from, &mut rehearsal.frame);
            rehearsal.verdict = Some(self.rehearse_departure(verdict, &mut rehearsal.frame));
            std::mem::swap(&mut self.forwarder.table, &mut film.table);
            self.forwarder.streams = streams;
            if let Some(shares) = &mut self.forwarder.shares {
                shares.meter = meter;
            }
            self.forwarder.planned.iter().for_each(|planned| planned.transitions.set(film.transitions));
        }
    }

    fn rehearse_arrival(&mut self, from: Option<LinkId>, frame: &mut impl Frame) -> Verdict {
        let Some(from) = from else { return self.forwarder.originate(frame) };
        match (&self.links[from.index()].liveness, Class::of(frame.bytes())) {
            (None, _) => self.forwarder.receive_from_host(from, frame),
            (Some(liveness), _) if liveness.is_miscabled() => Verdict::Drop(DropReason::Miscabled),
            (Some(_), None) => self.forwarder.receive_from_link(from, frame),
            (Some(_), Some(class)) => match self.splices.onward(class, from) {
                None => Verdict::Drop(DropReason::BadLabel),
                Some(to) if self.tunnels.contains(to) => {
                    tunnel::leave(frame);
                    self.rehearse_arrival(Some(to), frame)
                }
                Some(to) => self.forwarder.follow_tunnel(to, frame),
            },
        }
    }

    fn rehearse_departure(&self, verdict: Verdict, frame: &mut impl Frame) -> Verdict {
        let Verdict::Send(link) = verdict else { return verdict };
        match &self.links[link.index()] {
            link if !link.is_up() => Verdict::Drop(DropReason::LinkDown),
            &super::Link { wire: Wire::Tunnel { class, over }, .. } => {
                self.forwarder.enter_tunnel(class, over, frame)
            }
            _ => verdict,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rounds_with_work_are_busy() {
        let mut busy = BusyTime::default();
        for (started, had_work) in [(0, false), (10, true), (12, true), (15, false), (40, true)] {
            busy.note_round(Duration::from_secs(started), had_work);
        }
        assert_eq!(busy.until(Duration::from_secs(42)).as_secs(), 7);
    }
}
