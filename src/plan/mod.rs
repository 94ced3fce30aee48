//! What a router works out from the network file before its first packet.

mod chassis;
mod graph;

pub use chassis::{Chassis, Height, Peer};
pub use graph::{Graph, UNREACHABLE};
