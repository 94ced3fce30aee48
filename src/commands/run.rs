//! `eddy run`: one router, in the foreground.

use std::path::PathBuf;
use std::process::ExitCode;

use tracing::Level;

use crate::network::Network;
use crate::runtime;

/// Run one router of a network, until SIGTERM or Ctrl-C
#[derive(clap::Args)]
pub struct Args {
    /// The network file
    file: PathBuf,
    /// Which of the file's routers this is
    #[arg(long, value_name = "NAME")]
    router: String,
    /// Also log what DPDK says
    #[arg(long, short)]
    verbose: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let level = if args.verbose { Level::DEBUG } else { Level::INFO };
    // A log that nobody reads any more must not stop the router.
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
    log.with_max_level(level).with_target(false).init();
    let network = Network::load(&args.file)?;
    let number = network.router_named(&args.router)?;
    network.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    runtime::run(network, number)?;
    Ok(ExitCode::SUCCESS)
}
