use std::process::ExitCode;

use crate::lab::{Interrupt, Site, demo};

/// Cut link after link under a stream of packets, in a built-in network (needs root)
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<ExitCode> {
    demo::run(Site::from_environment()?, &Interrupt::catch()?, &mut std::io::stdout())?;
    Ok(ExitCode::SUCCESS)
}
