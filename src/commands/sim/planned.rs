//! The options of `eddy sim` for the schemes that plan their failover ahead.

use anyhow::ensure;
use clap::value_parser;

use super::args::{Args, SchemeName};
use crate::network::{Network, Scheme, Settings};
use crate::plan::Plan;
use crate::plan::detours::{PlinkoOptions, PlinkoPlan, StaticPlan};
use crate::plan::trees::{TreeOptions, TreePlan};
use crate::sim::lossless::Overload;
use crate::sim::{DdcOptions, Playbook, SchemeChoice, Wiring};

/// Rules are kept for each pair of routers.
const MOST_ROUTERS: usize = 4096;

#[derive(clap::Args)]
pub struct PlannedArgs {
    #[command(flatten)]
    trees: TreeOptions,
    /// For dffi: the most shortest paths that a pair's flows share [default: 1]
    #[arg(long, value_name = "N")]
    ways: Option<usize>,
    /// A packet that runs out of steps, or loops, goes on by DDC
    #[arg(long)]
    fallback: bool,

    /// Overload finite buffers that drop nothing, and look for a deadlock
    #[arg(long, help_heading = "Lossless")]
    #[arg(conflicts_with_all = ["from", "to", "timed", "exhaustive", "fallback", "linecards", "delay", "detect"])]
    lossless: bool,
    /// How many packets each link's buffer holds, on each channel
    #[arg(
        long,
        value_name = "PACKETS",
        default_value_t = 4,
        requires = "lossless",
        help_heading = "Lossless"
    )]
    #[arg(value_parser = value_parser!(u16).range(1..))]
    buffer: u16,
    /// How many flows each router sends, to random others
    #[arg(long, value_name = "N", default_value_t = 4, requires = "lossless", help_heading = "Lossless")]
    #[arg(value_parser = value_parser!(u16).range(1..=256))]
    fanout: u16,
    /// How many packets each flow has
    #[arg(long, value_name = "N", default_value_t = 100, requires = "lossless", help_heading = "Lossless")]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    flow_packets: u32,
}

pub fn scheme(args: &Args, wiring: &Wiring, settings: Settings) -> anyhow::Result<SchemeChoice> {
    ensure!(args.reconverge.is_none(), "--reconverge is only for the baselines");
    ensure!(
        args.planned.fallback || (args.reversal, args.signalling, args.fib_delay) == (None, None, None),
        "--reversal, --signalling and --fib-delay are for DDC, which a plan uses only with --fallback"
    );
    let fallback = args.planned.fallback.then_some(DdcOptions {
        reversal: args.reversal.unwrap_or(settings.reversal),
        signalling: args.signalling.unwrap_or(settings.signalling),
        fib_delay: args.fib_delay.unwrap_or(0),
    });
    Ok(SchemeChoice::Planned { playbook: args.planned.playbook(args.scheme, wiring)?, fallback })
}

impl PlannedArgs {
    /// A network file's `[plan]` holds, unless the command line shapes the plan itself.
    pub fn inherit(&mut self, network: &Network, scheme: SchemeName) {
        let is_files = matches!(
            (scheme, network.settings.scheme),
            (SchemeName::Edst, Scheme::Edst) | (SchemeName::Dffi, Scheme::Dffi)
        );
        if is_files && self.trees == TreeOptions::default() && self.ways.is_none() {
            self.trees = network.planning.trees.clone();
            self.ways = (scheme == SchemeName::Dffi).then_some(network.planning.routes.ways);
        }
    }

    pub fn overload(&self) -> Option<Overload> {
        self.lossless.then_some(Overload {
            buffer: self.buffer,
            fanout: self.fanout,
            packets: self.flow_packets,
        })
    }

    /// Refuses the options that `scheme` would ignore.
    pub fn check(&self, scheme: SchemeName) -> anyhow::Result<()> {
        use SchemeName::{Dffi, Edst, Static};
        let shapes_trees = TreeOptions { resilience: None, ..self.trees.clone() } != TreeOptions::default();
        for (given, schemes, complaint) in [
            (shapes_trees, &[Edst][..], "the options for trees and channels are only for --scheme edst"),
            (
                self.trees.resilience.is_some(),
                &[Edst, Dffi],
                "--resilience is only for --scheme edst or dffi",
            ),
            (self.ways.is_some(), &[Dffi], "--ways is only for --scheme dffi"),
            (self.fallback, &[Edst, Dffi, Static], "--fallback is only for --scheme edst, dffi or static"),
        ] {
            ensure!(!given || schemes.contains(&scheme), complaint);
        }
        Ok(())
    }

    /// The plan is never freed: every run until the command ends shares it.
    pub fn playbook(&self, scheme: SchemeName, wiring: &Wiring) -> anyhow::Result<&'static Playbook> {
        Ok(Box::leak(Box::new(Playbook::new(wiring, self.plan(scheme, wiring)?))))
    }

    pub fn plan(&self, scheme: SchemeName, wiring: &Wiring) -> anyhow::Result<Box<dyn Plan>> {
        let (graph, routers) = (wiring.graph(), wiring.routers());
        ensure!(
            routers <= MOST_ROUTERS,
            "a plan is simulated on at most {MOST_ROUTERS} routers, not {routers}"
        );
        Ok(match scheme {
            SchemeName::Edst => Box::new(TreePlan::new(graph, &self.trees)?),
            SchemeName::Dffi => {
                let PlinkoOptions { resilience, ways } = PlinkoOptions::default();
                let options = PlinkoOptions {
                    resilience: self.trees.resilience.unwrap_or(resilience),
                    ways: self.ways.unwrap_or(ways),
                };
                Box::new(PlinkoPlan::new(graph, &options)?)
            }
            _ => Box::new(StaticPlan::new(graph)),
        })
    }
}
