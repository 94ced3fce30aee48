//! Scenarios with real routers and Linux hosts, in network namespaces.

mod cleanup;
mod commands;
mod cut_off;
mod cuts;
mod demo;
mod drains;
mod flapping;
mod hosts;
mod interfaces;
mod keys;
mod lanes;
mod mistakes;
mod offloads;
mod paused;
mod planned;
mod reloads;
mod restores;
mod stalls;
mod starts;
mod support;
mod top;
mod tunnels;
mod watching;
mod wishes;
