//! A reader for each format. Each fills a [`Draft`], which keeps the rules that they share.

mod both_ends;
mod costs;
mod draft;
mod edges;
mod format;

use self::draft::Draft;
pub use self::format::Format;
use super::Loaded;

/// Why a file was refused.
#[derive(Clone, Debug)]
pub struct Fault {
    pub line: Option<usize>,
    pub message: String,
}

type Result<T> = std::result::Result<T, Fault>;

impl Fault {
    fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }
}

fn refuse<T>(line: usize, message: impl Into<String>) -> Result<T> {
    Err(Fault::at(line, message))
}

pub fn read(text: &str, format: Format) -> Result<Loaded> {
    let mut draft = Draft::default();
    match format {
        Format::Edges => edges::read(text, &mut draft).and_then(|()| draft.merge_if_from_both_ends()),
        Format::Links => edges::read(text, &mut draft),
        Format::Arcs => edges::read(text, &mut draft).map(|()| draft.merge_both_ends()),
    }?;
    draft.finish()
}
