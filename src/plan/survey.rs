//! The network as one router sees it at one moment, and the DAGs that follow.

use std::collections::HashMap;

use eddy_pipelines::ddc::{Direction, Priority};
use eddy_pipelines::{Destination, LinkId};

use super::{Chassis, Graph, UNREACHABLE, Way, Wishes, wishes};
use crate::network::{Group, Network};

/// More than any path of links that are not drained, so a drained link is only ever the last resort.
const DRAIN_PENALTY: u64 = 1 << 42;

/// What the network file says of the graph. Routers and links are numbered in file order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Atlas {
    pub graph: Graph,
    pub link_count: usize,
    /// Each router's id. All are different.
    pub ids: Vec<u16>,
    /// The routers that packets are sent to, each with its name in tables and messages. A real network
    /// lists every router; a simulation need not.
    pub destinations: Vec<(Destination, usize)>,
    /// Destinations that are several routers.
    pub groups: Vec<Group>,
    pub wishes: Wishes,
}

impl Atlas {
    pub fn of(network: &Network) -> Self {
        let links = network.links_and_tunnels().map(|link| (link.ends.map(|end| end.router), link.cost));
        Self {
            graph: Graph::new(network.routers.len(), links),
            link_count: network.links.len() + network.tunnels.len(),
            ids: network.routers.iter().map(|router| router.id.0).collect(),
            destinations: network.routers.iter().map(|router| router.id).zip(0..).collect(),
            groups: network.groups.clone(),
            wishes: Wishes::of(network),
        }
    }

    /// The routers and then the groups, each with the routers at which its packets have arrived.
    pub fn all_destinations(&self) -> impl Iterator<Item = (Destination, &[usize])> {
        let routers = self.destinations.iter().map(|(id, router)| (*id, std::slice::from_ref(router)));
        routers.chain(self.groups.iter().map(|group| (group.id, &group.members[..])))
    }

    /// The same in two versions of the file if they join the same routers.
    pub fn map_digest(&self) -> u32 {
        (0..self.ids.len()).map(|router| self.roster(router)).fold(0, u32::wrapping_add)
    }

    /// The same in two versions of the file if `router`'s links lead to the same routers, in order.
    pub fn roster(&self, router: usize) -> u32 {
        let neighbors = self.graph.links_of(router).map(|(_, other)| other);
        fingerprint([router].into_iter().chain(neighbors).map(|router| self.ids[router].into()))
    }

    /// One more than the highest destination.
    pub fn id_limit(&self) -> usize {
        self.all_destinations().map(|(id, _)| id.index() + 1).max().unwrap_or_default()
    }
}

/// FNV-1a, and so the same on every router.
pub fn fingerprint(words: impl Iterator<Item = u64>) -> u32 {
    let hash =
        words.fold(0xcbf2_9ce4_8422_2325, |hash: u64, word| (hash ^ word).wrapping_mul(0x100_0000_01b3));
    (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

/// A link is in the worse of the states that its two ends report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LinkState {
    Down,
    Drained,
    Up,
}

pub struct Survey<'a> {
    atlas: &'a Atlas,
    router: usize,
    states: &'a [LinkState],
    /// Distances from this router and each neighbour, if that takes fewer searches than one from each
    /// destination. Costs are symmetric, so either will do.
    from_nearby: Option<HashMap<usize, Vec<u64>>>,
}

impl<'a> Survey<'a> {
    /// `states` has one for each link.
    pub fn new(atlas: &'a Atlas, router: usize, states: &'a [LinkState]) -> Self {
        let mut survey = Self { atlas, router, states, from_nearby: None };
        if atlas.graph.links_of(router).len() < atlas.destinations.len() {
            let nearby = atlas.graph.links_of(router).map(|(_, other)| other).chain([router]);
            survey.from_nearby = Some(nearby.map(|from| (from, survey.search(from))).collect());
        }
        survey
    }

    /// Traffic leaves a tunnel as soon as any link of its path is drained or down.
    fn state(&self, link: usize) -> LinkState {
        let mut path = self.atlas.wishes.tunnels.get(&link).into_iter().flatten();
        let is_whole = path.all(|&link| self.states[link] == LinkState::Up);
        self.states[link].min(if is_whole { LinkState::Up } else { LinkState::Drained })
    }

    fn price(&self, link: usize, cost: u32) -> Option<u64> {
        match self.state(link) {
            LinkState::Down => None,
            LinkState::Drained => Some(DRAIN_PENALTY + u64::from(cost)),
            LinkState::Up => Some(cost.into()),
        }
    }

    fn search(&self, from: usize) -> Vec<u64> {
        self.atlas.graph.distances_by(from, |link, cost| self.price(link, cost))
    }

