//! The DAGs that a router should have, given the network file and the state of its links.

mod chassis;
mod graph;
mod survey;
mod wishes;

pub use chassis::{Chassis, Height, Peer, Way};
pub use graph::{Graph, UNREACHABLE};
pub use survey::{Atlas, LinkState, Survey};
pub use wishes::{Preference, Wishes};
