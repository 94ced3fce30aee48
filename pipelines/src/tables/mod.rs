//! The tables that turn an IP address into a next hop.

mod fib;
mod neighbors;

pub use fib::{Fib, Slot, Target};
pub use neighbors::Neighbors;
