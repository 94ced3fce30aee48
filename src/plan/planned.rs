//! What the schemes that plan their failover ahead have in common.

use eddy_pipelines::rules::{Key, RuleSet};

/// Every router works out the same plan from the same file. Routers are numbered in file order, and a
/// port is a position in [`super::Graph::links_of`].
pub trait Plan: Send + Sync {
    fn key(&self) -> Key;

    /// How many virtual channels its packets use.
    fn channels(&self) -> u8;

    /// `router` is not `destination`.
    fn rules(&self, router: usize, destination: usize) -> RuleSet;

    /// The same on two routers only if their plans are.
    fn digest(&self) -> u32;
}
