//! The parts of the `eddy` command. This library exists for the project's own tests and
//! benchmarks; the command line is the interface.

pub mod commands;
pub mod control;
pub mod graph;
pub mod interrupt;
pub mod lab;
mod machine;
pub mod network;
pub mod plan;
mod rate_limit;
pub mod report;
pub mod runtime;
pub mod sim;
pub mod text;
pub mod topology;
pub mod traffic;
