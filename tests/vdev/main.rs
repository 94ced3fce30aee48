//! Scenarios with real routers on DPDK's virtual devices.

mod chain;
mod memif;
mod operation;
mod support;
