//! What an operator may choose about the trees.

use clap::value_parser;

/// Which trees a packet may move to when its own has failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum TransitionGraph {
    /// None: no failure is survived
    #[value(name = "nores")]
    NoRes,
    /// Any: the most resilient, but it can deadlock
    #[value(name = "nodfr")]
    NoDfr,
    /// All packets start on one tree, and the others follow in a line
    Line,
    /// A random acyclic graph of the initial trees, then a line of backups
    Rand,
    /// Every later initial tree, then a line of backups
    #[default]
    Max,
}

/// How a router learns which tree a packet is on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum TreeFrom {
    /// A tag in the label
    #[default]
    Label,
    /// The port that it came in on
    Port,
}

#[derive(Clone, Debug, PartialEq, Eq, clap::Args)]
pub struct TreeOptions {
    /// Which trees a packet may move to when its own has failed
    #[arg(long, value_name = "GRAPH", default_value = "max")]
    pub transitions: TransitionGraph,
    /// How many failures every packet must survive [edst's default: a quarter of the trees, from 1 to 3]
    #[arg(long, value_name = "N")]
    pub resilience: Option<usize>,
    /// Give each destination only this many trees on a channel, for smaller tables [default: all]
    #[arg(long, value_name = "N")]
    pub trees_per_destination: Option<usize>,
    /// How many virtual channels to use, each with a set of trees of its own
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=8))]
    pub channels: u8,
    /// Use shortest paths on the first channel, and trees on at least one more as their backup
    #[arg(long)]
    pub shortest_first: bool,
    /// How a router learns which tree a packet is on
    #[arg(long, value_name = "WHERE", default_value = "label")]
    pub tree_from: TreeFrom,
    /// Another seed gives other trees
    #[arg(id = "tree_seed", long = "tree-seed", value_name = "X", default_value_t = 1)]
    pub seed: u64,
}

impl Default for TreeOptions {
    fn default() -> Self {
        Self {
            transitions: TransitionGraph::default(),
            resilience: None,
            trees_per_destination: None,
            channels: 1,
            shortest_first: false,
            tree_from: TreeFrom::default(),
            seed: 1,
        }
    }
}
