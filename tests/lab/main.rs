//! Scenarios with real routers and Linux hosts, in network namespaces.

mod cleanup;
mod commands;
mod cuts;
mod demo;
mod hosts;
mod keys;
mod support;
mod tunnels;
mod wishes;
