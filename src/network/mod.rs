//! The network file: one TOML file that describes every router and link.

mod digest;
mod load;
mod lookup;
mod model;
mod problems;
mod warnings;
mod write;

pub use model::*;
pub use problems::{Problem, Problems};

#[cfg(test)]
mod tests;
