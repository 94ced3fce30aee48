//! The command line: a file a command.

mod check;
mod demo;
mod lab;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A DPDK router that repairs routes in the forwarding plane.
#[derive(Parser)]
#[command(name = "eddy", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Args),
    Lab(lab::Args),
    Demo(demo::Args),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Check(args) => check::run(args),
        Command::Lab(args) => lab::run(args),
        Command::Demo(args) => demo::run(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("eddy: {error:#}");
        ExitCode::FAILURE
    })
}
