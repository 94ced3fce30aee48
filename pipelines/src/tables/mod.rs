//! The tables that turn an IP address into a next hop.

mod fib;
mod neighbors;
mod routes;
mod trie;

pub use fib::{Fib, Ipv4Fib, Slot, Target};
pub use neighbors::Neighbors;
pub use routes::{Choice, Gateway, Routes, Segment, Selector};
