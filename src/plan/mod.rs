//! The DAGs that a router should have, given the network file and the state of its links.

mod chassis;
pub mod dependencies;
pub mod detours;
mod graph;
mod planned;
mod survey;
pub mod throughput;
pub mod trees;
mod wishes;

pub use chassis::{Chassis, Height, Peer, Way};
pub use graph::{Graph, UNREACHABLE};
pub use planned::{Plan, of};
pub use survey::{Atlas, LinkState, Survey, fingerprint};
pub use wishes::{Preference, Wishes};
