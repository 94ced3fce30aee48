//! Telling which format a file is in.

use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// An edge list, which may list every link from both ends
    Edges,
    /// An edge list in which every line is a link of its own
    Links,
    /// An edge list in which "a b" and "b a" are one link, as in Rocketfuel's .intra
    Arcs,
}

impl Format {
    pub(in crate::topology) fn of(path: &Path, _text: &str) -> Self {
        if path.extension().is_some_and(|extension| extension == "intra") { Self::Arcs } else { Self::Edges }
    }
}
