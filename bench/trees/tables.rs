//! How large tables are and how long planning takes, from `eddy plan` itself.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, ensure};
use serde_json::Value;

/// The paper counts this much TCAM for each entry.
const BITS_PER_STEP: f64 = 64.0;
const SUBSETS: &str = "--trees-per-destination 12 --channels 4";

pub fn sizes_and_times() -> anyhow::Result<()> {
    let columns = ["topology", "options", "trees", "mean stretch", "rows", "steps", "Mbit", "seconds"];
    crate::print_head("The largest table, and the time to plan and check", &columns);
    for (topology, options) in [
        ("egft:2048", ""),
        ("jellyfish:hosts=2048", ""),
        ("egft:2048", "--channels 8"),
        ("jellyfish:hosts=2048", "--channels 8"),
        ("egft:2048", SUBSETS),
        ("egft:2048", &format!("{SUBSETS} --tree-from port")),
        ("jellyfish:hosts=3072", SUBSETS),
    ] {
        let start = Instant::now();
        let mut command = Command::new(env!("CARGO_BIN_EXE_eddy"));
        let output = command.args(["plan", topology, "--json"]).args(options.split_whitespace()).output()?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let plan: Value = serde_json::from_slice(&output.stdout)?;
        let number = |name| plan[name].as_f64().with_context(|| format!("the plan has no {name}"));
        let (stretch, rows, steps) = (number("mean_stretch")?, number("table_rows")?, number("table_steps")?);
        let (trees, size) = (plan["trees"].as_array().map_or(0, Vec::len), steps * BITS_PER_STEP / 1e6);
        println!(
            "| {topology} | {options} | {trees} | {stretch:.2} | {rows} | {steps} | {size:.1} | {seconds:.2} |"
        );
    }
    Ok(())
}
