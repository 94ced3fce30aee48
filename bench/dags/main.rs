//! Reruns the evaluation of Routing Along DAGs in the simulator, and prints tables. It needs `clp`.
//!
//!     cargo bench --bench dags -- TOPOLOGY_DIR

mod failures;
mod instances;
mod load;
mod optimum;
#[expect(dead_code, reason = "the papers' benchmark uses the rest")]
#[path = "../papers/setup.rs"]
mod setup;

use std::path::PathBuf;

fn main() -> anyhow::Result<()> {
    // Cargo adds `--bench`.
    let folder = std::env::args_os().skip(1).find(|argument| argument != "--bench").map(PathBuf::from);
    load::at_80_percent(folder.as_ref().map(|folder| folder.join("sndlib")).as_deref())?;
    let Some(folder) = folder else {
        eprintln!("SKIPPED: every published graph. Name a folder that holds isp/, datacenter/ and sndlib/.");
        return Ok(());
    };
    failures::routers_touched(&folder)?;
    failures::plain_ip(&folder)?;
    load::as_in_the_thesis(&folder)
}
