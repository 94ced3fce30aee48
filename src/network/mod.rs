//! The network file: one TOML file that describes every router and link.

mod claims;
mod difference;
mod digest;
mod extras;
pub mod limits;
mod load;
mod lookup;
mod model;
mod problems;
mod warnings;
mod write;

pub use claims::Claim;
pub use extras::*;
pub use load::{HEADERS, parse_mac};
pub use model::*;
pub use problems::{Problem, Problems};

#[cfg(test)]
mod tests;
