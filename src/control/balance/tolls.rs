//! Reshaping: where moving flows is not enough, a link gets a toll for some destinations, which turns links
//! above it so that their traffic has other ways.

use std::collections::BTreeMap;

use eddy_pipelines::{Destination, LinkId};

/// In mean link costs. An overloaded link can outbid the links that its excess has filled.
const HIGHEST: u8 = 2;
const HIGHEST_FOR_OVERLOAD: u8 = 12;
/// About as many as an advert holds.
const MOST: usize = 80;
/// Intervals that a new shape takes to settle, and for which the load must then have halved before tolls go.
const CALM: u32 = 16;
/// Intervals after which a link that tolls have left with no load at all tries without them.
const IDLE: u32 = 2400;

#[derive(Clone, Debug, Default)]
struct Booth {
    levels: BTreeMap<Destination, u8>,
    /// Intervals since any toll in the network rose.
    age: u32,
    /// The load once that had taken effect. The same traffic would only bring the tolls back.
    settled_load: f64,
    calm: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Tolls(BTreeMap<LinkId, Booth>);

impl Tolls {
    pub fn all(&self) -> impl Iterator<Item = (LinkId, Destination, u8)> {
        self.0
            .iter()
            .flat_map(|(&link, booth)| booth.levels.iter().map(move |(&to, &level)| (link, to, level)))
    }

    /// Raises the toll of each of `links` by a step, unless that of `congested` is at its limit.
    pub fn raise(
        &mut self,
        congested: LinkId,
        links: &[LinkId],
        destination: Destination,
        is_overloaded: bool,
    ) -> bool {
        let highest = if is_overloaded { HIGHEST_FOR_OVERLOAD } else { HIGHEST };
        let level = self.0.get(&congested).and_then(|booth| booth.levels.get(&destination)).copied();
        let may_rise = level.map_or_else(|| self.all().count() < MOST, |level| level < highest);
        for &link in links.iter().filter(|_| may_rise) {
            let level = self.0.entry(link).or_default().levels.entry(destination).or_default();
            *level += u8::from(*level < highest);
        }
        may_rise
    }

    /// Loads that fall now say nothing of the traffic.
    pub fn restart(&mut self) {
        self.0.values_mut().for_each(|booth| (booth.age, booth.calm) = (0, 0));
    }

    /// Takes an interval's loads. Returns whether any toll has gone.
    pub fn age(&mut self, load: impl Fn(LinkId) -> f64) -> bool {
        let before = self.0.len();
        self.0.retain(|&link, booth| {
            booth.age = booth.age.saturating_add(1);
            if booth.age <= CALM {
                booth.settled_load = load(link);
            }
            booth.calm = if load(link) < booth.settled_load / 2.0 { booth.calm + 1 } else { 0 };
            booth.calm < CALM && (booth.age < IDLE || load(link) > 0.0)
        });
        self.0.len() < before
    }
}
