//! What happens to a packet.

#![no_std]

pub mod ddc;
mod ids;

pub use ids::{Destination, LinkId, Mac};
