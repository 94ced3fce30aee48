//! A network, a scheme and a model of links: all that a run starts from.

use super::controlled::World;
use super::engine::{Engine, Run};
use super::scheme::Scheme;
use super::schemes::{Ddc, Ecmp, LinkProtection, LinkState, LoopFreeAlternates, NoRepair, Planned};
use super::wiring::MAX_LINKS;
use super::{Baseline, ControlOptions, LinkModel, Routes, SchemeChoice, Wiring};

#[derive(Clone, Copy)]
pub struct Simulator<'a> {
    pub wiring: &'a Wiring,
    pub scheme: SchemeChoice,
    pub links: LinkModel,
}

impl<'a> Simulator<'a> {
    /// An intact network at time 0, with its first tables for `destinations`.
    pub fn start(&self, destinations: &'a [Routes]) -> Box<dyn Run + 'a> {
        let (wiring, to) = (self.wiring, destinations);
        match self.scheme {
            SchemeChoice::Ddc(options) => match wiring.widest.div_ceil(64) {
                ..=1 => self.run(Ddc::<1>::new(wiring, to, options), to),
                2..=4 => self.run(Ddc::<4>::new(wiring, to, options), to),
                _ => self.run(Ddc::<{ MAX_LINKS / 64 }>::new(wiring, to, options), to),
            },
            SchemeChoice::Controlled(options) => match wiring.widest.div_ceil(64) {
                ..=1 => self.controlled::<1>(options, to),
                2..=4 => self.controlled::<4>(options, to),
                _ => self.controlled::<{ MAX_LINKS / 64 }>(options, to),
            },
            SchemeChoice::Baseline { kind, reconvergence: delay } => match kind {
                Baseline::Shortest => self.run(LinkState::<NoRepair>::new(wiring, to, delay), to),
                Baseline::Ecmp => self.run(LinkState::<Ecmp>::new(wiring, to, delay), to),
                Baseline::Lfa => self.run(LinkState::<LoopFreeAlternates>::new(wiring, to, delay), to),
                Baseline::Mpls => self.run(LinkState::<LinkProtection>::new(wiring, to, delay), to),
            },
            SchemeChoice::Backups { playbook, ddc } => {
                let ddc = Ddc::<{ MAX_LINKS / 64 }>::new(wiring, to, ddc).with_backups(true);
                self.run(Planned::new(wiring, to, playbook, Some(ddc)).only_for_backups(), to)
            }
            SchemeChoice::Planned { playbook, fallback } => {
                let ddc = fallback.map(|options| Ddc::<{ MAX_LINKS / 64 }>::new(wiring, to, options));
                self.run(Planned::new(wiring, to, playbook, ddc), to)
            }
        }
    }

    fn controlled<const WORDS: usize>(&self, options: ControlOptions, to: &'a [Routes]) -> Box<dyn Run + 'a> {
        Box::new(
            World::<WORDS>::new(self.wiring, to, options, self.links, fastrand::Rng::with_seed(1)).at_rest(),
        )
    }

    fn run(&self, scheme: impl Scheme + 'a, destinations: &'a [Routes]) -> Box<dyn Run + 'a> {
        Box::new(Engine::new(scheme, self.wiring, destinations, self.links))
    }
}
