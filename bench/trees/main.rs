//! Reruns the evaluation of the DF-EDST paper. Prints tables and draws SVG plots.
//!
//!     cargo bench --bench trees -- [OUT] [PART...]

mod channels;
mod load;
#[expect(dead_code, reason = "it has kinds of plot that only the other benchmark draws")]
#[path = "../papers/plot.rs"]
mod plot;
mod tables;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

type Part = (&'static str, fn(&Path) -> anyhow::Result<()>);

const PARTS: [Part; 4] = [
    ("throughput", load::throughput),
    ("failures", load::routing_failures),
    ("tables", |_| tables::sizes_and_times()),
    ("channels", |_| channels::table_one()),
];

fn main() -> anyhow::Result<()> {
    // Cargo adds `--bench`.
    let arguments = std::env::args_os().skip(1).filter(|argument| argument != "--bench");
    let (chosen, folders): (Vec<_>, Vec<_>) =
        arguments.partition(|argument| PARTS.iter().any(|(name, _)| argument == name));
    let names = PARTS.map(|(name, _)| name).join("] [");
    ensure!(folders.len() < 2, "usage: cargo bench --bench trees -- [OUT] [{names}]");
    let out = folders.first().map_or("target/trees".into(), PathBuf::from);
    std::fs::create_dir_all(&out).with_context(|| format!("cannot create {}", out.display()))?;
    for (name, run) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|argument| argument == name) {
            run(&out)?;
        }
    }
    Ok(())
}

fn print_head(title: &str, columns: &[&str]) {
    println!("\n{title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}
