//! `eddy plan`: what a scheme that plans its failover ahead guarantees on a topology.

mod footprint;
mod picture;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail, ensure};
use report::Report;

use crate::network::{self, Network};
use crate::plan::Graph;
use crate::plan::detours::{PlinkoOptions, PlinkoPlan, StaticPlan};
use crate::plan::trees::{Limit, TransitionGraph, TreeOptions, TreePlan};
use crate::text::printable;
use crate::topology::{Source, Topology};

/// Plan failover ahead, check it for deadlock, and say what it guarantees
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// What to plan [default: the network file's, else edst]
    #[arg(long)]
    scheme: Option<Scheme>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also draw the trees and their transition graph into this file
    #[arg(long, value_name = "OUT")]
    svg: Option<PathBuf>,
    /// For dffi, the most shortest paths that a pair's flows share [default: 1]
    #[arg(long, value_name = "N")]
    ways: Option<usize>,
    #[command(flatten, next_help_heading = "Trees")]
    trees: TreeOptions,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Scheme {
    /// Edge-disjoint spanning trees, free of deadlock on one channel
    Edst,
    /// Tables that survive one failure, and change neither state nor header
    Static,
    /// A route round each failure, on as many channels as keep it free of deadlock
    Dffi,
}

pub fn run(mut args: Args) -> anyhow::Result<ExitCode> {
    let topology = args.source.load()?;
    let scheme = inherit(&mut args);
    check_options(&args, scheme)?;
    let graph = Graph::of_topology(&topology);
    let report = match scheme {
        Scheme::Edst => plan_trees(&args, &topology, &graph)?,
        Scheme::Static => Report::of_detours("static", &topology, &graph, &StaticPlan::new(&graph), 1),
        Scheme::Dffi => {
            let default = PlinkoOptions::default();
            let resilience = args.trees.resilience.unwrap_or(default.resilience);
            let plan = PlinkoPlan::new(
                &graph,
                &PlinkoOptions { resilience, ways: args.ways.unwrap_or(default.ways) },
            )?;
            Report::of_detours("dffi", &topology, &graph, &plan, resilience)
        }
    };
    super::print(&if args.json { report.to_json() } else { report.to_text() })?;
    let may_deadlock = scheme == Scheme::Static || args.trees.transitions == TransitionGraph::NoDfr;
    ensure!(may_deadlock || !report.can_deadlock(), "this plan failed its own check: it can deadlock");
    Ok(ExitCode::SUCCESS)
}

/// A network file's scheme and `[plan]` hold, unless the command line shapes the plan itself.
fn inherit(args: &mut Args) -> Scheme {
    let network = args.source.file.is_file().then(|| Network::load(&args.source.file).ok()).flatten();
    let files = network.as_ref().and_then(|network| match network.settings.scheme {
        network::Scheme::Ddc => None,
        network::Scheme::Edst => Some(Scheme::Edst),
        network::Scheme::Static => Some(Scheme::Static),
        network::Scheme::Dffi => Some(Scheme::Dffi),
    });
    let chosen = args.scheme.or(files).unwrap_or(Scheme::Edst);
    let is_unshaped = args.trees == TreeOptions::default() && args.ways.is_none();
    match (network.filter(|_| is_unshaped && files == Some(chosen)), chosen) {
        (Some(network), Scheme::Edst) => args.trees = network.planning.trees,
        (Some(network), Scheme::Dffi) => {
            let PlinkoOptions { resilience, ways } = network.planning.routes;
            (args.trees.resilience, args.ways) = (Some(resilience), Some(ways));
        }
        _ => {}
    }
    chosen
}

fn check_options(args: &Args, scheme: Scheme) -> anyhow::Result<()> {
    ensure!(args.ways.is_none() || scheme == Scheme::Dffi, "--ways is only for --scheme dffi");
    if scheme != Scheme::Edst {
        ensure!(args.svg.is_none(), "--svg draws trees, so it is only for --scheme edst");
        let resilience = args.trees.resilience.filter(|_| scheme == Scheme::Dffi);
        ensure!(
            args.trees == TreeOptions { resilience, ..TreeOptions::default() },
            "the options for trees are only for --scheme edst, and --resilience for dffi too"
        );
    }
    let input = args.source.file.canonicalize().ok();
    if input.is_some() && args.svg.as_ref().and_then(|path| path.canonicalize().ok()) == input {
        bail!("the picture would overwrite the topology; give --svg another name");
    }
    Ok(())
}

fn plan_trees<'a>(args: &Args, topology: &'a Topology, graph: &Graph) -> anyhow::Result<Report<'a>> {
    if let Some(limit) = Limit::of_parted(graph) {
        if args.svg.is_some() {
            eprintln!("eddy: no picture was drawn, since there are no trees");
        }
        return Ok(Report::of_no_trees(topology, &limit));
    }
    let plan = TreePlan::new(graph, &args.trees)?;
    if let Some(path) = &args.svg {
        std::fs::write(path, picture::draw(topology, &plan.sets()[0]))
            .with_context(|| format!("cannot write {}", printable(&path.to_string_lossy())))?;
    }
    Ok(Report::of_trees(topology, graph, &plan))
}
