//! Data-driven connectivity: link reversal, driven by the packets themselves.

mod policy;

pub use policy::{Reversal, Signalling};
