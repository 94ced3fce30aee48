//! The network file: one TOML file that describes every router and link.

mod model;

pub use model::*;
