//! What the schemes that plan their failover ahead have in common.

use eddy_pipelines::rules::{Key, RuleSet};

use super::Graph;
use super::detours::{PlinkoPlan, StaticPlan};
use super::trees::TreePlan;
use crate::network::{Network, Scheme};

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

/// The plan that a network file calls for. DDC has none but for its backups.
pub fn of(network: &Network) -> anyhow::Result<Option<Box<dyn Plan>>> {
    let (graph, planning) = (Graph::of(network), &network.planning);
    Ok(Some(match network.settings.scheme {
        Scheme::Ddc if !network.settings.backups => return Ok(None),
        // A router on its own has nothing to plan, but can still be lossless.
        _ if network.routers.len() == 1 => Box::new(StaticPlan::new(&graph)),
        Scheme::Edst => Box::new(TreePlan::new(&graph, &planning.trees)?),
        Scheme::Static | Scheme::Ddc => Box::new(StaticPlan::new(&graph)),
        Scheme::Dffi => Box::new(PlinkoPlan::new(&graph, &planning.routes)?),
    }))
}