    /// For each linecard, its part of the DAG toward the nearest of `homes`, which are other routers.
    /// `None` if no path leads to any.
    pub fn dag(&self, chassis: &Chassis, homes: &[usize]) -> Option<Vec<Vec<(LinkId, Direction, Priority)>>> {
        // Wishes name only single routers.
        let destination = if let &[router] = homes { router } else { usize::MAX };
        let wished = self.atlas.wishes.dags.get(&destination);
        let searched = (self.from_nearby.is_none() || wished.is_some()).then(|| {
            let nearer = |a: Vec<u64>, b: Vec<u64>| a.into_iter().zip(b).map(|(a, b)| a.min(b)).collect();
            homes.iter().map(|&home| self.search(home)).reduce(nearer).unwrap_or_default()
        });
        let distance = |router: usize| match (&searched, &self.from_nearby) {
            (Some(distances), _) => distances[router],
            (None, nearby) => {
                let to_homes =
                    nearby.iter().flat_map(|nearby| homes.iter().map(|&home| nearby[&router][home]));
                to_homes.min().unwrap_or(UNREACHABLE)
            }
        };
        if distance(self.router) == UNREACHABLE {
            return None;
        }
        let places = wished.zip(searched.as_ref()).map(|(wished, distances)| {
            wishes::order(&self.atlas.graph, destination, wished, distances, |link| {
                self.state(link) == LinkState::Up
            })
        });
        let height = |router: usize| {
            (places.as_ref().map(|places| places[router]), distance(router), self.atlas.ids[router])
        };
        let preferred = self.atlas.wishes.preferred(self.router, destination);
        let way = |link: usize, other: usize, cost: u32| {
            let Some(price) = self.price(link, cost) else {
                return Way { leads_down: false, score: UNREACHABLE };
            };
            let length = distance(other).saturating_add(price);
            // No wish keeps traffic on a way that is being drained.
            let may_wish = length < DRAIN_PENALTY || distance(self.router) >= DRAIN_PENALTY;
            let is_wished = may_wish && wished.is_some_and(|wished| wished.contains(&[self.router, other]));
            let score = match preferred.iter().position(|&wanted| wanted == link) {
                Some(rank) if may_wish => rank as u64,
                _ => (preferred.len() as u64).saturating_add(if is_wished { 0 } else { length }),
            };
            Way { leads_down: height(other) < height(self.router), score }
        };
        Some((0..chassis.linecards()).map(|linecard| chassis.dag_by(linecard, way).collect()).collect())
    }
}

#[cfg(test)]
mod tests {
    use LinkState::*;

    use super::*;
    use crate::plan::{Peer, Preference};

    /// Each router's best next hop to router 0, on the ring 0-1-2-3-0 with the chord 0-2.
    fn next_hops(wishes: &Wishes, states: [LinkState; 5]) -> [Option<usize>; 3] {
        let links = [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]];
        let graph = Graph::new(4, links.map(|ends| (ends, 1)));
        let destinations = vec![(Destination(1), 0)];
        let atlas = Atlas {
            graph,
            link_count: 5,
            ids: vec![1, 2, 3, 4],
            destinations,
            groups: vec![],
            wishes: wishes.clone(),
        };
        [1, 2, 3].map(|router| {
            let far_ends: Vec<_> = atlas.graph.links_of(router).collect();
            let chassis = Chassis::new(vec![
                far_ends.iter().map(|&(link, router)| Peer::Router { link, router, cost: 1 }).collect(),
            ]);
            let links = Survey::new(&atlas, router, &states).dag(&chassis, &[0])?.remove(0);
            let best = links.into_iter().filter(|link| link.1 == Direction::Out).min_by_key(|link| link.2);
            Some(far_ends[best.expect("no router is a sink").0.index()].1)
        })
    }

    #[test]
    fn a_drained_link_is_the_last_resort() {
        assert_eq!(next_hops(&Wishes::default(), [Drained, Up, Up, Up, Up]), [Some(2), Some(0), Some(0)]);
        assert_eq!(next_hops(&Wishes::default(), [Drained, Down, Down, Down, Up]), [Some(0), Some(0), None]);
    }

    #[test]
    fn a_wished_dag_holds_as_far_as_failures_allow() {
        let wishes = Wishes { dags: [(0, [[1, 2], [2, 3]].into())].into(), ..Wishes::default() };
        assert_eq!(next_hops(&wishes, [Up; 5]), [Some(2), Some(3), Some(0)]);
        assert_eq!(next_hops(&wishes, [Up, Up, Down, Up, Up]), [Some(2), Some(0), Some(0)]);
        assert_eq!(next_hops(&wishes, [Up, Up, Up, Down, Down]), [Some(0), Some(1), Some(2)]);
        assert_eq!(next_hops(&wishes, [Up, Up, Up, Drained, Up])[2], Some(2));
    }

    #[test]
    fn a_preference_chooses_among_out_links() {
        let prefer = |router, link| Preference { router, destination: None, links: vec![link] };
        let wishes = Wishes { preferences: vec![prefer(1, 1), prefer(2, 1)], ..Wishes::default() };
        assert_eq!(next_hops(&wishes, [Up; 5]), [Some(0), Some(1), Some(0)]);
        assert_eq!(next_hops(&wishes, [Drained, Up, Up, Up, Up]), [Some(2), Some(0), Some(0)]);
    }
}
