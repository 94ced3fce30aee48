//! The command line: a file a command.

mod check;
mod demo;
mod lab;
mod run;
mod show;
mod sim;
mod topo;

use std::io::{self, Write};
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
    Run(run::Args),
    Show(show::Args),
    Lab(lab::Args),
    Demo(demo::Args),
    Topo(topo::Args),
    Sim(sim::Args),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Check(args) => check::run(args),
        Command::Run(args) => run::run(args),
        Command::Show(args) => show::run(args),
        Command::Lab(args) => lab::run(args),
        Command::Topo(args) => topo::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Demo(args) => demo::run(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("eddy: {error:#}");
        ExitCode::FAILURE
    })
}

/// Writes to standard output. A reader such as `head` may leave early, and that is no error.
fn print(text: &str) -> io::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}
