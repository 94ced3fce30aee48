//! Finding a node by the name that a user typed.

use anyhow::bail;

use super::Topology;
use crate::text::quoted;

impl Topology {
    /// The position of the node with exactly this name.
    pub fn node_named(&self, name: &str) -> anyhow::Result<usize> {
        let names = || self.nodes.iter().map(|node| node.name.as_str());
        if let Some(node) = names().position(|other| other == name) {
            return Ok(node);
        }
        let list = |names: Vec<&str>| names.into_iter().map(quoted).collect::<Vec<_>>();
        let namesakes =
            names().filter(|other| other.strip_prefix(name).is_some_and(|id| id.starts_with('#')));
        let mut guesses: Vec<&str> = namesakes.take(4).collect();
        if guesses.is_empty() {
            guesses.extend(nearest(name, names()));
        }
        if guesses.is_empty() {
            let examples = list(names().take(3).collect()).join(", ");
            bail!("no node is named {}; the first names are {examples}", quoted(name));
        }
        bail!("no node is named {}; did you mean {}?", quoted(name), list(guesses).join(" or "))
    }
}

/// The candidate that `word` is most likely a slip for.
pub(super) fn nearest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    // Distances cost the product of the lengths, and nobody types this much.
    if word.len() > 100 {
        return None;
    }
    let word = word.to_lowercase();
    let slips = word.chars().count().div_ceil(3).min(4);
    candidates
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= 2 * slips)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= slips)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}
