//! `eddy check`: every error in a network file, in one run.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use crate::network::{Network, Problems};
use crate::text::printable;

/// Check a network file and its routes files, and report every error
#[derive(clap::Args)]
pub struct Args {
    /// The network file
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let outcome =
        Network::load(&args.file).and_then(|network| network.check_plan(&args.file).map(|()| network));
    let printed = if args.json { print_json(&outcome) } else { print_text(&args.file, &outcome) };
    match printed {
        // A reader such as `head` may leave early; the verdict stands.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(if outcome.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }),
    }
}

fn print_text(file: &Path, outcome: &Result<Network, Problems>) -> io::Result<()> {
    let network = match outcome {
        Ok(network) => network,
        Err(problems) => return writeln!(io::stderr(), "{problems}"),
    };
    let file = printable(&file.to_string_lossy());
    for warning in network.warnings() {
        writeln!(io::stderr(), "{file}: warning: {warning}")?;
    }
    let counts = counts(network).map(|(plural, count)| {
        format!("{count} {}", if count == 1 { plural.trim_end_matches('s') } else { plural })
    });
    writeln!(io::stdout(), "{file}: ok: {}", counts.join(", "))
}

fn print_json(outcome: &Result<Network, Problems>) -> io::Result<()> {
    let mut report = serde_json::json!({
        "ok": outcome.is_ok(),
        "errors": outcome.as_ref().err().map(Problems::as_slice).unwrap_or_default(),
        "warnings": outcome.as_ref().map(Network::warnings).unwrap_or_default(),
    });
    for (name, count) in outcome.iter().flat_map(counts) {
        report[name] = count.into();
    }
    writeln!(io::stdout(), "{report}")
}

fn counts(network: &Network) -> [(&'static str, usize); 3] {
    let routes = network.routers.iter().map(|router| router.routes.len()).sum();
    [("routers", network.routers.len()), ("links", network.links.len()), ("routes", routes)]
}
