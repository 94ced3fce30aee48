//! Scenarios with real routers on DPDK's virtual devices.

mod chain;
mod drops;
mod lanes;
mod lossless;
mod memif;
mod operation;
mod support;
mod traffic;
mod watching;
