//! A running router: linecards, the slow path, and what joins them to the machine.
//!
//! ```text
//!  carrier watcher ──commands──▶ linecard ◀══fabric══▶ linecard
//!  control socket  ──commands──▶   │  ▲
//!                           events ▼  │ commands
//!                                slow path
//! ```

mod assemble;
mod camera;
mod capture;
mod carrier;
mod chronicle;
mod clients;
mod control_socket;
mod doorbell;
mod environment;
mod folder;
mod inspect;
mod interfaces;
mod journal;
mod layout;
mod linecard;
mod log;
mod machine;
mod messages;
mod metrics;
mod numa;
mod overview;
mod planned;
mod ports;
mod queues;
mod routes;
mod site;
mod slow_path;
mod snapshot;
mod steer;
mod subnets;
mod tap;
mod trace;
mod watchers;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use parking_lot::Mutex;
use signal_hook::consts::{SIGINT, SIGTERM};

pub use eddy_report::{Request, ask, runtime_folder};
pub use log::{Log, LogFormat};

use self::carrier::CarrierWatcher;
use self::control_socket::ControlSocket;
use self::folder::Folder;
use self::inspect::Inspector;
use self::layout::Layout;
use self::messages::Command;
use self::metrics::MetricsPort;
use self::overview::Start;
use self::site::Site;
use self::slow_path::SlowPath;
use self::steer::Steering;
use crate::control::ControlPlane;
use crate::network::Network;

/// Runs one router of `network` until SIGTERM or SIGINT. Call it before starting any thread.
pub fn run(network: Network, number: usize, log: &Log) -> anyhow::Result<()> {
    // A linecard that has panicked must not leave a router that looks alive.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        std::process::abort();
    }));
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let cores = layout::usable_cores()?;
    let layout = Layout::new(&network, number, &cores)?;
    let site = Arc::new(Site::new(network, number, layout)?);
    let folder = Folder::claim(&site.router().name)?;
    let socket = ControlSocket::bind(&folder)?;
    let metrics = site.router().metrics.map(MetricsPort::bind).transpose()?;

    let specs = ports::describe(site.router(), &site.layout)?;
    let (eal, pool) = environment::start(&site, &specs, &folder, &cores)?;
    log.start_writing();
    let start = Start::now(pool.free_count());
    let (ports, queues) = ports::open(eal, pool, site.router(), specs)?;
    let ports: Arc<[_]> = ports.into();
    for ((port, settings), place) in ports.iter().zip(&site.router().ports).zip(&site.layout.places) {
        if site.network.planning.lossless && place.far_end.is_none() && !port.enable_flow_control() {
            tracing::info!(
                "port {} cannot send pause frames; when it is full, it is only not read",
                settings.name
            );
        }
    }
    let parts = assemble::linecards(&site, &ports, queues, eal, pool)?;

    // Before the linecards start, so that a frame that is already waiting finds its way out open.
    let watcher = CarrierWatcher::new(site.clone(), ports.clone(), eal, pool, parts.remotes.clone())?;
    let plane = site.network.settings.heartbeat_interval.map(|interval| {
        let chassis = site.layout.chassis.clone();
        Arc::new(Mutex::new(ControlPlane::new(
            site.atlas.clone(),
            number,
            chassis,
            interval,
            fastrand::u64(..),
        )))
    });
    let clock = eal.clock();
    let mut slow_path =
        SlowPath::new(site.clone(), &ports, pool, clock, parts.remotes.clone(), parts.inbox, plane.clone());
    let steering = Steering::new(site.clone(), plane, clock);
    let inspector = Inspector::new(steering, ports, pool, start, parts.cameras, slow_path.drops());

    let watchers = watchers::spawn(inspector, socket, metrics, &stop)?;
    let mut threads = vec![watcher.spawn(stop.clone())?];
    for (number, linecard) in parts.linecards.into_iter().enumerate() {
        threads.push(linecard.spawn(eal, number, site.layout.linecards[number].core)?);
    }
    if let Some(id) = site.layout.slow_path_core {
        core_affinity::set_for_current(core_affinity::CoreId { id });
    }
    tracing::info!("router {} is running: {}", site.router().name, site.layout);
    slow_path.run(|| stop.load(Ordering::Relaxed));

    watchers::join(watchers).ok().context("a thread panicked")?;
    for remote in &parts.remotes {
        remote.send(Command::Stop);
    }
    for thread in threads {
        thread.join().ok().context("a thread panicked")?;
    }
    tracing::info!("router {} has stopped", site.router().name);
    Ok(())
}
