//! Graphs of routers: read from the files that people have, or generated.

mod model;

pub use model::{Link, Node, Topology};
