//! Starts the threads that watch a router, away from the cores that forward.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use nix::sched::{sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use super::control_socket::ControlSocket;
use super::inspect::SharedInspector;
use super::metrics::MetricsPort;
use super::router::SharedRouter;
use super::{Site, chronicle};

type Work = Box<dyn FnOnce(SharedInspector, SharedRouter, &AtomicBool) + Send>;

/// `hangup` is set by SIGHUP.
pub fn spawn(
    router: &SharedRouter,
    socket: ControlSocket,
    metrics: Option<MetricsPort>,
    hangup: Arc<AtomicBool>,
    stop: &Arc<AtomicBool>,
) -> io::Result<Vec<JoinHandle<()>>> {
    let inspector = router.lock().inspector.clone();
    let start = |name: &str, work: Work| {
        let (inspector, router, stop) = (inspector.clone(), router.clone(), stop.clone());
        thread::Builder::new().name(name.into()).spawn(move || {
            let _ = avoid_linecards(&inspector.read().site);
            work(inspector, router, &stop);
        })
    };
    let mut threads =
        vec![start("socket", Box::new(move |inspector, router, stop| socket.run(inspector, router, stop)))?];
    if let Some(metrics) = metrics {
        threads.push(start("metrics", Box::new(move |inspector, _, stop| metrics.run(inspector, stop)))?);
    }
    let keep_house = move |inspector: SharedInspector, router: SharedRouter, stop: &AtomicBool| {
        while !stop.load(Ordering::Relaxed) {
            if hangup.swap(false, Ordering::Relaxed) {
                router.lock().reload(None);
            }
            inspector.read().catch_up();
            thread::park_timeout(chronicle::INTERVAL);
        }
    };
    threads.push(start("events", Box::new(keep_house))?);
    Ok(threads)
}

/// Call it after `stop` is set, and while the linecards still answer.
pub fn join(threads: Vec<JoinHandle<()>>) -> thread::Result<()> {
    threads.iter().for_each(|thread| thread.thread().unpark());
    threads.into_iter().try_for_each(JoinHandle::join)
}

/// Clients' threads inherit this. It fails, and changes nothing, if linecards have every core.
fn avoid_linecards(site: &Site) -> nix::Result<()> {
    let mut cores = sched_getaffinity(Pid::from_raw(0))?;
    site.layout.linecards.iter().filter_map(|slot| slot.core).try_for_each(|core| cores.unset(core))?;
    sched_setaffinity(Pid::from_raw(0), &cores)
}
