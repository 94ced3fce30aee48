//! Scenarios with real routers on DPDK's virtual devices.

mod chain;
mod lossless;
mod memif;
mod operation;
mod support;
mod watching;
