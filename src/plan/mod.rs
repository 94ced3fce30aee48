//! The DAGs that a router should have, given the network file and the state of its links.

mod chassis;
pub mod dependencies;
pub mod detours;
mod planned;
mod survey;
pub mod throughput;
pub mod trees;
mod wishes;

pub use chassis::{Chassis, Height, Peer, Way};
pub use planned::{Plan, make, of};
pub use survey::{Atlas, LinkState, Survey, Tolls, fingerprint, has_risen, is_last_resort, nearest};
pub use wishes::{Preference, Wishes};
