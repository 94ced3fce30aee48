//! Small graphs. Node 0 is the destination, and a node's link to node `n` is `LinkId(n)`.

use std::fmt;

use eddy_pipelines::{LinkId, LinkSet};

pub const MAX_NODES: usize = 5;
pub const HOME: usize = 0;

pub fn link_to(node: usize) -> LinkId {
    LinkId(node as u16)
}

pub fn nodes_in(links: LinkSet) -> impl Iterator<Item = usize> {
    links.iter().map(LinkId::index)
}

#[derive(Clone, Debug)]
pub struct Graph {
    pub nodes: usize,
    pub links: Vec<(usize, usize)>,
}

impl Graph {
    /// From text such as `0-1 1-2`.
    pub fn parse(text: &str) -> Self {
        let number = |digits: &str| digits.parse::<usize>().unwrap();
        let ends = text.split(' ').map(|link| link.split_once('-').unwrap());
        let links: Vec<_> = ends.map(|(a, b)| (number(a), number(b))).collect();
        Self { nodes: links.iter().map(|&(a, b)| a.max(b) + 1).max().unwrap(), links }
    }

    /// Every connected graph of this size with every choice of destination, up to isomorphism.
    pub fn all(nodes: usize) -> Vec<Self> {
        let pairs: Vec<_> = (0..nodes).flat_map(|b| (0..b).map(move |a| (a, b))).collect();
        let mut renamings = vec![vec![HOME]];
        for node in 1..nodes {
            let grow = |names: &Vec<usize>, at| [&names[..at], &[node], &names[at..]].concat();
            renamings =
                renamings.iter().flat_map(|names| (1..=node).map(move |at| grow(names, at))).collect();
        }
        let chosen =
            |mask: u32| (0..pairs.len()).filter(move |bit| mask >> bit & 1 == 1).map(|bit| pairs[bit]);
        let bit = |a, b| 1 << pairs.iter().position(|&pair| pair == (a, b) || pair == (b, a)).unwrap();
        let renamed = |mask, names: &[usize]| chosen(mask).map(|(a, b)| bit(names[a], names[b])).sum::<u32>();
        (0..1 << pairs.len())
            .filter(|&mask| renamings.iter().all(|names| renamed(mask, names) >= mask))
            .map(|mask| Self { nodes, links: chosen(mask).collect() })
            .filter(|graph| graph.distances().iter().all(|&distance| distance < nodes))
            .collect()
    }

    pub fn neighbors(&self, node: usize) -> LinkSet {
        let both_ways = self.links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        both_ways.filter(|&(from, _)| from == node).map(|(_, to)| link_to(to)).collect()
    }

    /// In hops to the destination; `nodes` where there is no way.
    pub fn distances(&self) -> Vec<usize> {
        let mut distances = vec![self.nodes; self.nodes];
        distances[HOME] = 0;
        for &(a, b) in self.links.iter().cycle().take(self.nodes * self.links.len()) {
            distances[a] = distances[a].min(distances[b] + 1);
            distances[b] = distances[b].min(distances[a] + 1);
        }
        distances
    }
}

impl fmt::Display for Graph {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.links.iter().map(|(a, b)| format!("{a}-{b}")).collect::<Vec<_>>().join(" "))
    }
}

#[test]
fn there_are_as_many_graphs_as_there_are_rooted_connected_graphs() {
    // OEIS A126100.
    assert_eq!([2, 3, 4, 5].map(|nodes| Graph::all(nodes).len()), [1, 3, 11, 58]);
}
