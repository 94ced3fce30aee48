//! Graphs of routers: read from the files that people have, or generated.

mod generate;
mod limits;
mod model;
mod names;
mod read;
mod source;

pub use model::{Link, Node, Topology};
pub use read::Format;
pub use source::{Loaded, Source};
