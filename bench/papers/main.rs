//! Reruns the evaluation of the two DDC papers in the simulator. Prints tables and draws SVG plots.
//!
//!     cargo bench --bench papers -- TOPOLOGY_DIR [OUT]

mod aggregate;
mod load;
mod plot;
mod setup;
mod stretch;

use std::path::PathBuf;

use anyhow::{Context, bail};
use setup::{SOURCE, generated, published};

fn main() -> anyhow::Result<()> {
    // Cargo adds `--bench`.
    let mut paths = std::env::args_os().skip(1).filter(|argument| argument != "--bench").map(PathBuf::from);
    let (folder, out) = (paths.next(), paths.next().unwrap_or("target/papers".into()));
    if paths.next().is_some() {
        bail!("usage: cargo bench --bench papers -- TOPOLOGY_DIR [OUT]");
    }
    let maps = match &folder {
        Some(folder) => Some([published(folder, 1239)?, published(folder, 1755)?, published(folder, 2914)?]),
        None => None,
    };
    std::fs::create_dir_all(&out).with_context(|| format!("cannot create {}", out.display()))?;

    match maps {
        Some([as1239, as1755, as2914]) => {
            stretch::variants(&as1239)?;
            stretch::baselines(&as1239)?;
            stretch::against_failures(&as1239, &out)?;
            stretch::against_link_protection(&as2914, &out)?;
            stretch::after_one_failure(&as1755)?;
            load::added_latency(&as2914, load::WIDE_AREA, &out)?;
            load::fib_delay(&as2914, &out)?;
        }
        None => eprintln!("SKIPPED: every experiment on an ISP map. Name a folder that holds them. {SOURCE}"),
    }
    let fat_tree = generated("fat-tree:8")?;
    stretch::against_failures(&fat_tree, &out)?;
    load::added_latency(&fat_tree, load::DATA_CENTRE, &out)?;
    aggregate::missed_deadlines(&fat_tree, &out)?;
    println!("\nThe plots are in {}.", out.display());
    Ok(())
}
