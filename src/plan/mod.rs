//! The DAGs that a router should have, given the network file and the state of its links.

mod chassis;
pub mod dependencies;
pub mod detours;
mod graph;
mod planned;
mod survey;
pub mod thin;
pub mod throughput;
pub mod trees;
mod wishes;

pub use chassis::{Chassis, Height, Peer, Way};
pub use graph::{Graph, UNREACHABLE};
pub use planned::{Plan, of};
pub use survey::{Atlas, LinkState, Survey, Tolls, fingerprint, has_risen, is_last_resort, nearest};
pub use wishes::{Preference, Wishes};
